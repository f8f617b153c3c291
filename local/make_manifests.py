"""Write Lhotse recording and supervision manifests for the data directories of a recipe."""

import argparse
import sys
from pathlib import Path

from robust_fe.cli import run
from robust_fe.errors import InputError
from robust_fe.evaluation.results import Condition
from robust_fe.kaldi.datadir import DataDir


def write_manifests(data: Path, out: Path, prefix: str) -> None:
    """A pair of files for each directory. Durations come from the samples, never rounded."""
    from lhotse import Recording, RecordingSet, SupervisionSegment, SupervisionSet

    folders = sorted(path.parent for path in (*data.glob("*/wav.scp"), *data.glob("*/*/wav.scp")))
    if not folders:
        raise InputError(f"{data}: no data directories here; run the earlier stages first")
    out.mkdir(parents=True, exist_ok=True)
    for folder in folders:
        part = "_".join(folder.relative_to(data).parts).replace("_sets", "")
        directory, condition = DataDir.read(folder), Condition.read(folder, part)
        texts = directory.transcripts()
        recordings = [Recording.from_file(each.source, each.key) for each in directory.utterances]
        custom = {"noise": condition.noise, "snr": condition.snr} if condition.noise else None
        supervisions = [
            SupervisionSegment(
                *(each.id, each.id, 0, each.duration),
                text=" ".join(texts[each.id]),
                language="English",
                speaker=directory.speakers[each.id],
                custom=custom,
            )
            for each in recordings
        ]
        RecordingSet.from_recordings(recordings).to_file(
            out / f"{prefix}_recordings_{part}.jsonl.gz"
        )
        SupervisionSet.from_segments(supervisions).to_file(
            out / f"{prefix}_supervisions_{part}.jsonl.gz"
        )
    print(f"Wrote manifests of {len(folders)} parts to {out}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="folder that holds the data directories")
    parser.add_argument("out", type=Path, help="folder for the manifests")
    parser.add_argument("prefix", help="the corpus's name, which starts each file name")
    args = parser.parse_args()
    sys.exit(run(parser.prog, lambda: write_manifests(args.data, args.out, args.prefix)))
