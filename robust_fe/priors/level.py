"""The speech level, by which priors are made independent of the recording level.

Training subtracts each utterance's level from its log-mel values. A model keeps the average
spectrum that remains, its profile, and extraction finds the level that best fits the profile
to the bands in which speech stands above the noise.
"""

import numpy as np

from robust_fe.arrays import Array
from robust_fe.noise.frames import by_loudness, quiet_frames

_LOUD_SHARE = 0.25


def loud_spectrum(log_mel: Array) -> Array:
    """The mean log-mel of the loudest quarter of the frames, shape (M,)."""
    count = max(1, round(_LOUD_SHARE * len(log_mel)))
    return np.log(np.exp(log_mel[by_loudness(log_mel)[-count:]]).mean(axis=0))


def speech_level(log_mel: Array, log_noise: Array, profile: Array) -> float:
    """The log gain from a model's `profile` (M,) to the speech in `log_mel` (T, M)."""
    loud = loud_spectrum(log_mel)
    share = np.maximum(-np.expm1(np.minimum(log_noise - loud, 0)), 0.05)  # of speech, by band
    return float(share @ (loud + np.log(share) - profile) / share.sum())


def utterance_level(log_mel: Array, profile: Array) -> float:
    """`speech_level`, with the quietest frames as the noise."""
    noise = np.log(np.exp(log_mel[quiet_frames(log_mel)]).mean(axis=0))
    return speech_level(log_mel, noise, profile)
