"""Make data directories from Aurora-2: train, train_multi and test_sets/*."""

import argparse
import re
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from aurora_audio import DataWriter

from robust_fe.cli import run
from robust_fe.errors import InputError

RATE = 8000
WORDS = dict(
    zip(
        "123456789zo",
        ["one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "zero", "oh"],
    )
)
# The corpus numbers its noises. These names follow its published description.
NOISES = {
    "A": ("subway", "babble", "car", "exhibition"),
    "B": ("restaurant", "street", "airport", "station"),
    "C": ("subway", "street"),
}
_NAME = re.compile(r"([a-z0-9]+)_([1-9zo]+)[ab]\.08")
_CONDITION = re.compile(r"clean([1-4])|n([1-4])_snr(-?\d+)")


def _children(folder: Path) -> dict[str, Path]:
    return {path.name.lower(): path for path in sorted(folder.iterdir()) if path.is_dir()}


def _find_parts(corpus: Path) -> dict[str, Path]:
    if not corpus.is_dir():
        raise InputError(f"{corpus}: no such folder; give the Aurora-2 folder")
    parts = _children(corpus)
    if "speechdata" in parts:
        parts = _children(parts["speechdata"])
    if "train" not in parts:
        raise InputError(f"{corpus}: no speechdata/train here; give the Aurora-2 folder")
    return parts


def _write(path: Path, folders: Sequence[Path], **condition: object) -> None:
    writer = DataWriter(path, RATE)
    for folder in folders:
        files = sorted(folder.rglob("[!.]*.08"))
        if not files:
            raise InputError(f"{folder}: no .08 files here; unpack all of the corpus")
        for file in files:
            if not (name := _NAME.fullmatch(file.name.lower())):
                raise InputError(
                    f"{file}: not a name like FAC_1A.08, which gives the words; remove it"
                )
            # The same name recurs in every condition.
            key = f"{name[1]}-{folder.name.lower()}-{file.stem.lower()}"
            writer.add(key, name[1], " ".join(WORDS[digit] for digit in name[2]), file)
    writer.close(**condition)


def _conditions(folder: Path) -> Iterator[tuple[Path, int, int | None]]:
    """(folder, number of the noise, SNR) for each condition."""
    for name, path in _children(folder).items():
        if match := _CONDITION.fullmatch(name):
            yield path, int(match[1] or match[2]), int(match[3]) if match[3] else None


def prepare(corpus: Path, data: Path) -> None:
    """Write whichever parts the corpus has; it must have clean training speech and a test set."""
    parts = _find_parts(corpus)
    train = _children(parts["train"])
    tests = [
        (group, *condition)
        for group in NOISES
        if f"test{group.lower()}" in parts
        for condition in _conditions(parts[f"test{group.lower()}"])
    ]
    if "clean" not in train or not tests:
        raise InputError(f"{corpus}: it lacks train/clean or testa/N1_SNR20; unpack all of it")
    _write(data / "train", [train["clean"]])
    if multi := [path for path, _, _ in _conditions(train.get("multi", parts["train"]))]:
        _write(data / "train_multi", multi)
    for group, folder, number, snr in tests:
        noise = dict(enumerate(NOISES[group], 1)).get(number, f"n{number}")
        if snr is None:
            _write(data / "test_sets" / f"{group}_clean{number}", [folder], noise="clean")
        else:
            target = data / "test_sets" / f"{group}_{noise}_{snr}"
            _write(target, [folder], noise=noise, snr=snr, group=group)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path, help="folder that holds speechdata")
    parser.add_argument("data", type=Path, help="folder for the data directories")
    args = parser.parse_args()
    sys.exit(run(parser.prog, lambda: prepare(args.corpus, args.data)))
