"""Writing an enhanced recording to a file, a pipe or a command."""

import errno
import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO

import numpy as np
import soundfile

from robust_fe.arrays import FULL_SCALE, Array
from robust_fe.enhancement import Enhancer
from robust_fe.errors import AudioError, InputError
from robust_fe.files import naming, replacing
from robust_fe.kaldi.audio import Excerpt, Recording
from robust_fe.kaldi.streams import is_pipe, open_output

BITS = {"pcm16": 16, "pcm24": 24, "float": 32}
_CONTAINERS = {"": "WAV", ".wav": "WAV", ".flac": "FLAC"}
_MAX_WAV_BYTES = (1 << 32) - 4096


def _is_stream(target: str) -> bool:
    if target == "-" or target.lstrip().startswith("|") or is_pipe(target):
        return True
    return target.startswith("/dev/std") or (os.path.exists(target) and not os.path.isfile(target))


def container_for(target: str, encoding: str) -> str:
    """The format that `target` asks for, WAV or FLAC, if it can be written there."""
    if os.path.isdir(target) or not target:
        raise InputError(f"{target!r} is a directory; give the name of the file to write")
    if _is_stream(target):
        return "WAV"
    path = Path(target)
    if not path.parent.is_dir():
        raise InputError(f"{path.parent}: no such directory; create it first")
    if path.suffix.lower() not in _CONTAINERS:
        raise InputError(
            f"{target}: only .wav and .flac can be written; for another format, write to `-` "
            "and pipe the WAV into sox or ffmpeg"
        )
    container = _CONTAINERS[path.suffix.lower()]
    if (container, encoding) == ("FLAC", "float"):
        raise InputError(f"{target}: FLAC holds no floats; write .wav, or use --encoding=pcm24")
    return container


def _side_by_side(channels: Sequence[Iterator[Array]], count: int) -> Iterator[Array]:
    """Blocks (n, channels) from each channel's own blocks, wherever those happen to end."""
    held = [np.empty(0, np.float32) for _ in channels]
    while count:
        held = [rest if len(rest) else next(more) for rest, more in zip(held, channels)]
        size = min(map(len, held))
        yield np.stack([rest[:size] for rest in held], axis=1)
        held, count = [rest[size:] for rest in held], count - size


def _encoded(block: Array, encoding: str) -> Array:
    """Samples as libsndfile stores them unchanged; its own conversion would not round."""
    if encoding == "float":
        return block / np.float32(FULL_SCALE)
    top = 1 << (BITS[encoding] - 1)
    whole = np.rint(block * (top / FULL_SCALE)).clip(-top, top - 1).astype(np.int32)
    return whole << (32 - BITS[encoding])


def write_enhanced(
    enhancer: Enhancer,
    recording: Recording,
    target: str,
    *,
    channel: int = -1,
    encoding: str = "pcm16",
    allow_pipes: bool = True,
) -> None:
    """Enhance a recording into `target`, which gets all of it or nothing.

    Args:
        enhancer: What to apply, to each channel on its own.
        recording: The open audio.
        target: A .wav or .flac file, or `-` or `| command` for WAV.
        channel: The only channel to keep, from 0; -1 keeps all.
        encoding: A key of `BITS`.
        allow_pipes: Whether `target` may be a command.

    Raises:
        AudioError: The audio is not usable, or does not fit the format.
    """
    container, count = container_for(target, encoding), recording.frames
    if channel >= recording.channels:
        raise AudioError(
            f"{recording.name}: it has {recording.channels} channel(s), so no channel {channel}; "
            "channels count from 0"
        )
    kept = range(recording.channels) if channel < 0 else [channel]
    if container == "WAV" and count * len(kept) * BITS[encoding] // 8 > _MAX_WAV_BYTES:
        raise AudioError(f"{recording.name}: too long for WAV's 4 GB; write .flac, or split it")
    try:
        channels = [enhancer.blocks(Excerpt(recording, n, 0, count), recording.rate) for n in kept]
    except AudioError as error:
        raise AudioError(f"{recording.name}: {error}") from None
    subtype = encoding.upper().replace("PCM", "PCM_")

    def write(stream: IO[bytes]) -> None:
        layout = recording.rate, len(kept), subtype
        try:
            sound = soundfile.SoundFile(stream.fileno(), "w", *layout, None, container, False)
            with sound:
                for block in _side_by_side(channels, count):
                    sound.write(_encoded(block, encoding))
        except soundfile.LibsndfileError as error:
            if error.error_string.startswith("System"):
                raise OSError(errno.ENOSPC, "the audio could not be written in full") from None
            raise AudioError(
                f"{target}: {container} cannot hold {len(kept)} channel(s) at {recording.rate} Hz; "
                "write .wav"
            ) from None

    if not _is_stream(target):
        with replacing(Path(target)) as stream:
            write(stream)
        return
    # Kaldi accepts a WAV that is cut short, so nothing is sent until all of it is ready.
    with tempfile.TemporaryFile() as whole:
        with naming(tempfile.gettempdir()):
            write(whole)
        whole.seek(0)
        with open_output(target, allow_pipes=allow_pipes) as stream:
            shutil.copyfileobj(whole, stream)
