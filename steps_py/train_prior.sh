#!/usr/bin/env bash
# Train a method's model on clean speech. Run with --help for the options.
# shellcheck source=steps_py/launch.sh
. "$(dirname -- "$(readlink -f -- "$0")")/launch.sh"
launch train-prior "$@"
