"""Results kept on disk under a digest of all that went into them."""

import hashlib
import json
import zipfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from robust_fe import __version__
from robust_fe.arrays import Array
from robust_fe.files import replacing

Entry = tuple[Any, Mapping[str, Array]]
"""Something that JSON can hold, and arrays."""


def digest(*inputs: object) -> str:
    """A name for the outcome of these inputs under this release."""
    text = json.dumps([__version__, inputs], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:24]


@dataclass(frozen=True)
class Cache:
    """A folder of entries. Each is written whole or not at all, so a run can stop anywhere."""

    folder: Path

    def path(self, kind: str, key: str) -> Path:
        """Where an entry is kept."""
        (self.folder / kind).mkdir(parents=True, exist_ok=True)
        return self.folder / kind / f"{key}.npz"

    def get(self, kind: str, key: str, make: Callable[[], Entry]) -> Entry:
        """The stored entry; one that is missing or damaged is made first."""
        path = self.path(kind, key)
        try:
            with open(path, "rb") as stream, np.load(stream, allow_pickle=False) as stored:
                arrays = dict(stored)
            return json.loads(arrays.pop("record").tobytes()), arrays
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            pass
        record, made = make()
        members: dict[str, Any] = {"record": np.frombuffer(json.dumps(record).encode(), np.uint8)}
        members |= made
        with replacing(path) as target:
            np.savez(target, **members)
        return record, made
