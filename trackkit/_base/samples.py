"""Measurements and times, in the one form that estimators take."""

import datetime
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from trackkit._base.checks import floats
from trackkit._base.errors import TrackkitError
from trackkit._base.reports import NO_REPORTS, Reports
from trackkit._base.types import Array, ArrayLike

SECOND = np.timedelta64(1, "s")


@dataclass(frozen=True)
class Samples:
    """A record: `z` (N, m), its times as the user gave them, and those times in seconds.

    `compass` maps the first two axes to east and north, where their names say that they are not.
    `space` is "plane" or "none" if their names say whether they are a position, and else None.
    """

    z: Array
    t: Array
    seconds: Array
    compass: Array | None = None
    reports: Reports = NO_REPORTS
    space: str | None = None

    def __getitem__(self, rows: slice) -> "Samples":
        own = {name: getattr(self, name)[rows] for name in ("z", "t", "seconds", "reports")}
        return replace(self, **own)

    def channel(self, j: int) -> "Samples":
        z = np.ascontiguousarray(self.z[:, j : j + 1])
        return Samples(z, self.t, self.seconds, reports=self.reports.channel(j), space="none")


def as_times(t: ArrayLike) -> Array:
    """Float seconds, or datetime64 in UTC. A datetime without a zone is taken as UTC."""
    if getattr(getattr(t, "dtype", None), "tz", None):  # pandas with a zone: far faster this way
        t = t.to_numpy(dtype="datetime64[ns]")
    array = t if isinstance(t, np.ma.MaskedArray) else np.asarray(t)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.dtype == object and array.size:
        if isinstance(array.flat[0], datetime.date):
            array = np.array([_in_utc(moment) for moment in array.flat]).reshape(array.shape)
        elif isinstance(array.flat[0], datetime.timedelta):
            array = array.astype("timedelta64[us]")
    if array.dtype.kind == "M":
        coarse = np.datetime_data(array.dtype)[0] in ("Y", "M", "W", "h", "m")
        return array.astype("datetime64[s]" if coarse else array.dtype)
    return floats(array / SECOND if array.dtype.kind == "m" else array, "t")


def _in_utc(moment: datetime.date | None) -> np.datetime64:
    if isinstance(moment, datetime.datetime) and moment.tzinfo:
        moment = moment.astimezone(datetime.UTC).replace(tzinfo=None)
    return np.datetime64(moment, "us")


def seconds_since(t: Array, origin: Array) -> Array:
    """Dates as seconds since `origin`; numbers as they are."""
    if (t.dtype.kind == "M") != (origin.dtype.kind == "M"):
        raise TrackkitError("times must be all numbers or all datetimes, not a mixture")
    return (t - origin) / SECOND if t.dtype.kind == "M" else t


def later(origin: Any, seconds: ArrayLike) -> Any:
    """The time `seconds` after a number, or after a date to the microsecond."""
    if isinstance(origin, np.datetime64):
        return origin + np.round(np.multiply(seconds, 1e6)).astype("timedelta64[us]")
    return origin + seconds


def elapsed(t: Array) -> Array:
    """The seconds since the first of these dates or numbers."""
    return (t - t[0]) / SECOND if t.dtype.kind == "M" else t - t[0]


def typical_step(seconds: Array) -> float:
    """The median of the steps that take any time, or 1 if there are none."""
    steps = np.diff(seconds)
    steps = steps[steps > 0]
    return float(np.median(steps)) if len(steps) else 1.0
