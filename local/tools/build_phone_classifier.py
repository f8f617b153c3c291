"""Rebuild the phone classifiers that guide the networks' training, in about five minutes.

Their labels are model-labelled: the built-in GMM's alignments of AN4 and Mini LibriSpeech, with
CMU's dictionary as pocketsphinx carries it.
"""

import argparse
import sys
from pathlib import Path

import guided_data
import numpy as np
import torch
from torch.nn import functional

from robust_fe import FrontEnd, __version__
from robust_fe.analysis.config import FeatureConfig
from robust_fe.analysis.spectra import Spectra
from robust_fe.arrays import Array
from robust_fe.cli import run
from robust_fe.evaluation import recogniser
from robust_fe.evaluation.graphs import Graph, Inventory, read_lexicon
from robust_fe.evaluation.mixing import read_audio
from robust_fe.guided import phones
from robust_fe.guided.bands import CENTRES, FRAME, band_matrices
from robust_fe.guided.layers import fast_dtype
from robust_fe.kaldi.text import fields, read_lines
from robust_fe.learned.muon import Muon
from robust_fe.priors.mixture import Mixture, fit_mixture
from robust_fe.priors.model import save_model

sys.path.append(str(Path(__file__).resolve().parents[1]))  # for the recipes' helpers
from prepare_an4 import find_root

_STEPS, _BATCH, _FRAMES = 1500, 16, 300
_GAUSSIANS = 6
_WARPS = np.linspace(0.86, 1.14, 15).round(2).tolist()
_AN4_SHARE = 0.3

Labelled = tuple[Array, Array]  # band power (T, B) and states (T,)
Corpora = list[list[Labelled]]


def _transcripts(corpora: Path) -> dict[str, list[str]]:
    texts = {}
    for _, line in read_lines(find_root(corpora / "an4") / "etc" / "an4_train.transcription"):
        *words, name = fields(line.lower())
        texts[name.strip("()")] = [word for word in words if not word.startswith("<")]
    for path in (corpora / "train-clean-5").glob("**/*.trans.txt"):
        for _, line in read_lines(path):
            name, *words = fields(line.lower())
            texts[name] = words
    return texts


def align(corpora: Path) -> tuple[Corpora, int]:
    """The labelled utterances of AN4 and of LibriSpeech, and the number of states."""
    import pocketsphinx

    lexicon = read_lexicon(Path(pocketsphinx.get_model_path("en-us/cmudict-en-us.dict")))
    texts = {k: v for k, v in _transcripts(corpora).items() if all(w in lexicon for w in v)}
    an4, read = (
        [path for path in paths if path.stem in texts]
        for paths in (
            guided_data.an4_files(corpora),
            guided_data.librispeech_files(corpora, "train-clean-5"),
        )
    )
    words = sorted({word for path in an4 + read for word in texts[path.stem]})
    inventory = Inventory.build(words, {word: lexicon[word] for word in words})
    mfcc, observed, power = FrontEnd("mfcc", use_energy=False), {}, {}
    for path in an4 + read:
        samples = read_audio(path)[0]
        observed[path.stem] = recogniser.observations(mfcc.compute(samples, 16000), "mean")
        power[path.stem] = Spectra.of(samples, FeatureConfig(FRAME)).power @ band_matrices(FRAME)[0]
    # The shortest utterances are the easiest for a flat start.
    first = an4 + sorted(read, key=lambda path: len(power[path.stem]))[: len(read) // 3]
    subset = {path.stem: observed[path.stem] for path in first}
    model = recogniser.train(subset, texts, inventory, recogniser.MONOPHONES)

    def labelled(name: str) -> Labelled:
        graph = Graph.transcript(texts[name], inventory, model.stay)
        scores = model.log_likelihoods(model.moments(observed[name]), graph.states)
        states, _, complete = graph.search(scores, 200)
        return power[name], states if complete else np.full(len(scores), -1)

    return [[labelled(path.stem) for path in paths] for paths in (an4, read)], inventory.num_states


def _example(
    corpora: Corpora, bins: int, narrow_share: float, random: np.random.Generator
) -> tuple[torch.Tensor, torch.Tensor]:
    """Floored log-mel (T, 1, bins) and states (T / 2, 1), with another pace, voice and channel."""
    utterances = corpora[random.random() > _AN4_SHARE]
    power, states = utterances[random.integers(len(utterances))]
    steps = (np.arange(_FRAMES) * random.uniform(0.85, 1.18)).astype(int)
    rows = (random.integers(max(len(states) - _FRAMES, 1)) + steps) % len(states)
    power = power[rows].astype(np.float32)
    if random.random() < narrow_share:
        power *= random.uniform(3300, 4100) > CENTRES
    for _ in range(2 * (random.random() < 0.3)):  # early reflections
        power[2:] += random.uniform(0, 0.25) * power[:-2]
    mel = torch.from_numpy(power)[:, None] @ phones.filters(bins, random.choice(_WARPS))
    log_mel = torch.log(mel + phones.floor_under(mel, random.uniform(34, 46)))
    return log_mel, torch.from_numpy(states[rows][::2, None])


def _batch(
    corpora: Corpora, bins: int, narrow_share: float, random: np.random.Generator
) -> tuple[torch.Tensor, torch.Tensor]:
    log_mel, states = zip(*(_example(corpora, bins, narrow_share, random) for _ in range(_BATCH)))
    return torch.cat(log_mel, dim=1), torch.cat(states, dim=1)


def _mask(log_mel: torch.Tensor, random: np.random.Generator) -> None:
    """Hide a few bins and frames of each example, so that it cannot be learnt by heart."""
    for example in log_mel.unbind(dim=1):
        mean, start = example.mean(dim=0), random.integers(example.shape[1])
        bins = slice(start, start + random.integers(6))
        example[:, bins] = mean[bins]
        for start in random.integers(len(example), size=3):
            example[start : start + random.integers(5)] = mean


def train_network(corpora: Corpora, states: int, *, teacher: bool) -> dict[str, Array]:
    """The teacher or the small listener, by cross-entropy."""
    random, dtype = np.random.default_rng(0), fast_dtype()
    start = phones.initial_weights(teacher, states, random)
    weights = {
        n: torch.tensor(a, dtype=torch.float32, requires_grad=True) for n, a in start.items()
    }
    matrices = [weights["first"], weights["blocks"]]
    others = [weight for name, weight in weights.items() if name not in ("first", "blocks")]
    optimisers = {
        Muon(matrices, 0.02, stacked=matrices[1:], dtype=dtype): 0.02,
        torch.optim.Adam(others): 0.003,
    }
    bins = phones.TEACHER_BINS if teacher else phones.LISTENER_BINS
    logits = phones.teacher_logits if teacher else phones.listener_logits
    for step in range(_STEPS):
        log_mel, labels = _batch(corpora, bins, 0.2, random)
        if teacher:
            _mask(log_mel, random)
        scores = logits(log_mel, {name: weight.to(dtype) for name, weight in weights.items()})
        loss = functional.cross_entropy(scores.flatten(0, 1), labels.flatten(), ignore_index=-1)
        loss.backward()
        for optimiser, size in optimisers.items():
            optimiser.param_groups[0]["lr"] = size * min((step + 1) / 30, 1 - step / _STEPS)
            optimiser.step()
            optimiser.zero_grad()
        if step % 500 == 499:
            right = (scores.argmax(dim=-1) == labels).float().mean()
            print(f"step {step + 1}: loss {loss.item():.2f}, {right:.0%} right", flush=True)
    return {name: weight.detach().numpy() for name, weight in weights.items()}


def fit_gaussians(corpora: Corpora, states: int) -> dict[str, Array]:
    """A mixture for each state, for audio at 16 kHz and at 8 kHz, and the states' priors."""
    random, arrays = np.random.default_rng(0), {}
    for name, narrow_share in (("wide", 0), ("narrow", 1)):
        batches = [_batch(corpora, phones.LISTENER_BINS, narrow_share, random) for _ in range(150)]
        feats = torch.cat([phones.observations(x).flatten(0, 1) for x, _ in batches]).numpy()
        labels = torch.cat([y[phones.EDGE : -phones.EDGE].flatten() for _, y in batches]).numpy()
        scale, rows = feats.std(axis=0), []
        for state in range(states):
            own = feats[labels == state] / scale
            own = own if len(own) >= 10 * _GAUSSIANS else feats[::100] / scale
            fitted = fit_mixture(own, _GAUSSIANS, iterations=15, floor=0.02, seed=0)
            unscaled = Mixture(fitted.weights, fitted.means * scale, fitted.variances * scale**2)
            rows.append(unscaled.coefficients())
        arrays[name] = np.stack(rows, axis=1)
    counts = np.bincount(labels[labels >= 0], minlength=states) + 1
    return arrays | {"log_priors": np.log(counts / counts.sum())}


def build(corpora: Path) -> None:
    """Align, train, and write the bundled files."""
    torch.set_num_threads(1)
    header = {"kind": "phone-classifier", "analysis": {}, "options": {}, "version": __version__}
    header["training_data"] = "AN4 training set (CMU); Mini LibriSpeech; model-labelled"
    labelled = align(corpora)
    save_model(phones.GAUSSIANS, header, fit_gaussians(*labelled))
    for path, teacher in ((phones.TEACHER, True), (phones.LISTENER, False)):
        save_model(path, header, train_network(*labelled, teacher=teacher), dtype=np.float16)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpora", type=Path, help="folder that holds an4/, read/, train-clean-5/")
    args = parser.parse_args()
    sys.exit(run(parser.prog, lambda: build(args.corpora)))
