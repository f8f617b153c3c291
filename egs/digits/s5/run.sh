#!/usr/bin/env bash
# Connected digits in real noise, under Aurora-2's protocol.
# Usage: ./run.sh [options] [FSDD_DIR [NOISE_DIR]]
# A folder that is not given is downloaded. Relative paths start from this recipe's folder.

cd -- "$(dirname -- "$0")" || exit 1
# shellcheck source=local/recipe.sh
. local/recipe.sh
note="Strings of Free Spoken Digit Dataset clips. Training and test have the same six speakers."
read_options "$@"

open_corpus digits "${arguments[@]}"
evaluate
write_results
