"""Splitting a data directory into jobs, skipping those already done, and running the rest."""

import contextlib
import dataclasses
import hashlib
import json
import os
import shutil
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import robust_fe
from robust_fe.errors import InputError
from robust_fe.files import stamp
from robust_fe.frontend import FrontEnd
from robust_fe.kaldi.archives import ArchiveSet
from robust_fe.kaldi.datadir import Utterance
from robust_fe.kaldi.job import Plan, Result
from robust_fe.kaldi.launch import Launcher, split_evenly
from robust_fe.kaldi.pitch import Pitch
from robust_fe.kaldi.streams import is_pipe, split_offset
from robust_fe.kaldi.utterances import InputOptions

_PACKAGE = Path(robust_fe.__file__).absolute().parent


def fingerprint(settings: object, utterances: Sequence[Utterance], *, trust_pipes: bool) -> str:
    """A digest that changes with the settings, the lists or any audio file.

    What a command will write cannot be known, so a list with one never matches, unless
    `trust_pipes` lets its text stand for its output.
    """
    digest = hashlib.sha256(json.dumps([settings, utterances], sort_keys=True).encode())
    for source in dict.fromkeys(utterance.source for utterance in utterances):
        if not is_pipe(source):
            digest.update(repr(stamp(split_offset(source)[0])).encode())
        elif not trust_pipes:
            return os.urandom(32).hex()
    return digest.hexdigest()


@contextlib.contextmanager
def _progress(folder: Path, total: int, done: int) -> Iterator[Callable[[], None]]:
    """Yield a function that redraws a progress bar, if there is a terminal to draw it on."""
    if not sys.stderr.isatty():
        yield lambda: None
        return
    from tqdm import tqdm

    counts: dict[Path, int] = {}
    due = 0.0

    def tick() -> None:
        nonlocal due
        if time.monotonic() > due:
            due = time.monotonic() + 0.25
            for path in folder.glob("*.progress"):
                with contextlib.suppress(OSError, ValueError):
                    counts[path] = int(path.read_text())
            bar.update(done + sum(counts.values()) - bar.n)

    with tqdm(total=total, initial=done, unit="utt", leave=False) as bar:
        yield tick


@dataclass(frozen=True)
class Extraction:
    """How to make features, and where they go."""

    front_end: FrontEnd
    model: str | None
    inputs: InputOptions
    compress: bool
    launcher: Launcher
    archives: ArchiveSet
    log_stem: Path
    pitch: Pitch | None = None

    def result_path(self, job: int) -> Path:
        """Where a job records that it has finished."""
        return self.archives.state / f"result.{job}.json"

    def _plans(self, utterances: Sequence[Utterance], jobs: int) -> dict[int, Plan]:
        shared = (self.front_end.provenance(), self.model, vars(self.inputs), self.compress)
        pitch = vars(self.pitch) if self.pitch else None
        code = sorted(stamp(path) for path in _PACKAGE.rglob("*.py"))
        return {
            job: Plan(
                *shared,
                list(utterances[block]),
                fingerprint([shared, pitch, code], utterances[block], trust_pipes=False),
                str(self.archives.staged(job)),
                str(self.result_path(job)),
                os.getpid() if self.launcher.on_this_machine else None,
                pitch,
            )
            for job, block in enumerate(split_evenly(len(utterances), jobs), 1)
        }

    def _finished(self, plans: dict[int, Plan]) -> dict[int, Result]:
        results = {job: Result.load(Path(p.result), p.fingerprint) for job, p in plans.items()}
        return {job: result for job, result in results.items() if result}

    def is_published(self, utterances: Sequence[Utterance], jobs: int) -> bool:
        """Whether the final archives already hold just what `run` would write."""
        results = self._finished(self._plans(utterances, jobs))
        return len(results) == jobs and all(
            not done.lost and Path(done.archive) == self.archives.final(job)
            for job, done in results.items()
        )

    def _sweep(self, results: dict[int, Result]) -> None:
        self.archives.sweep([Path(result.archive) for result in results.values()])

    def _failure(self, jobs: Sequence[int]) -> InputError:
        log = Path(f"{self.log_stem}.{jobs[0]}.log")
        lines = log.read_text(errors="replace").splitlines() if log.exists() else []
        said = [line for line in lines if not line.startswith("#")][-1:]
        return InputError(
            f"{len(jobs)} job(s) failed; see {log}, which ends: {''.join(said) or '(nothing)'}\n"
            "Any earlier features are unchanged. Run the step again to redo the failed jobs."
        )

    def run(self, utterances: Sequence[Utterance], jobs: int) -> dict[int, Result]:
        """Every job's result. The archives are still to be published."""
        plans = self._plans(utterances, jobs)
        # A job that lost utterances is redone, in case the fault has passed.
        results = {job: done for job, done in self._finished(plans).items() if not done.lost}
        self._sweep(results)
        for old in self.archives.state.glob("run-*"):
            shutil.rmtree(old, ignore_errors=True)
        if results:
            print(f"{len(results)} of {jobs} job(s) had finished and are kept")
        if len(results) == jobs:
            return results
        scratch = self.archives.state / f"run-{os.urandom(4).hex()}"
        command = [sys.executable, str(_PACKAGE / "__main__.py"), "run-job", str(scratch)]
        try:
            for job in plans.keys() - results.keys():
                self.result_path(job).unlink(missing_ok=True)
                plans[job].save(scratch / f"{job}.json")
            done = sum(len(result.rows) for result in results.values())
            with _progress(scratch, len(utterances), done) as tick:
                launched = self.launcher.run(command, jobs, self.log_stem, scratch, tick)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
            results = self._finished(plans)
            self._sweep(results)
        if len(results) < jobs or not launched:
            raise self._failure(sorted(plans.keys() - results.keys()) or [1])
        return results

    def settle(self, results: dict[int, Result]) -> None:
        """Note that the results' archives now have their final names."""
        for job, result in results.items():
            moved = dataclasses.replace(result, archive=str(self.archives.final(job)))
            moved.save(self.result_path(job))
        self.archives.sweep()
