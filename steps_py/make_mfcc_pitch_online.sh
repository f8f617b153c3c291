#!/usr/bin/env bash
# Cepstra and online pitch, as make_mfcc_pitch_online.sh. Run with --help for the options.
# shellcheck source=steps_py/launch.sh
. "$(dirname -- "$(readlink -f -- "$0")")/launch.sh"
launch make-mfcc-pitch-online "$@"
