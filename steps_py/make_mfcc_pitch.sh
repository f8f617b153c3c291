#!/usr/bin/env bash
# Cepstra and Kaldi's pitch, as steps/make_mfcc_pitch.sh. Run with --help for the options.
# shellcheck source=steps_py/launch.sh
. "$(dirname -- "$(readlink -f -- "$0")")/launch.sh"
launch make-mfcc-pitch "$@"
