"""The state of a training run on disk, so that it can go on after an interruption."""

import json
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch

from robust_fe.errors import InputError
from robust_fe.files import replacing
from robust_fe.guided.layers import Weights


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """An .npz of the weights and the optimisers' state. `run` says which run it belongs to."""

    path: Path
    run: Mapping[str, Any]
    weights: Weights
    optimisers: Sequence[torch.optim.Optimizer]

    def save(self, step: int) -> None:
        """Record the state after `step` steps."""
        arrays: dict[str, Any] = {"header": json.dumps({"step": step, "run": self.run})}
        for name, weight in self.weights.items():
            arrays[name] = weight.detach().numpy()
            for optimiser in self.optimisers:
                for part, value in optimiser.state.get(weight, {}).items():
                    arrays[f"{name}:{part}"] = value.numpy()
        with replacing(self.path) as stream:
            np.savez(stream, **arrays)

    def restore(self) -> int:
        """Load the recorded state, if there is one, and return the steps that are done.

        Raises:
            InputError: The file is damaged, or is of another run.
        """
        if not self.path.exists():
            return 0
        try:
            with open(self.path, "rb") as stream, np.load(stream, allow_pickle=False) as stored:
                header = json.loads(stored["header"].item())
                if header["run"] != self.run:
                    raise ValueError("it was made with other options or data")
                self._load({name: torch.from_numpy(stored[name]) for name in stored.files[1:]})
            return int(header["step"])
        except (ValueError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile) as error:
            raise InputError(
                f"{self.path}: training cannot resume from this ({error}); delete it to start anew"
            ) from None

    def _load(self, tensors: Mapping[str, torch.Tensor]) -> None:
        owners = {id(w): each for each in self.optimisers for w in each.param_groups[0]["params"]}
        for name, weight in self.weights.items():
            weight.data.copy_(tensors[name])
            parts = {k.partition(":")[2]: v for k, v in tensors.items() if k.startswith(f"{name}:")}
            owners[id(weight)].state[weight] = parts
