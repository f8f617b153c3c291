#!/usr/bin/env bash
# Make noisy copies of a data directory. Run with --help for the options.
# shellcheck source=steps_py/launch.sh
. "$(dirname -- "$(readlink -f -- "$0")")/launch.sh"
launch add-noise "$@"
