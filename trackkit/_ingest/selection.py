"""The rows that the user has asked for: a window of time, and particular ids."""

import difflib
import re
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import numpy as np

from trackkit._base.errors import TrackkitError, unknown
from trackkit._base.samples import SECOND, later
from trackkit._base.types import Array
from trackkit._formats.options import ReadOptions
from trackkit._formats.times.columns import Times

_CLOCK = re.compile(r"(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d*)?))?Z?")
_DAY = 86400.0


def at_sample_rate(times: Times, options: ReadOptions) -> Times:
    """Counted samples as seconds, if their rate is given."""
    if options.sample_rate is None:
        return times
    if times.unit != "sample":
        raise TrackkitError(
            "--sample-rate is for a file with no times; to ignore this one's, add --time none"
        )
    return Times(times.t / options.sample_rate, times.t / options.sample_rate, "s")


def in_window(times: Times, first: Any, options: ReadOptions) -> Array:
    """Which of these times lie in the window, ends included. The record's `t` begins at `first`."""
    inside = np.ones(len(times.t), dtype=bool)
    values = times.shown if times.shown.dtype.kind in "iuf" else times.t
    if options.start is not None:
        inside &= values >= _moment(options.start, "start", times, first)
    if options.end is not None:
        inside &= values <= _moment(options.end, "end", times, first)
    return inside


def _moment(given: Any, name: str, times: Times, first: Any) -> Any:
    text, dated = str(given).strip(), times.t.dtype.kind == "M"
    clock = _CLOCK.fullmatch(text) if dated or times.shown.dtype.kind not in "iuf" else None
    if clock:
        seconds = 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3] or 0)
        origin = first.astype("datetime64[D]") if dated else 0.0
        begun = (first - origin) / SECOND if dated else first
        seconds += _DAY * (seconds < begun - _DAY / 2)  # The window is after the next midnight.
        return later(origin, seconds)
    with suppress(ValueError, OverflowError):
        if times.shown.dtype.kind in "iuf" and not np.isnan(number := float(text)):
            return number
        if times.shown.dtype.kind not in "iuf" and 0 <= float(text) < 3e8:
            return later(first, float(text))
    with suppress(ValueError):
        if dated:
            moment = datetime.fromisoformat(text)
            return np.datetime64(
                moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
            )
    forms = (
        "a date and time such as 2024-05-18T09:00, " * dated
        + "a time of day, or seconds from the first sample"
    )
    wanted = "a number, as the file's times are" if times.shown.dtype.kind in "iuf" else forms
    raise TrackkitError(f"--{name} must be {wanted}; got {text!r}")


def check_ids(options: ReadOptions, column: str | None, known: list[str] | None = None) -> None:
    if options.ids and not column:
        raise TrackkitError("--ids needs a column of ids; name it with --id")
    for label in options.ids:
        if known is not None and label not in known:
            raise unknown("id", label, difflib.get_close_matches(label, known, 8, cutoff=0))


def seconds_heard(options: ReadOptions) -> tuple[float, float]:
    """The seconds of a sound to use."""
    if options.sample_rate:
        raise TrackkitError("--sample-rate is for a table; a WAV has its own")
    try:
        return float(str(options.start or 0)), float(str(options.end or "inf"))
    except ValueError:
        raise TrackkitError("for sound, --start and --end must be seconds") from None
