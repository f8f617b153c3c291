#!/usr/bin/env bash
# Fit the noise model of sldm to recordings of noise. Run with --help for the options.
# shellcheck source=steps_py/launch.sh
. "$(dirname -- "$(readlink -f -- "$0")")/launch.sh"
launch train-noise-model "$@"
