"""Decision-directed estimates of the clean power spectrum (Ephraim and Malah 1984)."""

import numpy as np

from robust_fe.arrays import Array
from robust_fe.jit import kernel

_TINY = 1e-12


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


@kernel
def ephraim_malah(power: Array, noise: Array, memory: float, least: float) -> Array:
    """The square of the MMSE estimate of each spectral amplitude, shape (T, F)."""
    result, previous = np.empty_like(power), np.zeros(power.shape[1])
    for t in range(len(power)):
        row, floors, out = power[t], noise[min(t, len(noise) - 1)], result[t]
        for k in range(len(row)):
            floor = floors[k] + _TINY
            speech = memory * previous[k] + (1 - memory) * max(row[k] - floor, 0.0)
            speech = max(speech, least * floor)
            share = speech / (speech + floor)
            v = share * row[k] / floor
            # (pi / 4) M(-1/2; 1; -v)^2 - v - 1 / 2, within 2e-4: our own rational fit.
            excess = 3.3762 + v * (0.1946 + v * 0.1374)
            excess /= 11.8265 + v * (9.6362 + v * (3.4092 + v))
            previous[k] = share * floor * (v + 0.5 + excess)
            out[k] = previous[k]
    return result
