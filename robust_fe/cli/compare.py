"""`robust-fe compare`: which front end makes the fewest word errors on this data?"""

import argparse
import dataclasses
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits
from tqdm import tqdm

from robust_fe import __version__
from robust_fe.cli._steps import configure
from robust_fe.errors import InputError
from robust_fe.evaluation import recogniser
from robust_fe.evaluation.cache import Cache
from robust_fe.evaluation.candidates import Candidate
from robust_fe.evaluation.comparison import Comparison, build_inventory, name_test_sets
from robust_fe.evaluation.dataset import Dataset
from robust_fe.evaluation.graphs import read_lexicon
from robust_fe.evaluation.report import write_report
from robust_fe.evaluation.results import Results
from robust_fe.evaluation.scoring import Score
from robust_fe.files import locked
from robust_fe.kaldi.launch import available_cores
from robust_fe.kaldi.utterances import InputOptions, Problems, read_utterances


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="robust-fe compare", description=__doc__)
    add = parser.add_argument
    add("--train", type=Path, required=True, metavar="DATA", help="data directory to train on")
    add("--test", type=Path, required=True, nargs="+", action="extend", metavar="DATA")
    add("--out", type=Path, required=True, metavar="DIR", help="for the results and the cache")
    add("--cache", type=Path, metavar="DIR", help="a cache to share between runs (OUT/cache)")
    add("--methods", default="mfcc,default", help="such as mfcc,vts,vts:order=0 (%(default)s)")
    add("--mfcc-config", metavar="FILE", help="(conf/mfcc.conf, else defaults at the audio's rate)")
    add("--lexicon", type=Path, metavar="FILE", help="train monophones, not whole words")
    add("--priors", choices=("bundled", "corpus"), default="bundled", help="(%(default)s)")
    add("--prior-data", type=Path, metavar="DATA", help="clean speech for priors (--train)")
    add("--adapt", type=Path, metavar="DATA", help="noisy speech, for methods that learn from it")
    add("--normalisation", choices=recogniser.NORMALISATIONS, default="mean", help="(%(default)s)")
    add(
        "--process-training",
        choices=("true", "false"),
        default="true",
        help="false trains on stock features, and runs estimators on the tests only (%(default)s)",
    )
    add("--word-penalty", type=float, help="the decoder's cost of a word, in nats")
    add("--seed", type=int, default=0, help="seeds the recogniser's training")
    add("--nj", type=int, default=available_cores(), help="methods to run at once")
    add("--allow-pipes", choices=("true", "false"), default="true", help="run wav.scp commands")
    add("--note", default="", help="a remark for the report")
    return parser


def _rate_of(train: Dataset) -> int:
    problems = Problems()
    for _, audio in read_utterances(train.data.utterances, train.inputs, problems):
        return audio.recording.rate
    problems.require_most(len(train.data.utterances), train.data.path)
    raise AssertionError("no utterance was read, yet none was lost")


def _plan(args: argparse.Namespace) -> tuple[Comparison, list[Candidate]]:
    labels = list(dict.fromkeys(filter(None, args.methods.replace(" ", "").split(","))))
    if not labels or args.nj < 1 or args.seed < 0 or not abs(args.word_penalty or 0) < 1e4:
        raise InputError("give at least one method and one job, and a sensible seed and penalty")
    config = args.mfcc_config or ("conf/mfcc.conf" if os.path.exists("conf/mfcc.conf") else "")
    values: dict[str, Any]
    inputs: InputOptions
    values, inputs, _ = configure(dict, [config], {"allow_pipes": args.allow_pipes})
    train = Dataset.read(args.train, inputs)
    values = values if config else {"sample_frequency": _rate_of(train)}
    candidates = [Candidate.parse(label, values) for label in labels]
    conditions = name_test_sets(args.test)
    tests = {each: Dataset.read(path, inputs) for each, path in zip(conditions, args.test)}
    for test in tests.values():
        if not any(test.transcripts.values()):
            raise InputError(f"{test.data.path / 'text'}: it has no words; add the transcripts")
    originals = {each.clean_data for each in conditions if each.clean_data}
    design = recogniser.MONOPHONES if args.lexicon else recogniser.WHOLE_WORDS
    if args.word_penalty is not None:
        design = dataclasses.replace(design, word_penalty=args.word_penalty)
    comparison = Comparison(
        train,
        tests,
        {p: Dataset.read(Path(p), inputs) for p in originals if Path(p, "wav.scp").exists()},
        build_inventory(train, read_lexicon(args.lexicon) if args.lexicon else None),
        design,
        Cache(args.cache or args.out / "cache"),
        prior_data=Dataset.read(args.prior_data, inputs) if args.prior_data else train,
        adaptation=Dataset.read(args.adapt, inputs) if args.adapt else None,
        bundled=args.priors == "bundled",
        normalisation=args.normalisation,
        process_training=args.process_training == "true",
        seed=args.seed,
    )
    return comparison, candidates


def _start_worker() -> None:
    """Leave Ctrl-C to the parent, and end when it does, however that happens."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threadpool_limits(1)

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


def _evaluate(
    comparison: Comparison, candidates: Sequence[Candidate], jobs: int
) -> Iterator[dict[str, Score]]:
    if min(jobs, len(candidates)) == 1:
        yield from map(comparison.evaluate, candidates)
        return
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(min(jobs, len(candidates)), context, _start_worker) as pool:
        try:
            yield from pool.map(comparison.evaluate, candidates)
        except BaseException as error:
            for worker in multiprocessing.active_children():
                worker.kill()
            if isinstance(error, BrokenProcessPool):
                raise InputError("a worker was killed; run again with a lower --nj") from None
            raise


def main(arguments: Sequence[str]) -> None:
    args = _parser().parse_args(arguments)
    comparison, candidates = _plan(args)
    results = Results(list(comparison.tests), note=args.note)
    args.out.mkdir(parents=True, exist_ok=True)
    with locked(args.out):
        scores = _evaluate(comparison, candidates, args.nj)
        bar = tqdm(scores, total=len(candidates), unit="method", leave=False, disable=None)
        results.scores = {each.label: score for score, each in zip(bar, candidates)}
        results.pictures = comparison.pictures(candidates)
        models = "monophones" if args.lexicon else "whole words"
        results.setup = {
            "Training data": str(args.train),
            "Recogniser": f"built in, {models}, word penalty {comparison.design.word_penalty:g}",
            "Normalisation": f"{args.normalisation}, by utterance",
            "Priors": args.priors,
            "Estimators process training data": args.process_training,
            "robust-fe": __version__,
        }
        sys.stdout.write(write_report(results, args.out) + "\n")
