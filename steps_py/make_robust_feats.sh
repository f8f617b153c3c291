#!/usr/bin/env bash
# Noise-robust features, in place of steps/make_mfcc.sh. Run with --help for the options.
# shellcheck source=steps_py/launch.sh
. "$(dirname -- "$(readlink -f -- "$0")")/launch.sh"
launch make-robust-feats "$@"
