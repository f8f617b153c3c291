"""The gated average that Seyedin et al. (2013) run on compressed subbands: their eq. 16."""

import numpy as np

from robust_fe.arrays import Array
from robust_fe.jit import kernel


@kernel
def gated_average(energies: Array, start: Array, memory: float, threshold: float) -> Array:
    """The noise in `energies` (T, B). Frames above `threshold` times it leave it unchanged."""
    result, noise = np.empty_like(energies), start.copy()
    for t in range(len(energies)):
        for band in range(len(noise)):
            if energies[t, band] <= threshold * noise[band]:
                noise[band] += (1 - memory) * (energies[t, band] - noise[band])
            result[t, band] = noise[band]
    return result
