"""Minimum statistics (Martin 2001).

Each bin is smoothed with the factor that suits its current SNR. The noise is the minimum of the
last second and a half, raised by the bias that a minimum of so many such values has.
"""

import numpy as np

from robust_fe.arrays import Array
from robust_fe.jit import kernel
from robust_fe.noise.frames import opening_noise

_HOP = 0.016  # of the paper's constants
_WINDOW_SECONDS, _SUBWINDOWS = 1.5, 8
_TINY = 1e-12
# The paper's M(D), by which the bias of a minimum depends on the number of frames D.
_LENGTHS = (1, 2, 5, 8, 10, 15, 20, 30, 40, 60, 80, 120, 140, 160)
_SHAPES = (0, 0.26, 0.48, 0.58, 0.61, 0.668, 0.705, 0.762, 0.8, 0.841, 0.865, 0.89, 0.9, 0.91)


@kernel
def _run(
    power: Array, start: Array, hops: float, length: int, counts: Array, shapes: Array
) -> Array:
    bins = len(start)
    result, noise, smoothed = np.empty_like(power), start.copy(), start.copy()
    mean, square, inverse_freedom = start.copy(), 1.1 * start**2, np.empty(bins)
    stored, lowest = np.ones((_SUBWINDOWS, 1)) * start, start.copy()
    running, running_short = np.full(bins, np.inf), np.full(bins, np.inf)
    local, correction = np.zeros(bins, np.bool_), 1.0
    slowest, fastest, slowest_moments, lag = 0.96**hops, 0.3**hops, 0.8**hops, 0.7**hops
    for t in range(len(power)):
        surprise = smoothed.sum() / (power[t].sum() + bins * _TINY) - 1
        correction = lag * correction + (1 - lag) * max(1 / (1 + surprise**2), 0.7)
        for k in range(bins):
            factor = max(slowest * correction / (1 + (smoothed[k] / noise[k] - 1) ** 2), fastest)
            smoothed[k] = factor * smoothed[k] + (1 - factor) * (power[t, k] + _TINY)
            step = 1 - min(factor**2, slowest_moments)
            mean[k] += step * (smoothed[k] - mean[k])
            square[k] += step * (smoothed[k] ** 2 - square[k])
            inverse_freedom[k] = min(max((square[k] - mean[k] ** 2) / (2 * noise[k] ** 2), 0), 0.5)
        overall = inverse_freedom.mean()
        margin = 1 + 2.12 * np.sqrt(overall)
        rise = 8.0 if overall < 0.03 else 4.0 if overall < 0.05 else 2.0 if overall < 0.06 else 1.2
        place = t % length
        for k in range(bins):
            q, level = inverse_freedom[k], smoothed[k] * margin
            bias = 1 + 2 * (counts[0] - 1) * (1 - shapes[0]) * q / (1 - 2 * shapes[0] * q)
            fresh = level * bias < running[k]
            if fresh:
                short = 1 + 2 * (counts[1] - 1) * (1 - shapes[1]) * q / (1 - 2 * shapes[1] * q)
                running[k], running_short[k] = level * bias, level * short
            if place == length - 1:
                stored[t // length % _SUBWINDOWS, k] = running[k]
                lowest[k] = stored[:, k].min()
                # A local minimum a little above the window's own means that the noise has risen.
                if local[k] and not fresh and lowest[k] < running_short[k] < rise * lowest[k]:
                    lowest[k] = running_short[k]
                    stored[:, k] = running_short[k]
                local[k], running[k], running_short[k] = False, np.inf, np.inf
            elif place > 0:
                local[k] |= fresh
                lowest[k] = min(lowest[k], running_short[k])
            result[t, k] = noise[k] = lowest[k]
    return result


def track(power: Array, hop: float) -> Array:
    """The mean noise power in each frame and bin of `power`, shape (T, F)."""
    length = max(3, round(_WINDOW_SECONDS / _SUBWINDOWS / hop))
    counts = np.array([_SUBWINDOWS * length, length], float)
    power, shapes = np.ascontiguousarray(power, np.float32), np.interp(counts, _LENGTHS, _SHAPES)
    return _run(power, opening_noise(power), hop / _HOP, length, counts, shapes)
