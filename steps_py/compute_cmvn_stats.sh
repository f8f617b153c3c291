#!/usr/bin/env bash
# Per-speaker statistics, as steps/compute_cmvn_stats.sh. Run with --help for the options.
# shellcheck source=steps_py/launch.sh
. "$(dirname -- "$(readlink -f -- "$0")")/launch.sh"
launch compute-cmvn-stats "$@"
