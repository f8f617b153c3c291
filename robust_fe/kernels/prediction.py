"""Linear prediction and what follows from it. Time is the last axis here, so loops vectorise."""

import numpy as np

from robust_fe.arrays import Array
from robust_fe.jit import kernel


@kernel
def levinson(lags: Array) -> tuple[Array, Array]:
    """From autocorrelations (L + 1, T): the error filters (L + 1, T), a_0 = 1, and their errors."""
    size, count = lags.shape
    filters, error, reflection = np.zeros((size, count)), lags[0].copy(), np.empty(count)
    filters[0] = 1
    for m in range(1, size):
        reflection[:] = 0
        for i in range(m):
            for t in range(count):
                reflection[t] -= filters[i, t] * lags[m - i, t]
        for t in range(count):
            reflection[t] = min(max(reflection[t] / error[t], -1.0), 1.0)
            error[t] *= max(1 - reflection[t] ** 2, 1e-5)
        for i in range(m // 2 + 1):
            for t in range(count):
                low, high = filters[i, t], filters[m - i, t]
                filters[i, t] = low + reflection[t] * high
                filters[m - i, t] = high + reflection[t] * low
    return filters, error


@kernel
def mvdr_coefficients(filters: Array) -> Array:
    """Pe mu(k) of Seyedin's eq. 19 for k = 0 to L, shape (L + 1, T)."""
    size, count = filters.shape
    result = np.zeros((size, count))
    for k in range(size):
        for i in range(size - k):
            for t in range(count):
                result[k, t] += (size - k - 2 * i) * filters[i, t] * filters[i + k, t]
    return result


@kernel
def lpc_cepstra(filters: Array) -> Array:
    """c_1 to c_L of 1 / A(z), shape (L + 1, T); row 0 is zero."""
    size, count = filters.shape
    result = np.zeros((size, count))
    for n in range(1, size):
        for t in range(count):
            result[n, t] = -filters[n, t]
        for k in range(1, n):
            for t in range(count):
                result[n, t] -= k / n * result[k, t] * filters[n - k, t]
    return result
