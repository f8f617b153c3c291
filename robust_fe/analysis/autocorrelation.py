"""The relative autocorrelation sequence (RAS) and its spectrum (Seyedin et al. 2013)."""

import itertools
from functools import lru_cache

import numpy as np

from robust_fe.analysis.dynamics import delta
from robust_fe.analysis.frames import emphasise_and_window
from robust_fe.analysis.spectra import Spectra, power_spectrum
from robust_fe.arrays import Array


@lru_cache(maxsize=8)
def _fast_size(least: int) -> int:
    """The first even size from `least` with no prime factor above 5."""
    return next(size for size in itertools.count(least + least % 2, 2) if 30**20 % size == 0)


def unbiased_autocorrelation(frames: Array, length: int) -> Array:
    """r(k) = sum y(n) y(n + k) / (L - k) for k < L, of frames (T, >= L) with zeros beyond L."""
    size = _fast_size(2 * length - 1)
    padded = np.zeros((len(frames), size), frames.dtype)
    padded[:, :length] = frames[:, :length]
    lags = np.fft.irfft(power_spectrum(padded), size)[:, :length]
    return lags * np.reciprocal(np.arange(length, 0, -1, dtype=frames.dtype))


@lru_cache(maxsize=8)
def ddr_window(length: int) -> Array:
    """The double-dynamic-range window: a half-length Hamming window's autocorrelation, padded.

    It peaks at the middle lag and nearly removes the low ones, where broadband noise lies.
    """
    hamming = np.hamming(length // 2)
    both = np.convolve(hamming, hamming)
    return np.pad(both / both.max(), (0, length - len(both))).astype(np.float32)


def ras_spectrum(spectra: Spectra, order: int) -> Array:
    """|FFT| of the windowed RAS, which has the units of power: shape (T, F).

    The RAS is the slope of each lag over 2 * order + 1 frames (eq. 12), so it has nothing of a
    noise whose autocorrelation is constant.
    """
    frame = spectra.config.frame
    windowed = (emphasise_and_window(block, frame) for block in spectra.raw_blocks())
    lags = np.vstack([unbiased_autocorrelation(block, frame.length) for block in windowed])
    padded = np.zeros((len(lags), frame.fft_size), np.float32)
    np.multiply(delta(lags, order), ddr_window(frame.length), out=padded[:, : frame.length])
    return np.abs(np.fft.rfft(padded, norm="ortho")) * float(frame.length * frame.fft_size**0.5)
