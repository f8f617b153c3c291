"""Constant noise, measured on frames that probably hold no speech."""

import numpy as np

from robust_fe.arrays import Array, floored_log

EDGE_FRAMES = 10
QUIET_SHARE = 0.2
_SMOOTHING_FRAMES = 5
_OPENING_FRAMES = 500


def edge_frames(count: int) -> Array:
    """The indices of the first and last ten of `count` frames."""
    frames = np.arange(count)
    return frames[(frames < EDGE_FRAMES) | (frames >= count - EDGE_FRAMES)]


def by_loudness(log_energies: Array) -> Array:
    """Frame indices from quietest to loudest, by the mean of log band energies (T, bands).

    Neighbouring frames are averaged, so that the quietest are pauses and not lucky draws.
    """
    loudness = np.einsum("tb->t", log_energies)
    reach = _SMOOTHING_FRAMES // 2
    padded = loudness[np.clip(np.arange(-reach, len(loudness) + reach), 0, len(loudness) - 1)]
    return np.argsort(np.convolve(padded, np.ones(_SMOOTHING_FRAMES), "valid"), kind="stable")


def quiet_frames(log_energies: Array, share: float = QUIET_SHARE) -> Array:
    """The indices of the quietest fifth of the frames, wherever they lie."""
    return by_loudness(log_energies)[: max(1, round(share * len(log_energies)))]


def from_edge_frames(power: Array, hop: float) -> Array:
    """The mean of the edge frames, shape (1, F). The utterance must have pauses at its ends."""
    return power[edge_frames(len(power))].mean(axis=0, keepdims=True)


def from_quiet_frames(power: Array, hop: float) -> Array:
    """The mean of the quietest frames, shape (1, F)."""
    return power[quiet_frames(floored_log(power))].mean(axis=0, keepdims=True)


def opening_noise(power: Array) -> Array:
    """Where a recursive tracker starts, shape (F,): the quietest frames of the first seconds.

    Trackers need about two seconds to forget their start, and the first frames may be speech.
    """
    return from_quiet_frames(power[:_OPENING_FRAMES], 0)[0].astype(np.float64) + 1e-12
