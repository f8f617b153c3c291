# shellcheck shell=bash
# Kaldi is needed only by its own back end. Set KALDI_ROOT here or in the environment.
if [ -n "${KALDI_ROOT:-}" ]; then
  export PATH=$PWD/utils:$KALDI_ROOT/tools/openfst/bin:$PATH
  # shellcheck disable=SC1091
  . "$KALDI_ROOT/tools/config/common_path.sh"
fi
export LC_ALL=C
