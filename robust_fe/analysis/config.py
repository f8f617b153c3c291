"""The options of compute-mfcc-feats and compute-fbank-feats, with Kaldi's names and defaults."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from robust_fe.errors import InputError
from robust_fe.options import Options, option

WINDOWS = ("povey", "hamming", "hanning", "rectangular", "sine", "blackman")
MAX_WINDOW = 16384


@dataclass(frozen=True)
class FrameOptions(Options):
    """How samples become windowed frames."""

    sample_frequency: float = option(16000.0, "Sampling rate in Hz", within=(100, 768000))
    frame_length: float = option(25.0, "Window length in ms", within=(0.01, 2000))
    frame_shift: float = option(10.0, "Window shift in ms", within=(0.01, 2000))
    snip_edges: bool = option(True, "Keep only frames that fit; false mirrors the ends")
    round_to_power_of_two: bool = option(True, "Zero-pad the window to a power of two")
    dither: float = option(1.0, "Deviation of added noise, in 16-bit steps", within=(0, 32768))
    remove_dc_offset: bool = option(True, "Subtract each frame's mean")
    preemphasis_coefficient: float = option(0.97, "Pre-emphasis", within=(0, 1))
    window_type: str = option("povey", "Window", choices=WINDOWS)
    blackman_coeff: float = option(0.42, "Constant of the Blackman window", within=(0, 1))
    allow_downsample: bool = option(False, "Resample audio that has a higher rate")
    allow_upsample: bool = option(False, "Resample audio that has a lower rate")
    max_feature_vectors: int = option(-1, "Accepted and unused, as in Kaldi's offline tools")

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 2 <= self.length <= MAX_WINDOW or self.shift < 1:
            raise InputError(
                f"--frame-length={self.frame_length:g} and --frame-shift={self.frame_shift:g} give "
                f"{self.length} and {self.shift} samples; both are in ms, and a window needs "
                f"2 to {MAX_WINDOW} samples"
            )
        if self.fft_size % 2:
            raise InputError(
                f"a window of {self.length} samples gives an odd FFT length; "
                "change --frame-length or use --round-to-power-of-two=true"
            )

    def _samples(self, milliseconds: float) -> int:
        # Kaldi holds options in float32, multiplies in double and truncates.
        rate, span = float(np.float32(self.sample_frequency)), float(np.float32(milliseconds))
        return int(rate * 0.001 * span)

    @cached_property
    def length(self) -> int:
        """Samples per window, L."""
        return self._samples(self.frame_length)

    @cached_property
    def shift(self) -> int:
        """Samples from one window to the next."""
        return self._samples(self.frame_shift)

    @property
    def origin(self) -> int:
        """The sample at which the first window starts; negative if the edges are mirrored."""
        return 0 if self.snip_edges else self.shift // 2 - self.length // 2

    @property
    def hop(self) -> float:
        """Seconds from one window to the next."""
        return self.shift / self.sample_frequency

    @cached_property
    def fft_size(self) -> int:
        """The padded window length."""
        return 1 << (self.length - 1).bit_length() if self.round_to_power_of_two else self.length

    def num_frames(self, num_samples: int) -> int:
        """Frames in a signal of this length."""
        if self.snip_edges:
            return max(0, 1 + (num_samples - self.length) // self.shift)
        return (num_samples + self.shift // 2) // self.shift


@dataclass(frozen=True)
class MelOptions(Options):
    """The mel filter bank."""

    num_mel_bins: int = option(23, "Number of triangular filters", within=(3, 1024))
    low_freq: float = option(20.0, "Lower edge in Hz", within=(0, 384000))
    high_freq: float = option(0.0, "Upper edge in Hz; if not positive, added to Nyquist")
    vtln_warp: float = option(1.0, "VTLN warp factor, unless a map gives it", within=(0.1, 10))
    vtln_low: float = option(100.0, "Lower knee of the VTLN warp in Hz")
    vtln_high: float = option(-500.0, "Upper knee in Hz; if negative, added to Nyquist")
    debug_mel: bool = option(False, "Log the filter weights")

    def upper_edge(self, rate: float) -> float:
        """The top of the last filter in Hz."""
        return self.high_freq if self.high_freq > 0 else rate / 2 + self.high_freq


@dataclass(frozen=True)
class OutputOptions(Options):
    """What MFCC and filter-bank output have in common."""

    use_energy: bool = option(True, "Put log energy in place of C0")
    raw_energy: bool = option(True, "Take the energy before pre-emphasis and windowing")
    energy_floor: float = option(0.0, "Floor under the energy, if positive")
    htk_compat: bool = option(False, "Put energy or C0 last, and scale C0 as HTK does")
    subtract_mean: bool = option(False, "Subtract each utterance's mean")


@dataclass(frozen=True)
class MfccOptions(OutputOptions):
    """Cepstral output."""

    num_ceps: int = option(13, "Number of cepstra, C0 included", within=(1, 1024))
    cepstral_lifter: float = option(22.0, "Lifter constant; 0 for none", within=(0, 1e4))


@dataclass(frozen=True)
class FbankOptions(OutputOptions):
    """Filter-bank output."""

    use_energy: bool = option(False, "Add a column of log energy")
    use_log_fbank: bool = option(True, "Take the logarithm of the filter outputs")
    use_power: bool = option(True, "Filter the power spectrum; false filters the magnitude")


OUTPUTS: dict[str, type[MfccOptions] | type[FbankOptions]] = {
    "mfcc": MfccOptions,
    "fbank": FbankOptions,
}


@dataclass(frozen=True)
class FeatureConfig:
    """All that a Kaldi mfcc.conf or fbank.conf says about the features."""

    frame: FrameOptions = field(default_factory=FrameOptions)
    mel: MelOptions = field(default_factory=MelOptions)
    output: MfccOptions | FbankOptions = field(default_factory=MfccOptions)

    def __post_init__(self) -> None:
        if isinstance(self.output, MfccOptions) and self.output.num_ceps > self.mel.num_mel_bins:
            raise InputError(
                f"--num-ceps={self.output.num_ceps} exceeds --num-mel-bins="
                f"{self.mel.num_mel_bins}; lower the first or raise the second"
            )

    @classmethod
    def pick(cls, values: Mapping[str, Any], output: str = "mfcc") -> "FeatureConfig":
        """Build the config from those `values` that belong to it."""
        return cls(FrameOptions.pick(values), MelOptions.pick(values), OUTPUTS[output].pick(values))

    @property
    def cepstral(self) -> MfccOptions:
        """The output options, for a method that gives only cepstra."""
        if not isinstance(self.output, MfccOptions):
            raise InputError("this method gives cepstra only; leave out --output=fbank")
        return self.output

    @property
    def dim(self) -> int:
        """Columns of the features that Kaldi would write."""
        if isinstance(self.output, MfccOptions):
            return self.output.num_ceps
        return self.mel.num_mel_bins + self.output.use_energy

    def analysis_settings(self) -> dict[str, Any]:
        """The settings that shape log-mel values, and so a model of them."""
        return {
            "sample_frequency": self.frame.sample_frequency,
            "num_mel_bins": self.mel.num_mel_bins,
            "low_freq": self.mel.low_freq,
            "high_freq": self.mel.upper_edge(self.frame.sample_frequency),
            "frame_length": self.frame.frame_length,
            "frame_shift": self.frame.frame_shift,
            "window_type": self.frame.window_type,
            "preemphasis_coefficient": self.frame.preemphasis_coefficient,
        }
