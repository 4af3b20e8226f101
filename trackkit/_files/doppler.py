"""Reading Doppler curves and sound."""

import io
import struct
import warnings
from dataclasses import replace

import numpy as np

from trackkit._errors import TrackkitError
from trackkit._files.hints import Hints
from trackkit._files.names import parse_name, with_role
from trackkit._files.recording import Recording, plan_for, recording_of
from trackkit._files.table import Table
from trackkit._types import Array

_HERTZ = {"khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_MOST_SAMPLES = 400_000_000


def is_wav(data: bytes) -> bool:
    return data[:4] in (b"RIFF", b"RIFX", b"RF64") and data[8:12] == b"WAVE"


def read_wav(data: bytes) -> tuple[Array, int]:
    """The samples and their rate."""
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
    return sound, rate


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


def read_curve(table: Table, hints: Hints) -> tuple[Recording, Array]:
    """A table of frequency against time, such as an STRF file, and its frequencies in hertz."""
    if len(hints.columns) > 1:
        raise TrackkitError("--columns must name one column, the frequency")
    hints = replace(hints, id="none")
    wanted = hints.columns or with_role("frequency", table.names)[:1]
    plan = plan_for(replace(table, notes=[]), replace(hints, columns=tuple(wanted)))
    if not plan.time or plan.channels.kind != "plain":
        raise TrackkitError("it needs a time and a frequency; name them with --time and --columns")
    recording = recording_of(
        table, replace(hints, columns=plan.channels.names[:1], time=",".join(plan.time))
    )
    unit = parse_name(recording.columns[0])[1]
    return recording, np.ravel(recording.z) * _HERTZ.get(unit, 1.0)
