# shellcheck shell=bash
# Sourced by each step: find the Python that has robust-fe, read ./path.sh, and hand over.
# Python is chosen first, because a recipe's path.sh often puts another one on PATH.

_steps=$(cd -P -- "$(dirname -- "${BASH_SOURCE[0]}")" && pwd) || exit 1

find_python() {
  local python script
  if [ -n "${ROBUST_FE_PYTHON:-}" ]; then
    python=$(command -v -- "$ROBUST_FE_PYTHON")
  elif [ -f "$_steps/python" ]; then # recorded by `robust-fe link-steps`
    python=$(<"$_steps/python")
  elif [ -f "$_steps/../.venv/.installed" ]; then
    python=$_steps/../.venv/bin/python
  elif script=$(command -v robust-fe) && [ -x "${script%/*}/python3" ]; then
    python=${script%/*}/python3
  else
    python=$(command -v python3)
  fi
  if [ ! -x "$python" ]; then
    echo "$0: cannot find Python at '${python:-${ROBUST_FE_PYTHON:-python3}}';" \
      "set ROBUST_FE_PYTHON to the one that has robust-fe" >&2
    return 1
  fi
  case $python in /*) echo "$python" ;; *) echo "$PWD/$python" ;; esac
}

launch() {
  local _python _main=(-m robust_fe) _arguments=("$@")
  _python=$(find_python) || exit 1
  if [ -f "$_steps/../robust_fe/__main__.py" ]; then # a checkout runs its own code
    _main=("$_steps/../robust_fe/__main__.py")
  fi
  # shellcheck disable=SC1091
  if [ -f ./path.sh ]; then . ./path.sh; fi
  exec "$_python" "${_main[@]}" "${_arguments[@]}"
}
