"""Rebuild the bundled models, from AN4's training set and a sample of LibriSpeech.

The speech is one utterance from each speaker of LibriSpeech's train-clean-100. No model sees
FSDD or any test speech, and the only noise used is that which the benchmark allows in training.
Networks other than `learned` have scripts of their own.
"""

import argparse
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from prepare_an4 import audio_paths, find_root
from prepare_conditions import training_noises

from robust_fe import FrontEnd
from robust_fe.arrays import Array
from robust_fe.cli import run
from robust_fe.errors import InputError
from robust_fe.evaluation.mixing import audio_files, read_audio
from robust_fe.methods import all_methods, get_method
from robust_fe.methods.sldm import train_noise
from robust_fe.priors.catalogue import bundled_path, supplement_path
from robust_fe.priors.fit import required_prior, train_model
from robust_fe.priors.model import load_model, save_model
from robust_fe.priors.training import Recordings, TrainingData
from robust_fe.settings import Settings

# Kaldi's default filters, the same with 40 bins, and those of its mfcc_hires.conf files.
BANKS: dict[int, list[dict[str, float]]] = {
    8000: [{}, {"num_mel_bins": 40}, {"num_mel_bins": 40, "low_freq": 40, "high_freq": -200}],
    16000: [{}, {"num_mel_bins": 40}, {"num_mel_bins": 40, "high_freq": -400}],
}
# The steps of each round of the network's training. Bundled models are cached when first read,
# so in a run of both rates every later round continues from the first round at 8 kHz.
NETWORK_ROUNDS = {8000: (6000, 10000), 16000: (1500,)}
SPEECH = "AN4 training set (CMU); LibriSpeech train-clean-100, one utterance a speaker"
NOISE = "; the benchmark's training noises"


def buildable() -> list[str]:
    """The methods whose bundled models this script makes."""
    return ["learned"] + [
        method.name
        for method in all_methods()
        if method.prior and not method.prior.needs and method.prior.settings is None
    ]


def _speech_files(an4: Path, librispeech: Path) -> list[Path]:
    first: dict[str, Path] = {}
    for path in audio_files(librispeech):
        first.setdefault(path.stem.split("-")[0], path)
    return audio_paths(find_root(an4), "train") + [first[speaker] for speaker in sorted(first)]


def _narrowband_network() -> Mapping[str, Array]:
    model = FrontEnd("learned", sample_frequency=8000).model
    assert model is not None
    return model.arrays


def _build_network(rate: int, clean: Recordings, noise: Recordings) -> None:
    for seed, steps in enumerate(NETWORK_ROUNDS[rate]):
        options = {"sample_frequency": rate, "steps": steps, "seed": seed}
        settings = Settings.resolve("learned", options)
        start = _narrowband_network() if seed or rate > 8000 else None
        data = TrainingData(settings.config, clean, noise=noise, start=start)
        path = bundled_path(required_prior(settings), settings.config)
        train_model(settings, data, path, SPEECH + NOISE)
        print(f"{path.name}, round {seed + 1}", flush=True)


def build(corpora: Path, names: Sequence[str], rates: Sequence[int], banks: int) -> None:
    """Train each kind of model that the methods need, for each bank."""
    methods = [get_method(name) for name in names]
    if others := [method.name for method in methods if method.name not in buildable()]:
        raise InputError(f"this script does not build {others[0]}; use {', '.join(buildable())}")
    files, done = _speech_files(corpora / "an4", corpora / "librispeech"), set()
    for rate in rates:
        clean = [(path.stem, read_audio(path, rate)[0]) for path in files]
        noise = [(each.name, each.samples(rate)[1]) for each in training_noises(corpora / "noise")]
        if any(method.name == "learned" for method in methods):
            _build_network(rate, clean, noise)
        for bank in BANKS[rate][:banks]:
            for method in (each for each in methods if each.name != "learned"):
                settings = Settings.resolve(method.name, {"sample_frequency": rate, **bank})
                prior = required_prior(settings)
                path = bundled_path(prior, settings.config)
                if path not in done:
                    data = TrainingData(settings.config, clean, noise=noise)
                    sources = SPEECH + NOISE * ("noise_data" in prior.takes)
                    train_model(settings, data, path, sources)
                    done.add(path)
                    print(path.name, flush=True)


def build_supplements(corpora: Path, rates: Sequence[int], banks: int) -> None:
    """Write the converged V beside each bundled sldm model, and leave those as they are."""
    for rate in rates:
        noise = [(each.name, each.samples(rate)[1]) for each in training_noises(corpora / "noise")]
        for bank in BANKS[rate][:banks]:
            settings = Settings.resolve("sldm", {"sample_frequency": rate, **bank})
            path = bundled_path(required_prior(settings), settings.config)
            drift = train_noise(TrainingData(settings.config, (), noise=noise), 0)["settled_drift"]
            save_model(supplement_path(path), load_model(path).header, {"settled_drift": drift})
            print(supplement_path(path).name, flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpora", type=Path, help="folder that holds an4/, librispeech/, noise/")
    parser.add_argument("--methods", default=",".join(buildable()), help="comma-separated")
    parser.add_argument("--rates", type=int, nargs="+", default=list(BANKS), choices=list(BANKS))
    parser.add_argument("--banks", type=int, default=3, help="1 builds only the default filters")
    parser.add_argument("--supplements", action="store_true", help="only sldm's converged V")
    args = parser.parse_args()
    if args.supplements:
        sys.exit(run(parser.prog, lambda: build_supplements(args.corpora, args.rates, args.banks)))
    names = args.methods.split(",")
    sys.exit(run(parser.prog, lambda: build(args.corpora, names, args.rates, args.banks)))
