#!/usr/bin/env bash
# Log-mel and Kaldi's pitch, as steps/make_fbank_pitch.sh. Run with --help for the options.
# shellcheck source=steps_py/launch.sh
. "$(dirname -- "$(readlink -f -- "$0")")/launch.sh"
launch make-fbank-pitch "$@"
