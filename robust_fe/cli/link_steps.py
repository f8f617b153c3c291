"""`robust-fe link-steps DIR`: put steps_py into a recipe, bound to this Python."""

import sys
from collections.abc import Sequence
from pathlib import Path

from robust_fe.errors import InputError
from robust_fe.files import write_all

_USAGE = "Usage: robust-fe link-steps RECIPE_DIR"
_RECORD = "python"


def _source() -> Path:
    package = Path(__file__).parents[1]
    return package / "steps_py" if (package / "steps_py").is_dir() else package.parent / "steps_py"


def main(arguments: Sequence[str]) -> None:
    if "--help" in arguments or "-h" in arguments:
        print(_USAGE)
        return
    if len(arguments) != 1:
        raise InputError(f"give one folder\n{_USAGE}")
    if not Path(arguments[0]).is_dir():
        raise InputError(f"{arguments[0]}: no such folder; give the one that holds your run.sh")
    target = Path(arguments[0], "steps_py")
    ours = target.is_dir() and ((target / _RECORD).is_file() or not any(target.iterdir()))
    if target.is_symlink() or (target.exists() and not ours):
        raise InputError(f"{target} exists and this command did not make it; move it away first")
    # Copies, not links: they hold no logic, and they outlive an upgrade or a move of the package.
    scripts = {target / script.name: script.read_bytes() for script in _source().glob("*.sh")}
    write_all({target / _RECORD: f"{sys.executable}\n", **scripts})
    for script in scripts:
        mode = script.stat().st_mode
        script.chmod(mode | (mode & 0o444) >> 2)
    print(f"Made {target}. In run.sh, replace steps/make_mfcc.sh by steps_py/make_robust_feats.sh")
