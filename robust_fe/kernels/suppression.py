"""Decision-directed estimates of the clean power spectrum (Ephraim and Malah 1984)."""

from functools import lru_cache

import numpy as np

from robust_fe.arrays import Array
from robust_fe.jit import kernel

_TINY = 1e-12
_TABLE_SIZE = 256


@kernel
def wiener(power: Array, noise: Array, rho: float, memory: float, least: float) -> Array:
    """H Sy for each frame and bin (T, F), with H the bounded filter of Indrebo's eq. 18.

    `noise` has T rows or one. `least` is the lowest a priori SNR.
    """
    result, previous = np.empty_like(power), np.zeros(power.shape[1])
    for t in range(len(power)):
        row, floor, out = power[t], noise[min(t, len(noise) - 1)], result[t]
        for k in range(len(row)):
            speech = memory * previous[k] + (1 - memory) * max(row[k] - floor[k], 0.0)
            speech = max(speech, least * floor[k] + _TINY)
            gain = speech / (speech + min(rho * floor[k], row[k]))
            previous[k] = gain * gain * row[k]
            out[k] = gain * row[k]
    return result


@lru_cache(maxsize=1)
def _amplitude_table() -> Array:
    """(pi / 4) M(-1/2; 1; -v)^2 - v, which falls from pi / 4 to 1 / 2, at even v / (1 + v)."""
    from scipy.special import i0e, i1e

    position = np.arange(_TABLE_SIZE) / _TABLE_SIZE
    v = position / (1 - position)
    return np.append(np.pi / 4 * ((1 + v) * i0e(v / 2) + v * i1e(v / 2)) ** 2 - v, [0.5, 0.5])


@kernel
def _amplitude(power: Array, noise: Array, memory: float, least: float, table: Array) -> Array:
    result, previous = np.empty_like(power), np.zeros(power.shape[1])
    for t in range(len(power)):
        for k in range(len(previous)):
            floor = noise[min(t, len(noise) - 1), k] + _TINY
            speech = memory * previous[k] + (1 - memory) * max(power[t, k] - floor, 0.0)
            speech = max(speech, least * floor)
            share = speech / (speech + floor)
            v = share * power[t, k] / floor
            position = v / (1 + v) * _TABLE_SIZE
            row = int(position)
            excess = table[row] + (position - row) * (table[row + 1] - table[row])
            result[t, k] = previous[k] = share * floor * (v + excess)
    return result


def ephraim_malah(power: Array, noise: Array, memory: float, least: float) -> Array:
    """The square of the MMSE estimate of each spectral amplitude, shape (T, F)."""
    return _amplitude(power, noise, memory, least, _amplitude_table())
