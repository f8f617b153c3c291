"""Noisy copies of a data directory, with a record of how each utterance was made."""

import io
import json
import re
import wave
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from robust_fe.arrays import Array
from robust_fe.errors import InputError
from robust_fe.evaluation.mixing import Noise, noise_at, seeded, through_channel, to_16_bits
from robust_fe.evaluation.speech_level import active_power
from robust_fe.files import replacing, write_all
from robust_fe.kaldi.datadir import DataDir, write_data_dir
from robust_fe.kaldi.text import fields, read_map
from robust_fe.kaldi.utterances import InputOptions, Problems, read_utterances

RECORD = "mixing.json"
_MADE_FROM_AUDIO = ("feats.scp", "cmvn.scp", "utt2num_frames", "utt2dur", "reco2dur", "segments")
_BY_UTTERANCE, _BY_SPEAKER = ("text", "utt2warp", "utt2lang"), ("spk2gender", "spk2warp")

Condition = tuple[Noise, float | None]
"""A noise and its SNR in dB; None leaves the speech clean."""


@dataclass(frozen=True)
class NoisyCopy:
    """One data directory to make. Several conditions are dealt evenly over its utterances."""

    path: Path
    conditions: Sequence[Condition]
    channel: str = "none"
    group: str = ""  # the test set it belongs to in reports, such as A
    wanted: Callable[[int], bool] = lambda index: True  # which utterances, by position


def write_wav(folder: Path, index: int, key: str, samples: Array, rate: int) -> Path:
    """Write int16 samples under a name that is safe whatever the key holds."""
    path = folder.absolute() / f"{index:06d}-{re.sub(r'[^A-Za-z0-9_-]', '_', key)[:100]}.wav"
    content = io.BytesIO()
    with wave.open(content, "wb") as sound:
        sound.setparams((1, 2, rate, len(samples), "NONE", ""))
        sound.writeframes(samples.tobytes())
    folder.mkdir(parents=True, exist_ok=True)
    # An unchanged file keeps its time, and so its cached features stay valid.
    if not path.is_file() or path.read_bytes() != content.getvalue():
        with replacing(path) as stream:
            stream.write(content.getvalue())
    return path


def _describe(copy: NoisyCopy, data: DataDir, seed: int) -> str:
    record: dict[str, object] = {"clean_data": str(data.path.resolve()), "seed": seed}
    record |= {"channel": copy.channel, "group": copy.group}
    if len(copy.conditions) == 1:
        ((noise, snr),) = copy.conditions
        record |= (
            {"noise": "clean", "group": ""} if snr is None else {"noise": noise.name, "snr": snr}
        )
    return json.dumps(record, indent=2) + "\n"


def _write_lists(copy: NoisyCopy, data: DataDir, made: dict[str, tuple[Path, str]]) -> None:
    tables: dict[str, dict[str, str]] = {
        "wav.scp": {key: str(path) for key, (path, _) in made.items()},
        "utt2spk": {key: data.speakers[key] for key in made},
        "utt2noise": {key: record for key, (_, record) in made.items()},
        "utt2clean": {key: key for key in made},
    }
    for name in (*_BY_UTTERANCE, *_BY_SPEAKER):
        if (data.path / name).exists():
            owners = set(made if name in _BY_UTTERANCE else tables["utt2spk"].values())
            table = read_map(data.path / name, bare_keys=True)
            tables[name] = {k: " ".join(fields(v)) for k, v in table.items() if k in owners}
    for name in _MADE_FROM_AUDIO:
        (copy.path / name).unlink(missing_ok=True)
    write_data_dir(copy.path, tables)


def make_noisy_copies(
    data: DataDir, copies: Sequence[NoisyCopy], *, seed: int, inputs: InputOptions
) -> None:
    """Write each copy: 16-bit WAV files, Kaldi's lists, utt2noise, utt2clean and mixing.json."""
    for copy in copies:
        foreign = (copy.path / "wav.scp").exists() and not (copy.path / RECORD).exists()
        if foreign or copy.path.resolve() == data.path.resolve():
            raise InputError(f"{copy.path} holds other data; give a new directory for the output")
    position = {utterance.key: index for index, utterance in enumerate(data.utterances)}
    deal = seeded(seed, "conditions").permutation(len(position))
    made: list[dict[str, tuple[Path, str]]] = [{} for _ in copies]
    problems = Problems()
    for utterance, audio in read_utterances(data.utterances, inputs, problems):
        key, index, rate = utterance.key, position[utterance.key], audio.recording.rate
        with problems.skipping(key):
            speech = {c: through_channel(audio[:], rate, c) for c in {c.channel for c in copies}}
            power = {channel: active_power(samples, rate) for channel, samples in speech.items()}
            for copy, rows in zip(copies, made):
                if not copy.wanted(index):
                    continue
                noise, snr = copy.conditions[deal[index] % len(copy.conditions)]
                mixture, record = speech[copy.channel], "none 0 clean"
                if snr is not None:
                    stretch, offset = noise.draw(
                        len(audio), rate, seeded(seed, key, noise.name, snr)
                    )
                    stretch = through_channel(stretch, rate, copy.channel)
                    mixture = mixture + noise_at(stretch, power[copy.channel], snr)
                    record = f"{noise.name} {offset:.6f} {snr:g}"
                samples, gain = to_16_bits(mixture)
                path = write_wav(copy.path / "wav", index, key, samples, rate)
                rows[key] = path, f"{record} {gain:.6g}"
    problems.report(20)
    problems.require_most(len(position), data.path)
    for copy, rows in zip(copies, made):
        write_all({copy.path / RECORD: _describe(copy, data, seed)})
        _write_lists(copy, data, rows)
