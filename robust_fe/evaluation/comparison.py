"""Train, decode and score one front end after another on the same data."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache as memoised
from pathlib import Path

from robust_fe.arrays import Array
from robust_fe.errors import InputError
from robust_fe.evaluation import recogniser
from robust_fe.evaluation.cache import Cache, Entry, digest
from robust_fe.evaluation.candidates import Candidate
from robust_fe.evaluation.dataset import Dataset
from robust_fe.evaluation.graphs import Inventory, Lexicon
from robust_fe.evaluation.plots import as_spectrum
from robust_fe.evaluation.results import Condition
from robust_fe.evaluation.scoring import Score, count_errors, feature_error
from robust_fe.frontend import FrontEnd
from robust_fe.kaldi.text import read_map, some

MAX_WHOLE_WORDS = 500


def build_inventory(train: Dataset, lexicon: Lexicon | None) -> Inventory:
    """The recogniser's words and states."""
    words = sorted({word for text in train.transcripts.values() for word in text})
    if not words:
        raise InputError(f"{train.data.path / 'text'}: it has no words; add the transcripts")
    if lexicon is None and len(words) > MAX_WHOLE_WORDS:
        raise InputError(f"{len(words)} words are too many for whole-word models; give --lexicon")
    if lexicon is not None and (missing := set(words) - set(lexicon)):
        raise InputError(
            f"{train.data.path / 'text'}: the lexicon lacks {some(missing)}; add them to it"
        )
    return Inventory.build(words, lexicon)


@dataclass(frozen=True, eq=False)
class Comparison:
    """The data and choices that every candidate shares."""

    train: Dataset
    tests: Mapping[Condition, Dataset]
    twins: Mapping[str, Dataset]  # the clean originals, by `Condition.clean_data`
    inventory: Inventory
    design: recogniser.Design
    cache: Cache
    prior_data: Dataset
    adaptation: Dataset | None = None
    bundled: bool = True
    normalisation: str = "mean"
    process_training: bool = True
    seed: int = 0

    def _front_ends(self, candidate: Candidate) -> tuple[FrontEnd, FrontEnd]:
        """The candidate's front end, and the one that gives its clean reference."""
        own = candidate.front_end(
            self.prior_data, self.adaptation, self.cache, bundled=self.bundled
        )
        return own, candidate.stock() if own.method.kind == "estimator" else own

    def _train(self, front_end: FrontEnd) -> Entry:
        feats = self.train.features(front_end, self.cache).by_key
        observed = {key: recogniser.observations(x, self.normalisation) for key, x in feats.items()}
        texts = self.train.transcripts
        return None, vars(recogniser.train(observed, texts, self.inventory, self.design, self.seed))

    def _twin_keys(self, test: Dataset) -> Mapping[str, str]:
        record = test.data.path / "utt2clean"
        return read_map(record) if record.exists() else {}

    def evaluate(self, candidate: Candidate) -> dict[str, Score]:
        """The candidate's score on each test set, by name."""
        front_end, reference = self._front_ends(candidate)
        trained_on = front_end if self.process_training else reference
        design = dataclasses.asdict(self.design)
        model_key = digest(
            *(self.train.features_digest(trained_on), self.train.transcripts, vars(self.inventory)),
            {name: value for name, value in design.items() if name not in ("word_penalty", "beam")},
            *(self.normalisation, self.seed),
        )

        @memoised
        def decoder() -> recogniser.Recogniser:
            _, arrays = self.cache.get("recognisers", model_key, lambda: self._train(trained_on))
            model = recogniser.AcousticModel(**arrays)
            return recogniser.Recogniser(model, self.inventory, self.design)

        @memoised
        def clean_features(name: str) -> Mapping[str, Array]:
            return self.twins[name].features(reference, self.cache).by_key

        def score(condition: Condition, test: Dataset) -> Score:
            def decode() -> Entry:
                feats = test.features(front_end, self.cache)
                heard = {
                    key: decoder()(recogniser.observations(x, self.normalisation))
                    for key, x in feats.by_key.items()
                }
                clean = clean_features(condition.clean_data) if twin else {}
                error = feature_error(
                    (clean[name], feats.by_key[key])
                    for key, name in self._twin_keys(test).items()
                    if name in clean and key in feats.by_key
                )
                return [heard, error, feats.audio_seconds, feats.cpu_seconds], {}

            twin = self.twins.get(condition.clean_data)
            key = digest(
                model_key, design, test.features_digest(front_end), twin and twin.audio_digest
            )
            (heard, *rest), _ = self.cache.get("hypotheses", key, decode)
            texts = test.transcripts
            return Score(
                {key: count_errors(texts[key], heard.get(key, [])) for key in texts}, *rest
            )

        return {each.name: score(each, test) for each, test in self.tests.items()}

    def pictures(self, candidates: Sequence[Candidate]) -> dict[str, Array]:
        """One utterance near 5 dB: its clean twin, then each candidate's view of it."""
        condition = min(self.tests, key=lambda each: abs(99 if each.snr is None else each.snr - 5))
        test, pictures, key = self.tests[condition], {}, ""
        for candidate in candidates:
            front_end, _ = self._front_ends(candidate)
            feats = test.features(front_end, self.cache).by_key
            if not key:
                key = min(feats, key=lambda name: abs(len(feats[name]) - 300))
                if twin := self.twins.get(condition.clean_data):
                    stock = candidate.stock()
                    clean = twin.features(stock, self.cache).by_key
                    if (name := self._twin_keys(test).get(key, key)) in clean:
                        pictures[f"{name}, clean"] = as_spectrum(clean[name], stock.config)
            shown = feats[key]
            if front_end.method.kind == "estimator" or front_end.method.name == "mfcc":
                shown = as_spectrum(shown, front_end.config)
            pictures[f"{key} in {condition.name}: {candidate.label}"] = shown
        return pictures


def name_test_sets(paths: Sequence[Path]) -> list[Condition]:
    """Name each set by as much of the end of its path as tells it from the others."""
    parts = [path.absolute().parts for path in paths]
    if len(set(parts)) < len(parts):
        raise InputError("--test names one directory twice; give each once")
    depth = next(n for n in range(1, 999) if len({each[-n:] for each in parts}) == len(parts))
    return [Condition.read(path, "/".join(each[-depth:])) for path, each in zip(paths, parts)]
