"""Opening the audio that a wav.scp entry names. Samples are read only when they are sliced."""

import contextlib
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import IO

import numpy as np

from robust_fe.arrays import FULL_SCALE, Array, check_samples
from robust_fe.errors import AudioError
from robust_fe.kaldi import wav
from robust_fe.kaldi.streams import PipeError, is_pipe, open_input, spool

_READ_BLOCK = 1 << 18
_DECODE_AT_ONCE = 1 << 22
_UNKNOWN_LENGTH = 1 << 40


@dataclass
class Recording:
    """Open audio. `read(first, count, channel)` gives float32 with 16-bit magnitude."""

    name: str
    rate: int
    channels: int
    frames: int
    read: Callable[[int, int, int], Array]
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Excerpt:
    """Samples `start` to `stop` of one channel of a recording: a `Signal`."""

    recording: Recording
    channel: int
    start: int
    stop: int

    def __len__(self) -> int:
        return self.stop - self.start

    def __getitem__(self, span: slice) -> Array:
        first, last, _ = span.indices(len(self))
        try:
            blocks = [
                self.recording.read(self.start + at, min(_READ_BLOCK, last - at), self.channel)
                for at in range(first, last, _READ_BLOCK)
            ]
        except (AudioError, OSError) as error:
            raise AudioError(f"{self.recording.name}: {error}") from None
        return blocks[0] if len(blocks) == 1 else np.concatenate([np.empty(0, "f"), *blocks])


def _note_truncation(recording: Recording, promised: int) -> None:
    if promised > recording.frames:
        recording.warnings.append(
            f"{recording.name}: truncated, with {recording.frames} of {promised} samples; "
            "replace the file if speech is missing"
        )


def _open_with_libsndfile(stream: IO[bytes], name: str, stack: contextlib.ExitStack) -> Recording:
    import soundfile

    if stream.tell():
        raise AudioError("only PCM or float WAV can be read at an offset; check the offset")
    head = stream.read(1024)
    stream.seek(0)
    if head.startswith(b"NIST_1A") and b"shorten" in head:
        raise AudioError("SPHERE with shorten compression; use `sph2pipe -f wav -p FILE |`")
    try:
        sound = stack.enter_context(soundfile.SoundFile(_Nameless(stream)))
    except soundfile.LibsndfileError as error:
        raise AudioError(
            f"not audio that can be read directly ({error.error_string.rstrip('.')}); if it is "
            "audio, give a command that writes WAV, such as `sox FILE -t wav - |`"
        ) from None
    if sound.frames > _UNKNOWN_LENGTH:
        raise AudioError("the header gives no length; have the command write WAV instead")

    def decode(first: int, count: int) -> Array:
        try:
            if sound.seekable() and sound.tell() != first:
                sound.seek(first)
            samples = sound.read(count, dtype="float32", always_2d=True)
        except soundfile.LibsndfileError:
            samples = np.empty(0)
        if len(samples) != count:
            raise AudioError("the audio is truncated or damaged part-way; replace the file")
        check_samples(samples, 1.0)
        return samples * np.float32(FULL_SCALE)

    at_once = sound.frames * sound.channels <= _DECODE_AT_ONCE or not sound.seekable()
    whole = decode(0, sound.frames) if at_once else None

    def read(first: int, count: int, channel: int) -> Array:
        return (decode(first, count) if whole is None else whole[first : first + count])[:, channel]

    recording = Recording(name, sound.samplerate, sound.channels, sound.frames, read)
    if head.startswith(b"NIST_1A") and (promise := re.search(rb"sample_count -i (\d+)", head)):
        _note_truncation(recording, int(promise[1]))
    return recording


class _Nameless:
    """A stream without its file name, from whose suffix soundfile would guess the format."""

    def __init__(self, stream: IO[bytes]) -> None:
        self.read, self.tell, self._seek = stream.read, stream.tell, stream.seek

    def seek(self, offset: int, whence: int = 0) -> int:
        with contextlib.suppress(OSError, ValueError):  # a damaged header asks for anything
            self._seek(offset, whence)
        return self.tell()


@contextlib.contextmanager
def recording_from(stream: IO[bytes], name: str, *, piped: bool = False) -> Iterator[Recording]:
    """The audio at the position of a seekable stream."""
    with contextlib.ExitStack() as stack:
        try:
            origin, magic = stream.tell(), stream.read(4)
            stream.seek(origin)
            if not magic:
                raise AudioError("it is empty; replace or remove it")
            layout = wav.read_layout(stream, piped=piped) if magic in wav.MAGIC else None
            if layout:
                read = partial(layout.read, stream)
                recording = Recording(name, layout.rate, layout.channels, layout.frames, read)
                _note_truncation(recording, layout.promised)
            else:
                stream.seek(origin)
                recording = _open_with_libsndfile(stream, name, stack)
            if not recording.frames:
                raise AudioError("it holds no samples; replace or remove it")
        except (AudioError, OSError) as error:
            raise AudioError(f"{name}: {error}") from None
        yield recording


@contextlib.contextmanager
def open_recording(source: str, *, allow_pipes: bool = True) -> Iterator[Recording]:
    """Open a file, `archive:offset` or `command |`.

    As in Kaldi, a truncated WAV, or a command that fails after writing audio, is kept; the
    recording's `warnings` say so.
    """
    with contextlib.ExitStack() as stack:
        failure, stream = None, None
        if is_pipe(source):
            try:
                with open_input(source, allow_pipes=allow_pipes) as pipe:
                    stream = stack.enter_context(spool(pipe))
            except PipeError as error:
                failure = error
            assert stream is not None
        else:
            stream = stack.enter_context(open_input(source))
        piped = is_pipe(source) or not stream.seekable()
        if not stream.seekable():
            stream = stack.enter_context(spool(stream))
        try:
            recording = stack.enter_context(recording_from(stream, source, piped=piped))
        except AudioError as error:
            raise failure or error from None
        if failure:
            recording.warnings.append(str(failure))
        yield recording
