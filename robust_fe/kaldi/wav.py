"""The RIFF header of a WAV file.

libsndfile cannot start at an offset in an archive, returns no samples when a streaming writer
left the sizes at zero, and hides truncation, so the header is read here.
"""

import os
import struct
from dataclasses import dataclass
from typing import IO

import numpy as np

from robust_fe.arrays import FULL_SCALE, Array, check_samples
from robust_fe.errors import AudioError

MAGIC = (b"RIFF", b"RIFX")
STREAMED_SIZES = (0, 0xFFFFFFFF)
_SOX_STREAMED_SIZE = 0x7FFFF000
_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_MAX_CHUNKS = 1000


@dataclass(frozen=True)
class WavLayout:
    """Where the samples are and how they are stored."""

    rate: int
    channels: int
    width: int  # bytes per sample
    is_float: bool
    order: str  # "<" or ">"
    start: int
    frames: int
    promised: int  # frames according to the header

    def read(self, stream: IO[bytes], first: int, count: int, channel: int) -> Array:
        """Float32 samples of one channel, with 16-bit magnitude."""
        stride = self.width * self.channels
        stream.seek(self.start + first * stride)
        content = stream.read(count * stride)
        if len(content) != count * stride:
            raise AudioError("the file shrank while it was being read; run again")
        if self.width == 3:
            wide = np.zeros((count, 4), np.uint8)
            packed = np.frombuffer(content, np.uint8).reshape(count, self.channels, 3)[:, channel]
            wide[:, 1:] = packed if self.order == "<" else packed[:, ::-1]
            return wide.view("<i4")[:, 0].astype(np.float32) / np.float32(65536)
        kind = "f" if self.is_float else "u" if self.width == 1 else "i"
        values = np.frombuffer(content, f"{self.order}{kind}{self.width}")[channel :: self.channels]
        if self.is_float:
            check_samples(values, 1.0)
        samples = values.astype(np.float32)
        if self.width == 1:
            samples -= 128
        if self.width != 2:
            samples *= FULL_SCALE if self.is_float else 2.0 ** (16 - 8 * self.width)
        return samples


def _chunk_follows(stream: IO[bytes], position: int, end: int, order: str) -> bool:
    stream.seek(position)
    head = stream.read(8)
    return len(head) < 8 or (
        head[:4].replace(b" ", b"").isalnum()
        and struct.unpack(order + "I", head[4:])[0] <= end - position
    )


def read_layout(stream: IO[bytes], *, piped: bool = False) -> WavLayout | None:
    """Parse the header at the stream's position; None if the coding is not PCM or float.

    A `piped` header was written before its length was known, so audio beyond it is read too.
    """
    origin = stream.tell()
    end = stream.seek(0, os.SEEK_END)
    stream.seek(origin)
    head = stream.read(12)
    if head[8:] != b"WAVE":
        raise AudioError("the WAV header is cut short or damaged; replace the file")
    order = "<" if head[:4] == b"RIFF" else ">"
    description = b""
    for _ in range(_MAX_CHUNKS):
        chunk = stream.read(8)
        if len(chunk) < 8 or chunk[:4] == b"data":
            break
        (size,) = struct.unpack(order + "I", chunk[4:])
        following = stream.tell() + size
        if chunk[:4] == b"fmt ":
            description = stream.read(min(size, 40))
        stream.seek(following)
        if size % 2 and stream.read(1) != b"\0":  # some writers leave out the pad byte
            stream.seek(following)
    if len(chunk) < 8 or chunk[:4] != b"data" or len(description) < 16:
        raise AudioError("the WAV header has no format or no data chunk; replace the file")
    coding, channels, rate, _, _, bits = struct.unpack(order + "HHIIHH", description[:16])
    if coding == _EXTENSIBLE and len(description) >= 28:
        (code,) = struct.unpack(order + "I", description[24:28])
        coding = code & 0xFFFF or code >> 16
    width = -(-bits // 8)
    if width not in {_PCM: (1, 2, 3, 4), _FLOAT: (4, 8)}.get(coding, ()):
        return None
    if not 0 < channels <= 1024 or not rate:
        raise AudioError(f"the WAV header says {channels} channels at {rate} Hz; replace the file")
    start = stream.tell()
    riff_size, size = struct.unpack(order + "II", head[4:8] + chunk[4:])
    stride = width * channels
    if (
        riff_size in STREAMED_SIZES
        or size in STREAMED_SIZES
        or 0 <= _SOX_STREAMED_SIZE - size < stride
        or (piped and not _chunk_follows(stream, start + size + size % 2, end, order))
    ):
        size = end - start
    frames = min(size, end - start) // stride
    return WavLayout(rate, channels, width, coding == _FLOAT, order, start, frames, size // stride)
