#!/usr/bin/env bash
# Stock log-mel features, as steps/make_fbank.sh writes them. Run with --help for the options.
# shellcheck source=steps_py/launch.sh
. "$(dirname -- "$(readlink -f -- "$0")")/launch.sh"
launch make-fbank "$@"
