"""`robust-fe compare` with three waveform denoisers as further methods.

    pip install pyrnnoise noisereduce logmmse
    python local/outside_tools.py --methods mfcc,rnnoise,noisereduce,logmmse --train ... --test ...

Each runs with its own defaults, on training and test audio alike, and stock MFCCs follow.
"""

import sys
from collections.abc import Callable, Mapping

import numpy as np
from scipy.signal import resample_poly

from robust_fe import cli
from robust_fe.analysis.spectra import Spectra
from robust_fe.arrays import Array
from robust_fe.methods import Method, register

_RNNOISE_RATE, _RNNOISE_FRAME, _RNNOISE_DELAY = 48000, 480, 960


def _rnnoise(samples: Array, rate: int) -> Array:
    from pyrnnoise import rnnoise

    wide = np.pad(resample_poly(samples, _RNNOISE_RATE, rate), (0, _RNNOISE_DELAY + _RNNOISE_FRAME))
    frames = wide[: len(wide) // _RNNOISE_FRAME * _RNNOISE_FRAME].reshape(-1, _RNNOISE_FRAME)
    state = rnnoise.create()
    cleaned = [
        rnnoise.process_mono_frame(state, f)[0] for f in frames.clip(-32768, 32767).astype(np.int16)
    ]
    rnnoise.destroy(state)
    return resample_poly(
        np.concatenate(cleaned)[_RNNOISE_DELAY:].astype(float), rate, _RNNOISE_RATE
    )


def _noisereduce(samples: Array, rate: int) -> Array:
    import noisereduce

    return noisereduce.reduce_noise(samples, rate)


def _logmmse(samples: Array, rate: int) -> Array:
    with np.errstate():  # importing it makes every floating-point warning an error
        import logmmse

    # It drops its last frames, so it is given some more.
    return logmmse.logmmse(np.pad(samples, (0, rate // 10), "reflect").astype(np.int16), rate)


def _as_method(name: str, denoise: Callable[[Array, int], Array]) -> Method:
    def compute(spectra: Spectra, options: object, model: Mapping[str, Array]) -> Array:
        samples = spectra.signal[:]
        cleaned = np.nan_to_num(denoise(samples, int(spectra.config.frame.sample_frequency)))
        cleaned = np.pad(cleaned, (0, len(samples)))[: len(samples)].astype(np.float32)
        return Spectra(cleaned, spectra.config, spectra.first, spectra.last, spectra.key).log_mel

    return Method(name, "estimator", f"{name}, then stock features", name, compute)


if __name__ == "__main__":
    for tool in (_rnnoise, _noisereduce, _logmmse):
        register(_as_method(tool.__name__[1:], tool))
    sys.exit(cli.main(["compare", *sys.argv[1:], "--nj", "1"]))
