"""The input and the floor of `live`, whose references come from the last few seconds.

A stream cannot be searched for dead stretches. Instead, frames of digital silence are given no
weight, so that a dropout or a muted line does not pass for the level of the noise or the speech.
"""

from functools import lru_cache

import numpy as np

from robust_fe.analysis.config import FrameOptions
from robust_fe.analysis.frames import preemphasis_response, window
from robust_fe.arrays import NATS_PER_DB, Array
from robust_fe.guided.bands import CENTRES, FRAME
from robust_fe.guided.floor import DEEPEST_FILTER, NEAR_SLACK_DB
from robust_fe.guided.network import MIDDLE
from robust_fe.guided.options import LiveOptions
from robust_fe.guided.stages import Queue, TrailingMean
from robust_fe.guided.timing import STRIDE, TRAILING_STEPS
from robust_fe.learned.bands import OFFSET, SCALE, SILENT_SHARE
from robust_fe.pauses.floor import texture

ONE_BIT = np.square(window(FRAME)).sum() * preemphasis_response(FRAME, CENTRES)
"""The band power (B,) of white noise with a deviation of one, on the 16-bit scale."""

_FAINTEST = 1e-3 * ONE_BIT[10]  # added to dead frames, which without dither can be all zeros
_DEAD = 3.0  # times ONE_BIT: a muted line with Kaldi's dither stays below this
_LEAST_WEIGHT = 1e-14  # so that a mean over nothing but dead frames is still defined

FLOOR_FRAMES = 480
"""The earlier frames that the floor hears."""

_NEAR_FRAMES = 130  # as in `guided.floor`, to follow a drop in level sooner
_UNHEARD_SPEECH = 2.0  # times the noise: the level that speech is taken to have until it comes
_USUAL_SPEECH = 1e5  # times one bit's power: the same, where there is not even noise
_HEARD_SHARE = 0.1  # of the recent power: with this much speech, its level is known
_DEAD_WEIGHT = 1e-6


@lru_cache(maxsize=16)
def _one_bit_spectrum(frame: FrameOptions) -> Array:
    """The power spectrum (F,) of that noise in these frames."""
    hertz = np.fft.rfftfreq(frame.fft_size, 1 / frame.sample_frequency)
    return np.square(window(frame)).sum() * preemphasis_response(frame, hertz)


def _mean(values: Array) -> Array:
    """Over the last axis, which is kept. On a stream's few rows, np.mean takes much longer."""
    return np.add.reduce(values, axis=-1, keepdims=True) / values.shape[-1]


def _below(amplitude: Array, depth: float) -> Array:
    """Energies `depth` dB below speech of this amplitude (T, M), with half of its shape."""
    return amplitude * np.exp(_mean(np.log(amplitude)) - depth * NATS_PER_DB)


def _aliveness(level: Array) -> Array:
    """From 0 for digital silence to 1, smoothly, given power as a multiple of one bit's."""
    return np.square((level / _DEAD - 1).clip(0, 1)) + np.float32(_LEAST_WEIGHT)


class TrailingInput:
    """The three views of `learned.bands.network_input`, against references that trail."""

    def __init__(self) -> None:
        self._frames, self._owed = Queue(), 0
        self._mean, self._harmonic = TrailingMean(TRAILING_STEPS), TrailingMean(TRAILING_STEPS)

    def __call__(self, bands: Array, last: bool = True) -> Array:
        """From the next band power (T, n, B) to the views (T, n, VIEWS, B) of whole steps."""
        self._owed += len(bands)
        bands = self._frames.in_groups(bands, STRIDE, last)
        steps = bands.reshape(len(bands) // STRIDE, STRIDE, *bands.shape[1:])
        level = _mean(steps[..., MIDDLE] / ONE_BIT[MIDDLE])
        steps = steps + (1 - _aliveness(level)) * _FAINTEST
        weights, power = _aliveness(level.min(axis=1)), steps.mean(axis=1)
        mean = self._mean(power, weights)
        least = SILENT_SHARE * _mean(mean)
        floor, mean = -np.log(self._harmonic(1 / (power + least), weights)), np.log(mean + least)
        overall = np.broadcast_to(_mean(mean), mean.shape)
        references = np.stack([floor + OFFSET, mean - OFFSET, overall - OFFSET], axis=-2)
        views = np.log(steps + least[:, None])[..., None, :] - references[:, None]
        views *= SCALE
        count = min(len(bands), self._owed)
        self._owed -= count
        return views.reshape(len(bands), *views.shape[2:])[:count]


class TrailingFloor:
    """The floor of `guided`, from the speech so far, for the frames from `first` on.

    Before the first word there is no speech to measure, yet the pause must look like later ones.
    So a guess at the speech is always added, and the louder real speech outweighs it when it comes.
    Until then, noise that would lie under the floor of speech at a usual level is left in.
    """

    def __init__(
        self, options: LiveOptions, frame: FrameOptions, filters: Array, first: int
    ) -> None:
        self._depth, self._next = options.floor, first
        self._texture = texture(filters.shape[1], options.floor_texture)
        self._one_bit = _one_bit_spectrum(frame) @ filters
        self._usual = _USUAL_SPEECH * _mean(self._one_bit)
        self._far, self._near = TrailingMean(FLOOR_FRAMES), TrailingMean(_NEAR_FRAMES)

    def __call__(self, speech: Array, observed: Array) -> Array:
        """The energies (T, M) to add to the next `speech`, which was estimated from `observed`."""
        alive = _aliveness(_mean(observed / self._one_bit))
        guess = _UNHEARD_SPEECH * _mean(np.maximum(observed - speech, 0))
        heard = speech + (guess + (1 - alive) * self._usual)
        amplitude = np.sqrt(np.maximum(heard, DEEPEST_FILTER * heard.max(axis=1, keepdims=True)))
        weights = _mean(amplitude) * (alive + _DEAD_WEIGHT)
        share = _mean(speech) / (_mean(observed) + self._usual * _LEAST_WEIGHT)
        far = self._far(np.hstack([amplitude, share]), weights)
        near = self._near(amplitude, weights)
        floor = np.minimum(
            _below(far[:, :-1], self._depth), _below(near, self._depth - NEAR_SLACK_DB)
        )
        unheard = np.square(np.maximum(1 - far[:, -1:] / _HEARD_SHARE, 0))
        faint = np.minimum(observed, self._usual * 10 ** (-self._depth / 10))
        floor = np.maximum(floor, unheard * faint)
        rows = np.arange(self._next, self._next + len(speech)) % len(self._texture)
        self._next = (self._next + len(speech)) % len(self._texture)
        return floor * self._texture[rows]
