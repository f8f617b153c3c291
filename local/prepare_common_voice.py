"""Make a data directory of Common Voice's MP3 files, as they were recorded."""

import argparse
import csv
import sys
from pathlib import Path

from robust_fe.cli import run
from robust_fe.errors import InputError
from robust_fe.kaldi.datadir import write_data_dir


def prepare(corpus: Path, data: Path) -> None:
    """Take the clips that validated.tsv lists. Each is its own speaker."""
    listing = corpus / "validated.tsv"
    with open(listing, encoding="utf-8-sig", errors="replace", newline="") as stream:
        rows = list(csv.DictReader(stream, delimiter="\t", quoting=csv.QUOTE_NONE))
    if not rows or not all(row.get("path") and row.get("sentence") for row in rows):
        raise InputError(f"{listing}: each row needs a path and a sentence; unpack it again")
    clips = {Path(row["path"]).stem: row for row in rows}
    tables: dict[str, dict[str, object]] = {
        "wav.scp": {key: (corpus / "clips" / row["path"]).absolute() for key, row in clips.items()},
        "text": {key: row["sentence"] for key, row in clips.items()},
        "utt2spk": {key: key for key in clips},
    }
    write_data_dir(data, tables)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path, help="one language's folder, with validated.tsv")
    parser.add_argument("data", type=Path, help="the data directory to make")
    args = parser.parse_args()
    sys.exit(run(parser.prog, lambda: prepare(args.corpus, args.data)))
