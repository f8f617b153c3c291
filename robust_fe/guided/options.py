"""The options of `guided` and `live`, which extraction and training both read."""

from dataclasses import dataclass

from robust_fe.options import Options, option
from robust_fe.pauses.floor import FloorOptions, floor_depth, floor_texture, gate_threshold

PRETRAINED = {"gentle": True, "add_back": 0.2, "floor": 0.0}
"""The preset for large recognisers that others trained."""


@dataclass(frozen=True)
class NetworkOptions(Options):
    """What both methods ask of the network and of its training."""

    restore: bool = option(True, "Estimate the speech in bands that the recording lacks")
    gentle: bool = option(False, "Use the output that was trained for pretrained recognisers")
    add_back: float = option(0.0, "Share of the input's amplitude to mix back in", within=(0, 1))
    steps: int = option(2000, "Training steps", within=(1, 1e8), training=True)
    batch: int = option(16, "Examples of 3.2 s in each step", within=(1, 1024), training=True)
    width: int = option(256, "Units in the trunk of a new network", within=(8, 1024), training=True)
    learning_rate: float = option(0.01, "Peak step size", within=(0, 1), training=True)
    train_floor: float = option(
        38.0, "Errors this many dB below the speech do not count", within=(1, 200), training=True
    )
    cepstral_weight: float = option(
        1.0, "Weight of cepstra and their slopes in the loss", within=(0, 100), training=True
    )
    phone_weight: float = option(
        6.0, "Weight of the small phone classifier in the loss", within=(0, 100), training=True
    )
    gaussian_weight: float = option(
        4.0, "Weight of the Gaussian phone classifier in the loss", within=(0, 100), training=True
    )
    guess_weight: float = option(
        6.0, "Weight of the trunk's own guess at the phones", within=(0, 100), training=True
    )
    seed: int = option(0, "Random seed", within=(0, 2**31), training=True)


@dataclass(frozen=True)
class GuidedOptions(NetworkOptions, FloorOptions):
    """Options of `guided`."""

    floor: float = floor_depth(43.0)
    floor_texture: float = floor_texture(0.5)
    gate: float = gate_threshold(0.0)
    level_talkers: bool = option(True, "Raise a talker who is far quieter than another")


@dataclass(frozen=True)
class LiveOptions(NetworkOptions):
    """Options of `live`."""

    floor: float = option(43.0, "Floor, in dB below the recent speech; 0 for none", within=(0, 200))
    floor_texture: float = floor_texture(0.5)
