#!/usr/bin/env bash
# PLP and Kaldi's pitch, as steps/make_plp_pitch.sh. Run with --help for the options.
# shellcheck source=steps_py/launch.sh
. "$(dirname -- "$(readlink -f -- "$0")")/launch.sh"
launch make-plp-pitch "$@"
