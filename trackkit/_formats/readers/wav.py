"""Sound in a WAV file."""

import io
import struct
import warnings
from typing import NamedTuple

from trackkit._base.errors import TrackkitError
from trackkit._base.types import Array
from trackkit._formats.content import Content, Reader

_MOST_SAMPLES = 400_000_000


class Sound(NamedTuple):
    samples: Array
    rate: int


class Wav(Reader):
    """WAV sound, for `locate`."""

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
    """The WAV with only its format and its whole frames.

    A recorder that loses power leaves a frame cut off, or the sizes unwritten.
    """
    if data[:4] != b"RIFF":
        return data
    at, form = 12, b""
    while at + 8 <= len(data):
        name, size = struct.unpack_from("<4sI", data, at)
        at += 8
        if name == b"data" and len(form) >= 16:
            frame = int.from_bytes(form[12:14], "little")
            size = min(size or len(data), len(data) - at) // frame * frame
            chunks = struct.pack("<4s4sI", b"WAVE", b"fmt ", len(form)) + form
            chunks += struct.pack("<4sI", b"data", size) + data[at : at + size]
            return struct.pack("<4sI", b"RIFF", len(chunks)) + chunks
        form = data[at : at + size + size % 2] if name == b"fmt " else form
        at += size + size % 2
    raise ValueError("it has no format that is followed by data")
