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
SPELLINGS = {"--DASH": "-DASH", "%PERCENT": "PERCENT", ".POINT": "POINT"}  # as CMUdict has them
FAULTS_SHOWN = 5


def _files(folder: Path) -> list[Path]:
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder; check the path")
    walk = os.walk(folder, followlinks=True)
    return sorted(Path(parent, name) for parent, _, names in walk for name in names)


def _warn(message: str) -> None:
    print(f"WARNING: {message}", file=sys.stderr)


def spoken_words(text: str) -> str:
    """A .dot transcript without its marks for noises, deletions, stress and mispronunciation."""
    words = []
    for word in text.upper().replace("\\", "").split():
        word = re.sub(r"^<(.+)>$", r"\1", word).replace("*", "").replace("`", "'")
        word = re.sub(r"(?<=\w)[:!]", "", word)
        if word not in ("", ".", "~", "~~") and not re.search(r"\[.*\]", word):
            words.append(SPELLINGS.get(word, word))
    return " ".join(words)


def read_transcripts(wsj0: Path) -> dict[str, str]:
    """The words of every utterance in the .dot files, by its eight-character id."""
    texts = {}
    for path in _files(wsj0):
        try:
            lines = read_lines(path) if path.suffix.lower() == ".dot" else []
        except InputError as error:  # most of WSJ0 is not in Aurora-4
            _warn(str(error))
            continue
        for _, line in lines:
            if match := re.fullmatch(r"(.*)\((\w{8})\)\s*", line):
                texts[match[2].lower()] = spoken_words(match[1])
    if not texts:
        raise InputError(f"{wsj0}: no .dot transcripts here; give the WSJ0 folder")
    return texts


class _Corpus:
    """Finds a listed file whatever its letter case, and whatever folders stand above it."""

    def __init__(self, root: Path, texts: Mapping[str, str]) -> None:
        self._texts, self.by_name = texts, dict[str, list[Path]]()
        for path in sorted(_files(root), key=lambda path: len(path.parts)):
            self.by_name.setdefault(path.name.lower(), []).append(path)

    def _find(self, entry: Path, listing: Path, where: str) -> Path | None:
        """The file of a lower-case entry. Of several, it is the one that Kaldi would take."""
        named = self.by_name.get(entry.name, [])
        found = [path for path in named if str(path).lower().endswith(f"{os.sep}{entry}")]
        if len(found) < 2:
            return found[0] if found else None
        above = ""
        if listing.name.lower().startswith("dev"):  # a_b_c_d/FILE is in ab_c/a_b_c_d
            first, second, third, *_ = *entry.parts[0].split("_"), "", ""
            above = f"{first}{second}_{third}"
        wanted = str(listing.parent.parent / above / entry).lower()
        if exact := [path for path in found if str(path).lower() == wanted]:
            return exact[0]
        raise InputError(f"{where}: {len(found)} files match {entry}; unpack the corpus once")

    def _read(self, listing: Path) -> dict[str, Path]:
        """The audio of each utterance in a list. As in Kaldi, what is missing is left out."""
        audio, faults = dict[str, Path](), list[str]()
        for number, line in read_lines(listing):
            if line.startswith(";"):
                continue
            entry = Path(re.split(r"(?<=\.wv[12])\s", line.lower())[0].lstrip("/"))
            name, where = entry.name[:8], f"{listing}, line {number}"
            if not (path := self._find(entry, listing, where)):
                faults.append(f"{where}: no file matches {entry}; unpack the whole corpus")
            elif name not in self._texts:
                faults.append(f"{where}: no .dot file has {name}; give all of WSJ0")
            elif (other := audio.setdefault(name, path)) != path:
                audio[name] = min(other, path, key=lambda each: each.suffix.lower())
                _warn(f"{where}: {name} is listed twice; took {audio[name]}")
        if not audio:
            raise InputError(faults[0] if faults else f"{listing}: it is empty; copy it again")
        for fault in faults[:FAULTS_SHOWN]:
            _warn(fault)
        if faults:
            _warn(f"{listing}: left out {len(faults)} of {len(faults) + len(audio)} utterances")
        return audio

    def write(self, target: Path, listing: str, suffix: str, **condition: object) -> None:
        writer = DataWriter(target, RATE)
        for name, path in self._read(self.by_name[listing][0]).items():
            writer.add(name + suffix, name[:3], self._texts[name], path)
        writer.close(**condition)


def prepare(root: Path, wsj0: Path, data: Path, size: str, dev_size: str = "0330") -> None:
    """Write each part that has a list. The sizes pick the test and the development lists."""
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
        for part, pattern in (("test", f"test%02d_{size}"), ("dev", f"devtest%02d_{dev_size}")):
            if (listing := f"{pattern % (number + 1)}_16k.list") in corpus.by_name:
                target = data / f"{part}_sets" / f"{number + 1:02d}_{noise}"
                corpus.write(target, listing, f"{number:x}", noise=noise, group=group)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("aurora4", type=Path, help="folder that holds lists/ and the audio")
    parser.add_argument("wsj0", type=Path, help="folder that holds WSJ0's .dot files")
    parser.add_argument("data", type=Path, help="folder for the data directories")
    parser.add_argument("--test-size", choices=("0166", "0330"), default="0330")
    parser.add_argument("--dev-size", choices=("0330", "1206"), default="0330")
    args = parser.parse_args()
    sizes = args.test_size, args.dev_size
    sys.exit(run(parser.prog, lambda: prepare(args.aurora4, args.wsj0, args.data, *sizes)))
