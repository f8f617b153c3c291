#!/usr/bin/env bash
# Run the tests, after installing what they need into .venv. Arguments go to pytest.
# Tests on real recordings read ../shared, and tests with Kaldi read KALDI_ROOT; each skips without.
# So do those that need sox, ffmpeg or the weights that .ci/run installs.

set -euo pipefail
cd -- "$(dirname -- "$0")/.."
# shellcheck source=local/python.sh
. local/python.sh
use_python test pytest xdist hypothesis lhotse lilcom distributed build sklearn espeakng_loader \
  kaldi_hmm_gmm kaldi_native_fbank kaldi_native_io pyroomacoustics \
  faster_whisper onnxruntime pocketsphinx whisper_normalizer
py -m pytest --numprocesses auto --maxprocesses 8 --dist worksteal "$@"
