"""Every front end as a Lhotse feature extractor. Importing this module registers it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import torch
from lhotse.features.base import FeatureExtractor, register_extractor
from threadpoolctl import ThreadpoolController

from robust_fe.analysis import stored
from robust_fe.analysis.config import FrameOptions
from robust_fe.arrays import Array
from robust_fe.errors import InputError
from robust_fe.frontend import FrontEnd
from robust_fe.options import canonical
from robust_fe.settings import Settings

__all__ = ["RobustFeatures", "RobustFeaturesConfig"]

_THREADS = ThreadpoolController()


@dataclass(init=False)
class RobustFeaturesConfig:
    """What `RobustFeatures` computes.

    Args:
        method: A name from `robust-fe methods`.
        model: A file from train_prior.sh; by default the bundled model, if one is needed.
        **options: Kaldi's options in Kaldi's units (`num_mel_bins=80`, `frame_shift=10`), the
            method's own, and `output="fbank"`. Two defaults differ from Kaldi's:
            `sample_frequency` is that of the audio, and `snip_edges` is false, because Lhotse
            stores no other frame count.
    """

    method: str
    model: str | None
    options: dict[str, Any]

    def __init__(
        self, method: str = "default", model: str | Path | None = None, **options: Any
    ) -> None:
        self.method, self.model = method, str(model) if model else None
        given = options.pop("options", {}) | options  # as dataclasses.replace passes them
        self.options = {
            canonical(name): value.item() if isinstance(value, np.generic) else value
            for name, value in given.items()
            if value is not None
        }

    def at(self, sampling_rate: float) -> dict[str, Any]:
        """The options for audio at this rate."""
        return {"sample_frequency": sampling_rate, "snip_edges": False} | self.options

    def to_dict(self) -> dict[str, Any]:
        """A flat dictionary, for YAML."""
        return {
            "method": self.method,
            **({"model": self.model} if self.model else {}),
            **self.options,
        }

    @staticmethod
    def from_dict(data: Mapping[str, Any]) -> "RobustFeaturesConfig":
        """The inverse of `to_dict`."""
        return RobustFeaturesConfig(**data)


def _any_settings(config: RobustFeaturesConfig) -> Settings:
    """The settings at some rate that suits them, for what does not depend on the rate."""
    if 0 < float(FrameOptions.pick(config.options).frame_shift) < 0.1:
        raise InputError("frame_shift is in milliseconds here, as in Kaldi; write 10, not 0.01")
    try:
        return Settings.resolve(config.method, config.at(16000))
    except InputError:
        return Settings.resolve(config.method, config.at(48000))


@register_extractor
class RobustFeatures(FeatureExtractor):
    """A robust-fe front end.

    Lhotse mixes stored features with the default extractor of the type that they name. So an
    instance is of the subclass, and has the `name`, that says how its columns are laid out.

    Examples:
        >>> extractor = RobustFeatures(RobustFeaturesConfig(method="mfcc"))
        >>> extractor.extract(np.zeros(16000), 16000).shape
        (100, 13)
    """

    name = "robust-fe"
    config_type = RobustFeaturesConfig
    _layout: ClassVar[str] = "energy"
    _default: ClassVar[dict[str, Any]] = {}

    def __new__(cls, config: RobustFeaturesConfig | None = None) -> "RobustFeatures":
        if config is not None and (cls is RobustFeatures or cls in _BY_LAYOUT.values()):
            settings = _any_settings(config)
            kaldi = settings.method.kind == "estimator" or settings.method.name in ("mfcc", "fbank")
            cls = _BY_LAYOUT[stored.layout(settings.config) if kaldi else "other"]
        return object.__new__(cls)

    def __init__(self, config: RobustFeaturesConfig | None = None) -> None:
        super().__init__(config or RobustFeaturesConfig(**self._default))
        self._front_ends: dict[float, FrontEnd] = {}
        self._rate: float | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_front_ends": {}}

    def _front_end(self, sampling_rate: float) -> FrontEnd:
        if sampling_rate not in self._front_ends:
            options = self.config.at(sampling_rate)
            built = FrontEnd(self.config.method, model=self.config.model, **options)
            self._front_ends[sampling_rate] = built
        self._rate = sampling_rate
        return self._front_ends[sampling_rate]

    @property
    def frame_shift(self) -> float:
        """Seconds between frames: a whole number of samples, once the rate is known."""
        frame = FrameOptions.pick(self.config.at(self._rate or 16000))
        known = self._rate or "sample_frequency" in self.config.options
        return frame.hop if known else frame.frame_shift / 1000

    def feature_dim(self, sampling_rate: int) -> int:
        """The number of columns."""
        return self._front_end(sampling_rate).dim

    def extract(self, samples: Array | torch.Tensor, sampling_rate: int, key: str = "") -> Any:
        """Features (T, D) of samples in +-1, shaped (N,) or (channels, N).

        The first channel is taken, and a tensor gives a tensor. `key` seeds the dither.
        """
        if isinstance(samples, torch.Tensor):
            return torch.from_numpy(
                self.extract(samples.detach().cpu().numpy(), sampling_rate, key)
            )
        samples = np.asarray(samples)
        with _THREADS.limit(limits=1, user_api="blas"):  # Lhotse's workers are the parallelism
            mono = samples[0] if samples.ndim == 2 and samples.shape[1] > 1 else samples
            return self._front_end(sampling_rate)(mono, sampling_rate, key=key)

    def extract_batch(
        self, samples: Any, sampling_rate: int, lengths: Sequence[int] | Array | None = None
    ) -> Any:
        """Features of each signal in a list or a padded batch.

        Padding is cut off before extraction, since it would be taken for the noise. The result
        is stacked if the shapes agree, and a list if not; one bare signal gives one matrix.
        """
        listed = isinstance(samples, list | tuple)
        signals = list(samples) if listed or samples.ndim > 1 else [samples]
        if lengths is not None:
            signals = [signal[..., : int(length)] for signal, length in zip(signals, lengths)]
        feats = [self.extract(signal, sampling_rate) for signal in signals]
        if len(feats) == 1 and lengths is None:
            return feats if listed else feats[0]
        if len({each.shape for each in feats}) != 1:
            return feats
        return torch.stack(feats) if isinstance(feats[0], torch.Tensor) else np.stack(feats)

    @classmethod
    def mix(cls, features_a: Array, features_b: Array, energy_scaling_factor_b: float) -> Array:
        """The features of the sum of two signals, the second with its energy scaled."""
        return stored.mix(features_a, features_b, energy_scaling_factor_b, cls._layout)

    @classmethod
    def compute_energy(cls, features: Array) -> float:
        """The total energy, on the scale of 16-bit samples."""
        return stored.total_energy(features, cls._layout)

    @classmethod
    def scale(cls, features: Array, energy_scaling_factor: float) -> Array:
        """The features of the signal with its energy scaled."""
        return stored.scale(features, energy_scaling_factor, cls._layout)


@register_extractor
class _WithC0(RobustFeatures):
    name, _layout, _default = "robust-fe-c0", "c0", {"use_energy": False}


@register_extractor
class _LogMel(RobustFeatures):
    name, _layout, _default = "robust-fe-fbank", "fbank", {"output": "fbank"}


@register_extractor
class _Other(RobustFeatures):
    name, _layout, _default = "robust-fe-other", "other", {"method": "pncc"}


_BY_LAYOUT = {kind._layout: kind for kind in (RobustFeatures, _WithC0, _LogMel, _Other)}
