"""make_mfcc.sh, make_fbank.sh and make_robust_feats.sh."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from robust_fe.cli._steps import configure, output_dirs, parse_step
from robust_fe.frontend import FrontEnd
from robust_fe.kaldi.datadir import DataDir
from robust_fe.kaldi.launch import Launcher
from robust_fe.kaldi.make_feats import FeatureStep
from robust_fe.options import Options, option


@dataclass(frozen=True)
class _StepOptions(Options):
    nj: int = option(4, "Number of jobs", within=(1, 100_000))
    cmd: str = option("run.pl", "How to launch jobs; without Kaldi, run.pl means local cores")
    compress: bool = option(True, "Compress the features, as Kaldi does")
    write_utt2num_frames: bool = option(True, "Write utt2num_frames")
    write_utt2dur: bool = option(True, "Write utt2dur")
    allow_pipes: bool = option(True, "Run the commands in wav.scp; false refuses them")


@dataclass(frozen=True)
class _MfccStepOptions(_StepOptions):
    mfcc_config: str = option("conf/mfcc.conf", "Options of compute-mfcc-feats")


@dataclass(frozen=True)
class _FbankStepOptions(_StepOptions):
    fbank_config: str = option("conf/fbank.conf", "Options of compute-fbank-feats")


@dataclass(frozen=True)
class _RobustStepOptions(_MfccStepOptions):
    method: str = option("default", "The front end; `robust-fe methods` lists them")
    model: str = option("", "A model from train_prior.sh, in place of the bundled one")
    method_config: str = option("", "The method's own options, one --name=value to a line")
    output: str = option("", "mfcc, or fbank for an estimator's log-mel features")
    fbank_config: str = option("", "Read in place of --mfcc-config; implies --output fbank")


def _run(
    options: _StepOptions,
    paths: Sequence[str],
    method: str,
    configs: Sequence[str],
    model: str = "",
    output: str = "",
) -> None:
    launcher = Launcher.parse(options.cmd)
    overrides = ({"output": output} if output else {}) | (
        {} if options.allow_pipes else {"allow_pipes": "false"}
    )
    front_end, inputs, values = configure(
        lambda values: FrontEnd(method, model=model, **values), configs, overrides
    )
    data = DataDir.read(paths[0])
    step = FeatureStep(
        front_end,
        config_file=Path(configs[0]),
        config_sets_shift="frame_shift" in values,
        model=os.path.abspath(model) if model else None,
        inputs=inputs,
        launcher=launcher,
        nj=options.nj,
        compress=options.compress,
        write_utt2num_frames=options.write_utt2num_frames,
        write_utt2dur=options.write_utt2dur,
    )
    problems = step.run(data, *output_dirs(paths))
    if problems.lost:
        print(f"Run utils/fix_data_dir.sh {data.path} to drop them from the other lists")
    if (data.path / "cmvn.scp").exists():
        print(f"{data.path / 'cmvn.scp'} is from earlier features; run compute_cmvn_stats.sh")
    count = len(data.utterances) - len(problems.lost)
    print(f"Succeeded creating {front_end.method.name} features for {data.path} ({count} written)")


def _usage(script: str) -> str:
    return f"steps_py/{script}.sh [options] DATA [LOG_DIR [FEAT_DIR]]"


def make_mfcc(arguments: Sequence[str]) -> None:
    options, paths = parse_step(arguments, _MfccStepOptions, _usage("make_mfcc"), (1, 2, 3))
    _run(options, paths, "mfcc", [options.mfcc_config])


def make_fbank(arguments: Sequence[str]) -> None:
    options, paths = parse_step(arguments, _FbankStepOptions, _usage("make_fbank"), (1, 2, 3))
    _run(options, paths, "fbank", [options.fbank_config])


def make_robust_feats(arguments: Sequence[str]) -> None:
    usage = _usage("make_robust_feats")
    options, paths = parse_step(arguments, _RobustStepOptions, usage, (1, 2, 3))
    output = options.output or ("fbank" if options.fbank_config else "")
    config = options.fbank_config or options.mfcc_config
    if output == "fbank" and config == "conf/mfcc.conf" and os.path.exists("conf/fbank.conf"):
        config = "conf/fbank.conf"
    _run(options, paths, options.method, [config, options.method_config], options.model, output)
