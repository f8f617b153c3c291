# shellcheck shell=bash
# How the Kaldi back end launches jobs: run.pl, queue.pl or slurm.pl, with any options.
export train_cmd=${train_cmd:-run.pl}
export decode_cmd=${decode_cmd:-run.pl}
