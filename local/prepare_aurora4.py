"""Make data directories from Aurora-4 at 16 kHz: train, train_multi, test_sets/* and dev_sets/*.

Keys are those of Kaldi's own aurora4 recipe. The transcripts come from WSJ0's .dot files.
"""

import argparse
import os
import re
import sys
from collections.abc import Mapping
from pathlib import Path

from aurora_audio import DataWriter

from robust_fe.cli import run
from robust_fe.errors import InputError
from robust_fe.kaldi.text import read_lines

RATE = 16000
NOISES = ("clean", "car", "babble", "restaurant", "street", "airport", "train")
TRAINING = {
    "train": "training_clean_sennh_16k.list",
    "train_multi": "training_multicondition_16k.list",
}


def _files(folder: Path) -> list[Path]:
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder; check the path")
    walk = os.walk(folder, followlinks=True)
    return sorted(Path(parent, name) for parent, _, names in walk for name in names)


def spoken_words(text: str) -> str:
    """A .dot transcript without its marks for noises, deletions, stress and mispronunciation."""
    words = []
    for word in text.upper().replace("\\", "").split():
        word = re.sub(r"^<(.+)>$", r"\1", word).replace("*", "").replace("`", "'")
        word = re.sub(r"(?<=\w)[:!]", "", word)
        if word not in ("", ".", "~", "~~") and not re.fullmatch(r"\[.*\]", word):
            words.append(word)
    return " ".join(words)


def read_transcripts(wsj0: Path) -> dict[str, str]:
    """The words of every utterance in the .dot files, by its eight-character id."""
    texts = {}
    for path in _files(wsj0):
        for _, line in read_lines(path) if path.suffix.lower() == ".dot" else ():
            if match := re.fullmatch(r"(.*)\((\w{8})\)", line):
                texts[match[2].lower()] = spoken_words(match[1])
    if not texts:
        raise InputError(f"{wsj0}: no .dot transcripts here; give the WSJ0 folder")
    return texts


class _Corpus:
    """Finds a listed file whatever its letter case, and whatever folders stand above it."""

    def __init__(self, root: Path, texts: Mapping[str, str]) -> None:
        self._texts, self.by_name = texts, dict[str, list[Path]]()
        for path in _files(root):
            self.by_name.setdefault(path.name.lower(), []).append(path)

    def write(self, target: Path, listing: str, suffix: str, **condition: object) -> None:
        writer, source = DataWriter(target, RATE), self.by_name[listing][0]
        for number, entry in read_lines(source):
            ending, where = Path(entry.lower().lstrip("/")), f"{source}, line {number}"
            named = self.by_name.get(ending.name, [])
            found = [path for path in named if str(path).lower().endswith(f"{os.sep}{ending}")]
            if len(found) != 1:
                raise InputError(
                    f"{where}: {len(found)} files match {entry}; unpack the corpus once"
                )
            if (name := ending.name[:8]) not in self._texts:
                raise InputError(f"{where}: no .dot file has {name}; give all of WSJ0")
            writer.add(name + suffix, name[:3], self._texts[name], found[0])
        writer.close(**condition)


def prepare(root: Path, wsj0: Path, data: Path, size: str) -> None:
    """Write each part that has a list. `size` picks the test lists of 166 or 330 utterances."""
    corpus = _Corpus(root, read_transcripts(wsj0))
    for needed in (TRAINING["train"], f"test01_{size}_16k.list"):
        if needed not in corpus.by_name:
            raise InputError(f"{root}: no lists/{needed} here; give the Aurora-4 folder")
    for number, (name, listing) in enumerate(TRAINING.items()):
        if listing in corpus.by_name:
            corpus.write(data / name, listing, str(number))
    for number in range(14):
        noise = NOISES[number % 7]
        group = "ABCD"[2 * (number // 7) + (noise != "clean")]
        for part, pattern in (("test", f"test%02d_{size}"), ("dev", "devtest%02d_0330")):
            if (listing := f"{pattern % (number + 1)}_16k.list") in corpus.by_name:
                target = data / f"{part}_sets" / f"{number + 1:02d}_{noise}"
                corpus.write(target, listing, f"{number:x}", noise=noise, group=group)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("aurora4", type=Path, help="folder that holds lists/ and the audio")
    parser.add_argument("wsj0", type=Path, help="folder that holds WSJ0's .dot files")
    parser.add_argument("data", type=Path, help="folder for the data directories")
    parser.add_argument("--test-size", choices=("0166", "0330"), default="0330")
    args = parser.parse_args()
    sys.exit(run(parser.prog, lambda: prepare(args.aurora4, args.wsj0, args.data, args.test_size)))
