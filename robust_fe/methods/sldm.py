"""The switching linear dynamic model with noise EM (Windmann and Haeb-Umbach 2008).

Speech and noise are tracked together, so the noise estimate can move while someone speaks.
"""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields

import numpy as np

from robust_fe.analysis.config import FeatureConfig
from robust_fe.analysis.dynamics import add_deltas
from robust_fe.analysis.spectra import Spectra
from robust_fe.arrays import Array
from robust_fe.errors import InputError
from robust_fe.methods._base import Method
from robust_fe.methods._scene import CONTEXT, EstimatorOptions, Scene, noise_spread
from robust_fe.options import option
from robust_fe.priors.catalogue import find_model
from robust_fe.priors.cepstral import cepstral_basis, with_cepstra
from robust_fe.priors.logmel import components, training_frames
from robust_fe.priors.model import Prior
from robust_fe.priors.noise_drift import block_em, even_start
from robust_fe.priors.switching import Switching, fit_switching
from robust_fe.priors.training import TrainingData, sample_rows

EM_PASSES = 50
_RUN_FRAMES, _RUNS = 200, 300  # noise is cut into runs, which share their covariances
_SMALL_DRIFT = 1e-4  # of W. Zero is a fixed point of the EM
_START_FRAMES = 20  # what the first estimate of the noise is worth
_DRIFTS = {"small": "drift", "even": "settled_drift"}  # each start's V, by pass, in a model
_ADAPTATIONS = ("none", "simplified", "full")


@dataclass(frozen=True)
class SldmOptions(EstimatorOptions):
    """Options of `sldm`."""

    num_components: int = components(16)
    max_frames: int = option(
        100_000, "Frames sampled from the data, to bound memory", within=(10, 1e7), training=True
    )
    noise_spread: float = noise_spread(2.0)
    dynamic: bool = option(False, "Track deltas too: EKF-d")
    drift_passes: int = option(
        25, "Take V from this pass of the block EM; 0 for steady noise", within=(0, EM_PASSES)
    )
    drift_scale: float = option(1.0, "Multiplier of V", within=(0, 1000))
    adaptation: str = option("simplified", "Sequential EM for W", choices=_ADAPTATIONS)
    gamma: float = option(0.01, "Gamma of eq. 32, which cancels in the update", within=(1e-6, 1))
    iterations: int = option(0, "Further linearisations of each filter", within=(0, 10))
    linearisation_error: float = option(0.5, "The diagonal of Wc", within=(1e-4, 100))
    start_frames: float = option(
        20.0, "Frames' worth of belief in the first W, in the sequential EM", within=(1, 1e9)
    )
    drift_start: str = option(
        "small", "Block EM's first V: one that grows slowly, or equal to W", choices=tuple(_DRIFTS)
    )


def _speech_model(model: Mapping[str, Array], prefix: str) -> Switching:
    return Switching(*(model[prefix + f.name] for f in fields(Switching)))


def _drift(model: Mapping[str, Array], options: SldmOptions) -> Array:
    """V, shape (C, C). An older model holds only the passes from the small start."""
    passes = model.get(_DRIFTS[options.drift_start], model["drift"])
    if passes.shape != model["drift"].shape:
        raise InputError(
            "the model's array 'settled_drift' is damaged; "
            "train it again with steps_py/train_noise_model.sh"
        )
    return options.drift_scale * passes[min(options.drift_passes, len(passes) - 1)]


def compute(spectra: Spectra, options: SldmOptions, model: Mapping[str, Array]) -> Array:
    """Clean log-mel, shape (T, M)."""
    from robust_fe.kernels.kalman import run_bank

    scene = Scene(spectra, options, model)
    basis = cepstral_basis(scene.log_mel.shape[1]).astype(float)
    speech, ceps = _speech_model(model, "dynamic_" * options.dynamic), len(basis)
    observed = add_deltas(scene.log_mel @ basis.T, order=int(options.dynamic))
    size, pauses = observed.shape[1], observed[scene.pauses]
    # The trained W counts for a few frames, in case the pauses are few or digital silence.
    scatter = pauses.var(axis=0) * len(pauses) * options.noise_spread
    scatter[:ceps] += 2 * np.diag(model["scatter"])
    scatter = scatter / (len(pauses) + 2) + 1e-3
    noise = basis @ scene.log_noise[0] if scene.tracked else pauses[:, :ceps].mean(axis=0)
    covariance = np.zeros((ceps + size, ceps + size))
    covariance[:ceps, :ceps] = np.diag(scatter[:ceps]) / _START_FRAMES
    covariance[ceps:, ceps:] = speech.covariance
    states = run_bank(
        observed,
        basis,
        (speech.weights, speech.transitions, speech.offsets, speech.covariances),
        _drift(model, options),
        (np.concatenate([noise, speech.mean]), covariance, scatter),
        error=options.linearisation_error,
        iterations=options.iterations,
        adaptation=_ADAPTATIONS.index(options.adaptation),
        gamma=options.gamma,
        start_frames=options.start_frames,
    )
    return scene.restore(with_cepstra(scene.log_mel, states[:, ceps : 2 * ceps]))


def _train_speech(data: TrainingData, options: SldmOptions) -> dict[str, Array]:
    basis = cepstral_basis(data.config.mel.num_mel_bins)

    def pairs(frames: Array, level: float, spectra: Spectra) -> Array:
        feats = add_deltas(frames @ basis.T, order=1)
        return np.hstack([feats[:-1], feats[1:]])

    rows, arrays = training_frames(data, options, pairs)
    previous, current = np.split(rows, 2, axis=1)
    for prefix, size in (("", len(basis)), ("dynamic_", 2 * len(basis))):
        fitted = fit_switching(
            *(previous[:, :size], current[:, :size], options.num_components),
            iterations=options.train_iterations,
            seed=options.seed,
        )
        arrays |= {prefix + name: array for name, array in vars(fitted).items()}
    return arrays


def train_noise(data: TrainingData, seed: int) -> dict[str, Array]:
    """V after each pass of the block EM from each start, (passes + 1, C, C), and a W."""
    basis = cepstral_basis(data.config.mel.num_mel_bins)

    def runs() -> Iterator[Array]:
        found = False
        for spectra in data.spectra(data.noise or ()):
            count = len(spectra) // _RUN_FRAMES
            found |= count > 0
            cepstra = spectra.log_mel[: count * _RUN_FRAMES] @ basis.T
            yield cepstra.reshape(count, _RUN_FRAMES * len(basis))
        if not found:
            raise InputError(f"no noise recording has {_RUN_FRAMES} frames; give longer ones")

    sample = sample_rows(runs(), _RUNS, least=1, seed=seed).reshape(-1, _RUN_FRAMES, len(basis))
    scatter = np.diag(sample.var(axis=1, dtype=float).mean(axis=0) + 1e-3)
    frames = sample.transpose(1, 0, 2)

    def passes(drift: Array, scatter: Array) -> tuple[Array, Array]:
        drifts, scatters, _ = zip(*itertools.islice(block_em(frames, drift, scatter), EM_PASSES))
        return np.stack([0 * drift, *drifts]), scatters[-1]

    drift, fitted = passes(_SMALL_DRIFT * scatter, scatter)
    settled, _ = passes(even_start(frames), even_start(frames))
    return {"drift": drift, "settled_drift": settled, "scatter": fitted}


def _bundled_noise(num_bins: int) -> dict[str, Array]:
    """The bundled V and W for other filters. The variance of a cepstrum grows with their number."""
    config, ceps = FeatureConfig(), len(cepstral_basis(num_bins))
    arrays = find_model("sldm", PRIOR, config, None, {}).arrays
    scale = num_bins / config.mel.num_mel_bins
    return {
        name: scale * arrays[name][..., :ceps, :ceps] for name in (*_DRIFTS.values(), "scatter")
    }


def _train(data: TrainingData, options: SldmOptions) -> dict[str, Array]:
    if data.start and not data.noise:
        raise InputError(
            "--start-from keeps the speech model and trains on noise; give --noise-data"
        )
    bins = data.config.mel.num_mel_bins
    noise = train_noise(data, options.seed) if data.noise else _bundled_noise(bins)
    return {**(data.start or _train_speech(data, options)), **noise}


def _shapes(prefix: str, axis: str) -> dict[str, str]:
    names = (field.name for field in fields(Switching))
    return {
        prefix + n: s.replace("?", axis)
        for n, s in zip(names, ("S", "S??", "S?", "S??", "?", "??"))
    }


PRIOR = Prior(
    "sldm",
    _train,
    _shapes("", "C") | _shapes("dynamic_", "X") | {"drift": "ICC", "scatter": "CC", "profile": "M"},
    ("weights", "dynamic_weights"),
    takes=("noise_data", "start_from"),
)
_PAPER = {
    "dynamic": True,
    "noise": "edges",
    "drift_start": "even",
    "drift_scale": 1.0,
    "iterations": 0,
    "linearisation_error": 0.01,
    "noise_spread": 1.0,
    "floor": 0.0,
}
METHODS = (
    Method(
        "sldm",
        "estimator",
        "Kalman filters that track speech and changing noise together",
        "Windmann and Haeb-Umbach (2008), A novel approach to noise estimation in model-based "
        "speech feature enhancement",
        compute,
        SldmOptions,
        presets={
            "paper": _PAPER | {"drift_passes": 50, "adaptation": "simplified"},
            "EKF-d": _PAPER | {"drift_passes": 0, "adaptation": "none"},
            **{
                f"M-{passes}it": _PAPER | {"drift_passes": passes, "adaptation": "simplified"}
                for passes in (0, 10, 25, 50)
            },
            "M-full": _PAPER | {"drift_passes": 50, "adaptation": "full"},
        },
        prior=PRIOR,
        context=CONTEXT,
    ),
)
