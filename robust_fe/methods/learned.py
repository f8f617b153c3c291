"""A small network that estimates, band by band, how much of the power is speech."""

from collections.abc import Mapping
from dataclasses import dataclass

from robust_fe.analysis.floor import (
    REACH,
    FloorOptions,
    add_floor,
    floor_depth,
    floor_texture,
    gate_threshold,
)
from robust_fe.analysis.pooling import BLOCK
from robust_fe.analysis.spectra import Spectra
from robust_fe.arrays import Array, floored_log
from robust_fe.learned import bands, network
from robust_fe.methods._base import Method
from robust_fe.options import option
from robust_fe.priors.model import Prior
from robust_fe.priors.training import TrainingData


@dataclass(frozen=True)
class LearnedOptions(FloorOptions):
    """Options of `learned`."""

    floor: float = floor_depth(38.0)
    floor_texture: float = floor_texture(0.5)
    gate: float = gate_threshold(0.0)
    steps: int = option(
        2000, "Training steps, of 41 s of audio each", within=(1, 1e8), training=True
    )
    width: int = option(144, "Hidden units of a new network", within=(8, 1024), training=True)
    learning_rate: float = option(0.012, "Peak step size", within=(0, 1), training=True)
    train_floor: float = option(
        35.0, "Errors this many dB below the speech do not count", within=(1, 200), training=True
    )
    cepstral_weight: float = option(
        1.0, "Weight of cepstra and their slopes in the loss", within=(0, 100), training=True
    )
    seed: int = option(0, "Random seed", within=(0, 2**31), training=True)


def gains(spectra: Spectra, options: LearnedOptions, model: Mapping[str, Array]) -> Array:
    """The share of each bin's power that is speech, shape (T, F)."""
    to_bands, to_bins = bands.band_matrices(spectra.config.frame, tuple(model["centres"].tolist()))
    return network.band_gains(bands.network_input(spectra.power @ to_bands), model) @ to_bins


def compute(spectra: Spectra, options: LearnedOptions, model: Mapping[str, Array]) -> Array:
    """Clean log-mel, shape (T, M): the gains act on the power spectrum, before the mel filters."""
    speech = gains(spectra, options, model) * spectra.power
    return floored_log(add_floor(speech @ spectra.bank.weights, spectra, options))


def _train(data: TrainingData, options: LearnedOptions) -> Mapping[str, Array]:
    from robust_fe.learned.training import train

    return train(data, options)


METHODS = (
    Method(
        "learned",
        "estimator",
        "A small convolutional network; the best in changing noise",
        "This project; see docs/learned.md",
        compute,
        LearnedOptions,
        prior=Prior(
            "band-gains",
            _train,
            network.SHAPES,
            positive=("centres",),
            settings=("sample_frequency",),
            takes=("noise_data", "start_from"),
        ),
        # Everything that a frame's value depends on: four pooled means, and the convolutions.
        context=BLOCK * (3 * bands.REACH + REACH + 9) + 2 * sum(network.DILATIONS),
        gains=gains,
    ),
)
