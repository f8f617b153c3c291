#!/usr/bin/env bash
# Stock MFCCs, as Kaldi's steps/make_mfcc.sh writes them. Run with --help for the options.
# shellcheck source=steps_py/launch.sh
. "$(dirname -- "$(readlink -f -- "$0")")/launch.sh"
launch make-mfcc "$@"
