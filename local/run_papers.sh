#!/usr/bin/env bash
# Repeat one paper's experiment on open data. Run it from egs/digits/s5 (indrebo) or egs/an4/s5
# (erell, raj, windmann), after stage 2 of run.sh. `./run.sh --stage 4` adds it to RESULTS.
# `wideband`, after raj, tests the default's 16 kHz model on the same speech in set B's noises.
# Usage: local/run_papers.sh indrebo | erell NOISE_DIR | raj AN4_DIR | windmann | wideband NOISE_DIR

# shellcheck source=local/recipe.sh
. local/recipe.sh
[ -d data/test_sets ] || die "run this from a recipe's folder, after stage 2 of its run.sh"
use_python eval kaldi_hmm_gmm kaldialign matplotlib
paper=${1:-}
nj=${NJ:-$nj}

# experiment NAME METHODS COMPARE_OPTIONS...
experiment() {
  local out=exp/${paper}_$1
  py -m robust_fe compare --methods "$2" "${@:3}" --nj "$nj" --cache exp/cache --out "$out"
  echo "local/run_papers.sh $paper: $1" >"$out/command"
}

# each PREFIX VALUE...: the prefix with each value, as a list of methods.
each() {
  local value
  for value in "${@:2}"; do printf %s "$1$value,"; done
}

indrebo() {
  local vts=vts:preset=paper:noise=imcra:iterations=0:remove_channel=false:num_components=
  local acdm=acdm-mmse:preset=paper common rows
  sets=headline && choose_tests
  common=(--test "${tests[@]}" --prior-data data/train --priors corpus)
  rows=mfcc,wiener:preset=paper,$acdm,$(each $vts 16 256)
  experiment unnormalised mfcc "${common[@]}" --train data/train --normalisation none
  experiment clean "$rows$(each $acdm:beta= 10 300 50000)" "${common[@]}" --train data/train \
    --process-training false
  experiment both-sides "mfcc,wiener:preset=paper,$acdm" "${common[@]}" --train data/train
  experiment multi "$rows" "${common[@]}" --train data/train_multi
}

erell() {
  local common=(--lexicon data/lexicon.txt --priors corpus --process-training false) rows kind
  local white=data/test_sets/W_white_10 classes=preset=paper:num_components=
  rows=mfcc,mmse:preset=paper,
  for kind in vq gm wb te tep; do rows+=$(each mmlsd-$kind:$classes 4 12 32); done
  rows+=$(each mmlsd- {vq,gm}:${classes}128 markov:${classes}32)mixmax:${classes}32
  experiment white "$rows" "${common[@]}" --train data/train --test $white

  steps_py/add_noise.sh --snrs 10 --seed 1 data/train data/erell/train_white
  experiment retrained mfcc "${common[@]}" --train data/erell/train_white --test $white

  steps_py/add_noise.sh --noise "$(echo "$1"/aircon.*)" --noise-part second-half --snrs 0 \
    data/test data/erell/aircon_0
  rows=mfcc,
  for kind in mmse:preset=paper mmlsd-{vq,wb}:${classes}32 mmlsd-te:${classes}12; do
    rows+=$(each "$kind:freedom=" untuned tuned)
  done
  experiment aircon "$rows" "${common[@]}" --train data/train --test data/erell/aircon_0
}

raj() {
  local wide=data/raj snr snrs=(0 5 10 15 20) common
  py local/prepare_an4.py --rate 16000 "$1" $wide
  echo --use-energy=false >$wide/mfcc.conf
  common=(--lexicon "$wide/lexicon.txt" --mfcc-config "$wide/mfcc.conf")
  steps_py/add_noise.sh --snrs "clean ${snrs[*]}" $wide/test $wide/sets
  steps_py/add_noise.sh --snrs "${snrs[*]}" --seed 1 $wide/train $wide/noisy
  steps_py/add_noise.sh --snrs "${snrs[*]}" --seed 1 --multi-condition true $wide/train $wide/adapt
  experiment compensated "mfcc,$(each "" {cdcn,vts,vps}:preset=paper ratz:floor=0)" "${common[@]}" \
    --train $wide/train --test $wide/sets/* --adapt $wide/adapt --priors corpus --process-training false
  for snr in "${snrs[@]}"; do
    experiment "retrained-$snr" mfcc "${common[@]}" --train "$wide/noisy/white_$snr" \
      --test "$wide/sets/white_$snr"
  done
}

windmann() {
  sets="clean,[AB]_*_5,[AB]_*_1[05]" && choose_tests
  experiment presets "mfcc,$(each sldm:preset= EKF-d M-{0,10,25,50}it M-full)" \
    --lexicon data/lexicon.txt --train data/train --test "${tests[@]}" --process-training false
}

wideband() {
  local wide=data/raj noises=("$1"/{cafe,street,airport,copier}.*)
  steps_py/add_noise.sh --noise "$(IFS=, && echo "${noises[*]}")" --noise-part second-half \
    --snrs "0 10 20" --group B $wide/test $wide/real
  experiment an4 mfcc,vts,default --lexicon $wide/lexicon.txt --mfcc-config $wide/mfcc.conf \
    --train $wide/train --test $wide/sets/clean $wide/real/*
}

case $paper:$# in
indrebo:1 | windmann:1) "$paper" ;;
erell:2 | raj:2 | wideband:2) "$paper" "$2" ;;
*) die "$(sed -n 's/^# Usage/usage/p' "$0")" ;;
esac
