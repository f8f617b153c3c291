"""Make a data directory, with no transcripts, from a folder of audio files."""

import argparse
import re
import sys
from pathlib import Path

from robust_fe.cli import run
from robust_fe.errors import AudioError, InputError
from robust_fe.evaluation.mixing import audio_files, read_audio, to_16_bits
from robust_fe.evaluation.noisy_data import write_wav
from robust_fe.kaldi.datadir import write_data_dir


def prepare(folder: Path, data: Path, rate: int) -> None:
    """Copy the first channel of each usable file at `rate`. Each file is its own speaker."""
    paths: dict[str, object] = {}
    for index, path in enumerate(audio_files(folder)):
        try:
            samples = to_16_bits(read_audio(path, rate)[0])[0]
            if len(samples) < rate // 10 or not samples.any():
                raise AudioError(f"{path}: it is silent, or shorter than 0.1 s")
        except AudioError as error:
            print(f"WARNING: skipped {error}", file=sys.stderr)
            continue
        key = f"{index:05d}-" + re.sub(r"[^A-Za-z0-9_-]", "_", path.stem)
        paths[key] = write_wav(data / "wav", index, key, samples, rate)
    if not paths:
        raise InputError(f"{folder}: none of its audio can be used; give a folder of speech")
    write_data_dir(data, {"wav.scp": paths, "utt2spk": {key: key for key in paths}})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("data", type=Path)
    parser.add_argument("--rate", type=int, default=16000, choices=(8000, 16000))
    args = parser.parse_args()
    sys.exit(run(parser.prog, lambda: prepare(args.folder, args.data, args.rate)))
