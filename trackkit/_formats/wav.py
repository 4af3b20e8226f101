"""Sound in a WAV file."""

import io
import struct
import warnings
from typing import NamedTuple

from trackkit._base.errors import TrackkitError
from trackkit._base.types import Array

_MOST_SAMPLES = 400_000_000


class Sound(NamedTuple):
    samples: Array
    rate: int


def is_wav(data: bytes) -> bool:
    return data[:4] in (b"RIFF", b"RIFX", b"RF64") and data[8:12] == b"WAVE"


def read_wav(data: bytes) -> Sound:
    from scipy.io import wavfile

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", wavfile.WavFileWarning)  # Tags, or a cut-off end.
            rate, sound = wavfile.read(io.BytesIO(_whole_frames(data)))
    except (ValueError, struct.error, ZeroDivisionError, UnboundLocalError, TypeError) as error:
        raise TrackkitError(f"it is not a WAV of PCM or floating-point samples: {error}") from None
    if sound.size > _MOST_SAMPLES:
        raise TrackkitError(
            f"it has more than the limit of {_MOST_SAMPLES:,} samples; cut out the pass"
        )
    return Sound(sound, rate)


def _whole_frames(data: bytes) -> bytes:
    """Without a last frame that was cut off, as when a recorder loses power."""
    form, start = data.find(b"fmt "), data.find(b"data") + 8
    size, frame = (
        int.from_bytes(data[start - 4 : start], "little"),
        int.from_bytes(data[form + 20 : form + 22], "little"),
    )
    if data[:4] != b"RIFF" or not frame or start + size <= len(data):
        return data
    size = (len(data) - start) // frame * frame
    return data[: start - 4] + size.to_bytes(4, "little") + data[start : start + size]
