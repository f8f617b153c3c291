"""A floor under estimated filter energies, tied to the level of the speech around them.

An estimator leaves pauses far lower in clean speech than in noise, and mean subtraction spreads
that difference over the whole utterance. With a floor, pauses look alike in both. The floor
fluctuates as noise would: trained on a constant one, a silence model is so narrow that it takes
any residue for a word.
"""

import zlib
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from robust_fe.analysis.pooling import pool, spread
from robust_fe.analysis.spectra import Spectra
from robust_fe.arrays import Array
from robust_fe.options import Options, option

REACH = 30  # blocks of 16 frames, so about five seconds each side
_TEXTURE_FRAMES = 2048
_SHAPE = 0.5


def floor_depth(default: float) -> float:
    """The option for the depth of the floor."""
    return option(default, "Floor, in dB below the nearby speech; 0 for none", within=(0, 200))


@dataclass(frozen=True)
class FloorOptions(Options):
    """The floor under an estimator's output."""

    floor: float = floor_depth(25.0)
    floor_texture: float = option(0.5, "Deviation of the floor's log energy", within=(0, 3))
    floor_shape: float = option(0.5, "x")
    floor_slow: float = option(0.0, "x")


def speech_floor(mel: Array, depth: float, shape: float = 0.5) -> Array:
    """Energies `depth` dB below the nearby speech in `mel`, both of shape (T, M).

    The speech spectrum is a mean weighted by loudness, so the share of pauses does not matter.
    """
    roots = np.sqrt(mel) + 1e-6
    loudness = np.einsum("tm->t", roots)[:, None]
    speech = 2 * np.log(pool(roots * loudness, REACH) / pool(loudness, REACH))
    level = speech.mean(axis=1, keepdims=True)
    floor = level + shape * (speech - level) - depth * float(np.log(10) / 10)
    return spread(np.exp(floor), len(mel))


@lru_cache(maxsize=8)
def _texture(bins: int, deviation: float, slow: float) -> Array:
    random = np.random.RandomState(0)
    fine = random.standard_normal((_TEXTURE_FRAMES, bins))
    from scipy.ndimage import gaussian_filter
    coarse = gaussian_filter(random.standard_normal((_TEXTURE_FRAMES, bins)), (2.5, bins / 12), mode=("wrap", "reflect"))
    return np.exp(deviation * fine + slow * coarse / coarse.std()).astype(np.float32)


def add_floor(mel: Array, spectra: Spectra, options: FloorOptions) -> Array:
    """Add the floor to filter energies (T, M) estimated from `spectra`."""
    if not options.floor:
        return mel
    start = zlib.crc32(spectra.key.encode(errors="replace")) + spectra.first
    rows = np.arange(start, start + len(mel)) % _TEXTURE_FRAMES
    texture = _texture(mel.shape[1], options.floor_texture, options.floor_slow)[rows]
    return mel + speech_floor(mel, options.floor, options.floor_shape) * texture
