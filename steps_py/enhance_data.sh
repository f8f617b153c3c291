#!/usr/bin/env bash
# Make a data directory of enhanced audio. Run with --help for the options.
# shellcheck source=steps_py/launch.sh
. "$(dirname -- "$(readlink -f -- "$0")")/launch.sh"
launch enhance-data "$@"
