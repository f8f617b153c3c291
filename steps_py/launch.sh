# shellcheck shell=bash
# Sourced by each step: find the Python that has robust-fe, read ./path.sh, and hand over.
# Python is chosen first, because a recipe's path.sh often puts another one on PATH.

launch() {
  local _steps _python _main _script
  _steps=$(cd -P -- "$(dirname -- "${BASH_SOURCE[0]}")" && pwd) || exit 1

  if [ -n "${ROBUST_FE_PYTHON:-}" ]; then
    _python=$(command -v -- "$ROBUST_FE_PYTHON")
  elif [ -f "$_steps/python" ]; then # recorded by `robust-fe link-steps`
    _python=$(<"$_steps/python")
  elif [ -f "$_steps/../.venv/.installed" ]; then
    _python=$_steps/../.venv/bin/python
  elif _script=$(command -v robust-fe) && [ -x "${_script%/*}/python3" ]; then
    _python=${_script%/*}/python3
  else
    _python=$(command -v python3)
  fi
  if [ ! -x "$_python" ]; then
    echo "$0: cannot find Python at '${_python:-${ROBUST_FE_PYTHON:-python3}}';" \
      "set ROBUST_FE_PYTHON to the one that has robust-fe" >&2
    exit 1
  fi
  case $_python in /*) ;; *) _python=$PWD/$_python ;; esac

  _main=(-m robust_fe)
  if [ -f "$_steps/../robust_fe/__main__.py" ]; then # a checkout runs its own code
    _main=("$_steps/../robust_fe/__main__.py")
  fi

  local _arguments=("$@")
  # shellcheck disable=SC1091
  if [ -f ./path.sh ]; then . ./path.sh; fi
  exec "$_python" "${_main[@]}" "${_arguments[@]}"
}
