"""Noise trackers behind one interface: a noisy power spectrum in, the mean noise power out."""

import importlib

from robust_fe.arrays import Array

_TRACKERS = {
    "quiet": ("frames", "from_quiet_frames"),
    "edges": ("frames", "from_edge_frames"),
    "imcra": ("imcra", "track"),
    "minstat": ("minstat", "track"),
}
TRACKERS = tuple(_TRACKERS)


def track_noise(name: str, power: Array, hop: float) -> Array:
    """Estimate the noise in a power spectrum (T, F) whose frames are `hop` seconds apart.

    Returns:
        The mean noise power: shape (T, F), or (1, F) from a tracker that holds it constant.
    """
    module, function = _TRACKERS[name]
    return getattr(importlib.import_module(f"{__name__}.{module}"), function)(power, hop)
