"""Training the network with torch.

The step size holds at first and then falls to nothing. The gentle output is trained only near the
end and on part of each batch, because its loss costs several times as much as all the rest.
"""

import time

import numpy as np
import torch
from tqdm import tqdm

from robust_fe.arrays import Array
from robust_fe.errors import InputError
from robust_fe.guided import twin
from robust_fe.guided.batches import Batch, batches, pool_of
from robust_fe.guided.checkpoint import Checkpoint
from robust_fe.guided.encoder import Encoder
from robust_fe.guided.layers import Weights, fast_dtype
from robust_fe.guided.objective import Objective, estimated
from robust_fe.guided.options import NetworkOptions
from robust_fe.guided.scenes import SceneMaker
from robust_fe.guided.timing import DILATIONS, Timing
from robust_fe.learned.muon import Muon
from robust_fe.priors.training import TrainingData

_GENTLE_BATCH = 3
_WARM_STEPS = 50
_FALLING_SHARE, _GENTLE_SHARE = 0.55, 0.3  # of the steps, at the end
_ENCODER_WEIGHT = 5.0
_SAVE_SECONDS = 120
_REPORT_STEPS = 200


class _Losses:
    """The losses of both outputs on a batch."""

    def __init__(
        self, data: TrainingData, options: NetworkOptions, timing: Timing, dtype: torch.dtype
    ) -> None:
        self._options, self._timing, self._dtype = options, timing, dtype
        self._objective = Objective(options, dtype)
        self._encoder = Encoder(data.encoder, dtype) if data.encoder else None
        self._start = {n: torch.from_numpy(a).to(dtype) for n, a in (data.start or {}).items()}

    def __call__(self, weights: Weights, batch: Batch, *, both: bool) -> dict[str, torch.Tensor]:
        weights = {name: weight.to(self._dtype) for name, weight in weights.items()}
        hidden, trunk = twin.shared(batch.views, weights, self._timing)
        strong, fill = twin.strong(hidden, batch.views, weights)
        losses = self._objective(estimated(strong, fill, batch), twin.guess(trunk, weights), batch)
        if both:
            hidden, strong, *few = (x[:, :_GENTLE_BATCH] for x in (hidden, strong, *batch))
            gentle = twin.gentle(hidden, few[0], weights, self._timing)
            losses["gentle"] = self._gentle(gentle, strong.detach(), Batch(*few))
        return losses

    def _gentle(self, gains: torch.Tensor, strong: torch.Tensor, batch: Batch) -> torch.Tensor:
        if self._encoder:
            level = batch.level.mean(dim=0)
            heard = self._encoder(gains * batch.noisy / level)
            return _ENCODER_WEIGHT * (heard - self._encoder(batch.clean / level)).abs().mean()
        # With no encoder it stays as it was, or in a new network does half of what the other does.
        wanted = strong.sqrt()
        if self._start:
            hidden, _ = twin.shared(batch.views, self._start, self._timing)
            wanted = twin.gentle(hidden, batch.views, self._start, self._timing)
        return torch.log((gains + 1e-3) / (wanted + 1e-3)).abs().mean()


def train(data: TrainingData, options: NetworkOptions, timing: Timing) -> dict[str, Array]:
    """Train from scratch or on from `data.start`, resuming from `data.checkpoint` if it exists."""
    rate, dtype = data.config.frame.sample_frequency, fast_dtype()
    losses = _Losses(data, options, timing, dtype)
    speech = pool_of(data.clean, rate, options.seed, "speech")
    noise = pool_of(data.noise, rate, options.seed, "noise") if data.noise else None
    start = data.start or twin.initial_weights(options.width, np.random.default_rng(options.seed))
    start = {**twin.initial_guess(len(start["down_bias"])), **start}
    weights = {
        n: torch.tensor(a, dtype=torch.float32, requires_grad=True) for n, a in start.items()
    }
    peak = options.learning_rate * (0.4 if data.start else 1)
    matrices, stacks = ([weights[name] for name in names] for names in (twin.MATRICES, DILATIONS))
    others = [weight for name, weight in weights.items() if name not in twin.MATRICES]
    optimisers = {
        Muon(matrices, peak, stacked=stacks, dtype=dtype): peak,
        torch.optim.Adam(others): peak / 8,
    }
    # The number of steps is left out, so that a run can be made longer or shorter.
    run = {name: getattr(options, name) for name in options.names(training=True) if name != "steps"}
    run["samples"] = [sum(map(len, pool.recordings)) for pool in (speech, noise) if pool]
    run["start"] = float(np.float64(start["place"]).sum())
    checkpoint = data.checkpoint and Checkpoint(data.checkpoint, run, weights, [*optimisers])
    done = checkpoint.restore() if checkpoint else 0
    scenes = SceneMaker(speech, noise, np.random.default_rng(options.seed), data.rooms)
    steps = range(done, options.steps)
    made = batches(scenes, options.batch, timing, dtype, seed=options.seed, steps=steps)
    saved, recent = time.monotonic(), list[dict[str, float]]()
    for step, batch in zip(bar := tqdm(steps, unit="step", leave=False, disable=None), made):
        left = 1 - step / options.steps
        both = step >= int((1 - _GENTLE_SHARE) * options.steps)
        parts = losses(weights, batch, both=both)
        loss = torch.stack([*parts.values()]).sum()
        if not torch.isfinite(loss):
            raise InputError(f"training diverged at step {step}; lower --learning-rate")
        loss.backward()
        torch.nn.utils.clip_grad_norm_(weights.values(), 10.0, foreach=True)
        pace = min((step + 1) / _WARM_STEPS, 1, left / _FALLING_SHARE)
        for optimiser, size in optimisers.items():
            optimiser.param_groups[0]["lr"] = size * pace
            optimiser.step()
            optimiser.zero_grad()
        recent.append({name: part.item() for name, part in parts.items()})
        if (step + 1) % _REPORT_STEPS == 0:
            means = (f"{n} {np.mean([r[n] for r in recent if n in r]):.3f}" for n in parts)
            bar.write(f"step {step + 1} of {options.steps}: {', '.join(means)}")
            recent.clear()
        if checkpoint and time.monotonic() > saved + _SAVE_SECONDS:
            checkpoint.save(step + 1)
            saved = time.monotonic()
    return {name: weight.detach().numpy() for name, weight in weights.items()}
