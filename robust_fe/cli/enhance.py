"""`robust-fe enhance`: audio in, audio with less noise out."""

import os
import sys
from collections.abc import Sequence
from dataclasses import dataclass

from robust_fe.enhancement import EnhanceOptions, Enhancer
from robust_fe.errors import InputError
from robust_fe.kaldi.audio import open_recording
from robust_fe.kaldi.config import parse_command_line
from robust_fe.kaldi.enhanced_audio import BITS, container_for, write_enhanced
from robust_fe.options import Options, option

_USAGE = """Usage: robust-fe enhance [--name=value ...] IN OUT

IN is an audio file, `-`, or anything else that wav.scp may hold.
OUT is a .wav or .flac file, or `-` for WAV on standard output."""


@dataclass(frozen=True)
class _CommandOptions(Options):
    method: str = option("default", "The estimator; `robust-fe methods` lists them")
    model: str = option("", "A model from train_prior.sh, in place of the bundled one")
    preset: str = option("", "A named group of the method's options")
    channel: int = option(-1, "The only channel to keep, from 0; -1 for all", within=(-1, 1023))
    encoding: str = option("pcm16", "Of OUT; Kaldi reads only the first", choices=tuple(BITS))
    allow_pipes: bool = option(True, "Run IN or OUT if it is a command; false refuses it")


def main(arguments: Sequence[str]) -> None:
    if "--help" in arguments or "-h" in arguments:
        print(f"{_USAGE}\n\n{_CommandOptions.usage()}\n{EnhanceOptions.usage()}\n")
        print("`robust-fe methods NAME` lists a method's own options; --config=FILE reads more.")
        return
    values, paths = parse_command_line(arguments)
    if len(paths) != 2 or not all(paths):
        raise InputError(f"expected IN and OUT, and options as --name=value\n{_USAGE}")
    options, (source, target) = _CommandOptions.pick(values), paths
    rest = {name: value for name, value in values.items() if name not in options.names()}
    enhancer = Enhancer(options.method, model=options.model, preset=options.preset, **rest)
    container_for(target, options.encoding)  # refuse it before any work is done
    if os.path.isfile(source) and os.path.isfile(target) and os.path.samefile(source, target):
        raise InputError(f"{target}: this would replace the original; give another name")
    if (source == "-" and sys.stdin.isatty()) or (target == "-" and sys.stdout.isatty()):
        raise InputError("`-` is the terminal here; use a pipe, or give the name of a file")
    with open_recording(source, allow_pipes=options.allow_pipes) as recording:
        write_enhanced(
            enhancer,
            recording,
            target,
            channel=options.channel,
            encoding=options.encoding,
            allow_pipes=options.allow_pipes,
        )
        for warning in recording.warnings:
            print(f"WARNING: {warning}", file=sys.stderr)
