# shellcheck shell=bash
# The options and stages that the recipes share. A run.sh sources this, calls read_options,
# prepares its data in stages 0 to 2, and calls evaluate and write_results.

set -euo pipefail
# shellcheck source=local/python.sh
. local/python.sh
# shellcheck source=local/kaldi_backend.sh
. local/kaldi_backend.sh

stage=0               # 0 download, 1 data, 2 noisy sets, 3 recognition, 4 RESULTS
methods=mfcc,vts,default # or none, to prepare the data only
backend=builtin       # or kaldi, which needs KALDI_ROOT
training=clean,multi
sets=all              # or headline, or patterns of names, such as clean,W_*
quick=false           # true: small development sets, for tuning
normalisation=mean    # or none, or mean-variance
process_training=true # false: estimators see only the test sets
name=                 # of the experiment's folder, if not BACKEND_TRAINING
nj=$(getconf _NPROCESSORS_ONLN)
data=data
exp=exp
mfcc_config=conf/mfcc.conf
options="stage methods backend training sets quick normalisation process_training name nj data exp mfcc_config"

lexicon=        # set by a recipe that has one
language_model= # likewise: an ARPA file, for the Kaldi back end
word_penalty=0  # Kaldi's, beyond the grammar's cost; fixed on development data with stock MFCCs
note=
arguments=()
command_line=

usage() {
  sed -n '2,/^$/s/^# //p' "${0##*/}"
  echo "Options (docs/benchmark.md), with their defaults:"
  for option in $options; do echo "  --${option//_/-} ${!option:-...}"; done
}

one_of() {
  [[ " $2 " == *" ${!1} "* ]] || die "--${1//_/-} ${!1}: use one of $2"
}

read_options() {
  local option
  while [[ ${1:-} == -* ]]; do
    if [[ $1 == --help || $1 == -h ]]; then usage && exit 0; fi
    if [[ $1 == *=* ]]; then set -- "${1%%=*}" "${1#*=}" "${@:2}"; fi
    if [[ $1 == --quick && ${2:-} != true && ${2:-} != false ]]; then set -- "$1" true "${@:2}"; fi
    option=${1#--} && option=${option//-/_}
    [[ " $options " == *" $option "* && $# -ge 2 ]] || die "$1: unknown, or no value; see --help"
    printf -v "$option" %s "$2"
    shift 2
  done
  # shellcheck disable=SC2034
  arguments=("$@")
  [[ $stage =~ ^[0-9]+$ && $nj =~ ^[1-9][0-9]*$ ]] || die "--stage and --nj take whole numbers"
  one_of backend "builtin kaldi"
  one_of training "clean multi clean,multi"
  one_of quick "true false"
  one_of process_training "true false"
  one_of normalisation "none mean mean-variance"
  if [[ $backend == kaldi && $methods != none && ! -d ${KALDI_ROOT:-}/egs/wsj/s5/steps ]]; then
    die "the Kaldi back end needs KALDI_ROOT to name a built Kaldi"
  fi
  use_python eval kaldi_hmm_gmm kaldialign matplotlib
  # shellcheck disable=SC1091
  . ./cmd.sh
}

# open_corpus NAME [CORPUS_DIR [NOISE_DIR]]: stages 0 to 2 of the open benchmark.
open_corpus() {
  local corpus=${2:-downloads/$1} noise=${3:-downloads/noise}
  [ $# -le 3 ] || die "too many arguments; options go first, see --help"
  if [ "$stage" -le 0 ]; then
    [ $# -ge 2 ] || py local/download.py "$1" "$corpus"
    [ $# -ge 3 ] || py local/download.py noise "$noise"
  fi
  if [ "$stage" -le 1 ]; then py "local/prepare_$1.py" "$corpus" "$data"; fi
  if [ "$stage" -le 2 ]; then
    if "$quick"; then
      py local/prepare_conditions.py --development "$data" "$noise"
    else
      py local/prepare_conditions.py "$data" "$noise"
    fi
  fi
}

# Fill the array `tests` with the test sets that the options ask for.
choose_tests() {
  local folder=$data/test_sets patterns pattern
  if "$quick"; then folder=$data/dev_sets; fi
  [ -d "$folder" ] || die "$folder is missing; run the earlier stages first"
  case $sets in
  all) patterns=("*") ;;
  headline) patterns=(clean "[AB]_clean*" "[AB]_*[!-][05]" W_white_10) ;; # 20 to 0 dB
  *) IFS=, read -ra patterns <<<"$sets" ;;
  esac
  tests=()
  for each in "$folder"/*; do
    for pattern in "${patterns[@]}"; do
      # shellcheck disable=SC2053
      if [[ ${each##*/} == $pattern ]]; then tests+=("$each") && break; fi
    done
  done
  [ ${#tests[@]} -gt 0 ] || die "--sets $sets matches nothing in $folder; use all or headline"
}

# Stage 3: train and test a recogniser for each method and each kind of training.
evaluate() {
  local clean=$data/train adapt kind train out extra=()
  [[ $stage -le 3 && $methods != none ]] || return 0
  if "$quick" && [ -d "$data/dev_train" ]; then clean=$data/dev_train; fi
  adapt=${clean}_adapt # noisy speech for ratz
  [ -d "$adapt" ] || adapt=${clean}_multi
  choose_tests
  for kind in ${training//,/ }; do
    train=$clean
    if [ "$kind" = multi ]; then train=${clean}_multi; fi
    out=$exp/${name:-$backend}_$kind
    if "$quick"; then out=${out}_quick; fi
    command_line="./run.sh --backend $backend --training $kind --sets '$sets' --methods $methods"
    [ "$normalisation" = mean ] || command_line+=" --normalisation $normalisation"
    "$process_training" || command_line+=" --process-training false"
    [[ $backend != kaldi || -z ${triphone_size+set} ]] || command_line+=" --triphone-size '$triphone_size'"
    [ -z "$name" ] || command_line+=" --name $name"
    echo "== $out"
    if [ "$backend" = kaldi ]; then
      kaldi_backend "$train" "$clean" "$out"
    else
      extra=(${lexicon:+--lexicon "$lexicon"})
      if [ -d "$adapt" ]; then extra+=(--adapt "$adapt"); fi
      py -m robust_fe compare --train "$train" --prior-data "$clean" --test "${tests[@]}" \
        --methods "$methods" --mfcc-config "$mfcc_config" --normalisation "$normalisation" \
        --process-training "$process_training" --nj "$nj" --note "$note" --out "$out" \
        --cache "$exp/cache" "${extra[@]}"
    fi
    echo "$command_line" >"$out/command"
  done
}

# Stage 4: gather every experiment's tables. Development runs are left out.
write_results() {
  local out target=RESULTS
  if "$quick" || [[ $stage -gt 4 || $methods == none ]]; then return 0; fi
  [ "$exp" = exp ] || target=$exp/RESULTS
  {
    echo "# Generated by ./run.sh --stage 4, from the experiments whose commands follow."
    echo "# $note"
    echo "# $(sed -n 's/^model name\s*: //p' /proc/cpuinfo 2>/dev/null | head -1), $(uname -sm)"
    for out in "$exp"/*/; do
      if [[ $out != *_quick/ && -f $out/command ]]; then
        printf '\n## %s\n\n' "$(<"$out/command")"
        cat "$out/results.txt"
      fi
    done
  } >"$target.tmp"
  mv "$target.tmp" "$target"
  echo "Wrote $target"
}

# Stage 2 of the Aurora recipes, if --manifests names a folder.
lhotse_manifests() {
  if [[ $stage -le 2 && -n ${manifests:-} ]]; then
    use_python eval,lhotse kaldi_hmm_gmm lhotse
    py local/make_manifests.py "$data" "$manifests" "$1"
  fi
}
