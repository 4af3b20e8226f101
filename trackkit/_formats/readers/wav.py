"""Sound in a WAV file."""

import io
import os
import struct
import warnings
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from trackkit._base.errors import TrackkitError
from trackkit._base.types import Array
from trackkit._formats.content import Content, Reader

_MOST_SAMPLES = 400_000_000


class Sound(NamedTuple):
    samples: Array
    rate: int

    @property
    def frames(self) -> int:
        return len(self.samples)

    def piece(self, first: int, stop: int) -> Array:
        """(frames, channels)"""
        part = self.samples[first:stop]
        return part if part.ndim == 2 else part[:, None]


class Wav(Reader):
    """WAV sound: a pass before one microphone, or several with --sensors."""

    def recognises(self, content: Content) -> bool:
        return content.data[:4] in (b"RIFF", b"RIFX", b"RF64") and content.data[8:12] == b"WAVE"

    def read(self, content: Content) -> Sound:
        return _sound_of(content.data)


def _sound_of(data: bytes) -> Sound:
    from scipy.io import wavfile

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", wavfile.WavFileWarning)  # Tags, or a cut-off end.
            rate, sound = wavfile.read(io.BytesIO(_plain(data)))
    except (
        ValueError,
        struct.error,
        ZeroDivisionError,
        UnboundLocalError,
        TypeError,
        MemoryError,
        OverflowError,
    ) as error:
        raise TrackkitError(f"it is not a WAV of PCM or floating-point samples: {error}") from None
    if sound.size > _MOST_SAMPLES:
        raise TrackkitError(
            f"it has more than the limit of {_MOST_SAMPLES:,} samples; cut out the pass"
        )
    return Sound(sound, rate)


def _plain(data: bytes) -> bytes:
    """The WAV with only its format and its whole frames."""
    if data[:4] != b"RIFF":
        return data
    form, at, size = _layout(io.BytesIO(data))
    return _as_wav(form, data[at : at + size])


def _layout(file: BinaryIO) -> tuple[bytes, int, int]:
    """The format chunk, and the place and the size of the whole frames.

    A recorder that loses power leaves a frame cut off, or the sizes unwritten. So does RF64.
    """
    end, at, form = file.seek(0, os.SEEK_END), 12, b""
    while at + 8 <= end:
        file.seek(at)
        name, size = struct.unpack("<4sI", file.read(8))
        at += 8
        if name == b"data" and len(form) >= 16:
            frame = int.from_bytes(form[12:14], "little")
            return form, at, min(size % 0xFFFFFFFF or end, end - at) // frame * frame
        form = file.read(min(size + size % 2, 1024)) if name == b"fmt " else form
        at += size + size % 2
    raise ValueError("it has no format that is followed by data")


def _as_wav(form: bytes, frames: bytes) -> bytes:
    head = struct.pack("<4s4sI", b"WAVE", b"fmt ", len(form)) + form
    head += struct.pack("<4sI", b"data", len(frames))
    return struct.pack("<4sI", b"RIFF", len(head) + len(frames)) + head + frames


@dataclass(frozen=True, eq=False)
class WavFile:
    """Sound that stays on the disk, so that a long recording can be read in pieces."""

    path: Path
    form: bytes
    start: int
    frames: int

    @staticmethod
    def at(source: Any) -> "WavFile | None":
        """None unless the source is the path of a plain WAV."""
        if not (isinstance(source, str | os.PathLike) and os.path.isfile(source)):
            return None
        with suppress(OSError, ValueError, ZeroDivisionError), open(source, "rb") as file:
            head = file.read(12)
            if head[:4] in (b"RIFF", b"RF64") and head[8:] == b"WAVE":
                form, start, size = _layout(file)
                frame = int.from_bytes(form[12:14], "little")
                return WavFile(Path(source).resolve(), form, start, size // frame)
        return None

    @property
    def rate(self) -> int:
        return int.from_bytes(self.form[4:8], "little")

    def piece(self, first: int, stop: int) -> Array:
        frame, stop = int.from_bytes(self.form[12:14], "little"), min(stop, self.frames)
        with open(self.path, "rb") as file:
            file.seek(self.start + first * frame)
            data = file.read(max(stop - first, 0) * frame)
        return _sound_of(_as_wav(self.form, data)).piece(0, stop)
