#!/usr/bin/env bash
# CMU's AN4 at 8 kHz in real noise, under Aurora-2's protocol.
# Usage: ./run.sh [options] [AN4_DIR [NOISE_DIR]]
# A folder that is not given is downloaded. Relative paths start from this recipe's folder.

cd -- "$(dirname -- "$0")" || exit 1
# shellcheck source=local/recipe.sh
. local/recipe.sh
note="AN4 (Carnegie Mellon University), with a word loop. Test speakers are not in training."
export triphone_size="300 1500" # leaves and Gaussians in the Kaldi back end; "" for monophones
options+=" triphone_size"
read_options "$@"
lexicon=$data/lexicon.txt

open_corpus an4 "${arguments[@]}"
evaluate
write_results
