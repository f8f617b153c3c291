"""A data directory in a comparison, and its cached features."""

import sys
import time
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from robust_fe.arrays import Array
from robust_fe.evaluation.cache import Cache, Entry, digest
from robust_fe.frontend import FrontEnd
from robust_fe.kaldi.datadir import DataDir
from robust_fe.kaldi.extraction import fingerprint
from robust_fe.kaldi.utterances import InputOptions, Problems, read_utterances


@dataclass(frozen=True)
class Features:
    """The features of each usable utterance, and the time that they took."""

    by_key: dict[str, Array]
    audio_seconds: float
    cpu_seconds: float


@dataclass(frozen=True, eq=False)
class Dataset:
    """Audio and transcripts, with a digest that changes when the audio does."""

    data: DataDir
    inputs: InputOptions
    audio_digest: str

    @classmethod
    def read(cls, path: Path, inputs: InputOptions) -> "Dataset":
        data = DataDir.read(path)
        return cls(data, inputs, fingerprint(vars(inputs), data.utterances, trust_pipes=True))

    @cached_property
    def transcripts(self) -> dict[str, list[str]]:
        """The words of each utterance."""
        return self.data.transcripts()

    def features_digest(self, front_end: FrontEnd) -> str:
        """Names the features that `front_end` gives this audio."""
        return digest(front_end.provenance(), self.audio_digest)

    def _extract(self, front_end: FrontEnd) -> Entry:
        problems, feats, audio_seconds, cpu_seconds = Problems(), {}, 0.0, 0.0
        for utterance, audio in read_utterances(self.data.utterances, self.inputs, problems):
            with problems.skipping(key := utterance.key):
                rate, start = audio.recording.rate, time.process_time()
                feats[key] = front_end.compute(audio, rate, key=key, warp=utterance.warp)
                if len(feats) > 1:  # the first may include compiling
                    audio_seconds += len(audio) / rate
                    cpu_seconds += time.process_time() - start
        problems.report(20)
        problems.require_most(len(self.data.utterances), self.data.path)
        if problems.lost:
            print(
                f"WARNING: {self.data.path}: in a test, skipped words count as deleted",
                file=sys.stderr,
            )
        lengths = {key: len(each) for key, each in feats.items()}
        return [lengths, audio_seconds, cpu_seconds], {"all": np.concatenate([*feats.values()])}

    def features(self, front_end: FrontEnd, cache: Cache) -> Features:
        """Extract, or load what was extracted before."""
        key = self.features_digest(front_end)
        (lengths, *times), arrays = cache.get("features", key, lambda: self._extract(front_end))
        pieces = np.split(arrays["all"], np.cumsum(list(lengths.values()))[:-1])
        return Features(dict(zip(lengths, pieces)), *times)
