#!/usr/bin/env bash
# PLP features, as steps/make_plp.sh writes them. Run with --help for the options.
# shellcheck source=steps_py/launch.sh
. "$(dirname -- "$(readlink -f -- "$0")")/launch.sh"
launch make-plp "$@"
