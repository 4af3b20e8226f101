"""Users' measurements and times, brought into one form."""

import datetime
from dataclasses import dataclass

import numpy as np

from trackkit._checks import floats, shape_text
from trackkit._errors import TrackkitError
from trackkit._types import Array, ArrayLike

SECOND = np.timedelta64(1, "s")


@dataclass(frozen=True)
class Samples:
    """A record: `z` (N, m), its times as the user gave them, and those times in seconds."""

    z: Array
    t: Array
    seconds: Array


def as_samples(
    z: ArrayLike, t: ArrayLike = None, m: int | None = None, name: str = "z", sort: bool = False
) -> Samples:
    """Check a record. `m` is the number of components that the model expects, if there is one."""
    z = floats(z, name)
    given = z.shape
    if z.ndim == 1:
        z = z.reshape(len(z), m if m and not len(z) else 1)
    if z.ndim != 2 or z.shape[1] != (m or z.shape[1] or 1):
        rule = f"(N, {m}) to match H" if m else "(N, m) or (N,)"
        raise TrackkitError(f"{name} must have shape {rule}, got {given}")
    if np.isinf(z).any():
        k = np.isinf(z).any(axis=1).argmax()
        raise TrackkitError(f"{name} is infinite at sample {k}; use NaN for a missing value")

    t = np.arange(len(z), dtype=float) if t is None else as_times(t)
    if t.shape != (len(z),):
        raise TrackkitError(
            f"t must hold {len(z)} times, one per sample, got {shape_text(t.shape)}"
        )
    seconds = seconds_since(t, t[:1])
    if not np.isfinite(seconds).all():
        raise TrackkitError(f"t is missing at sample {np.isfinite(seconds).argmin()}")
    if sort:
        order = np.argsort(seconds, kind="stable")
        z, t, seconds = z[order], t[order], seconds[order]
    if (backwards := seconds[1:] < seconds[:-1]).any():
        k = backwards.argmax() + 1
        raise TrackkitError(f"t goes back at sample {k}, from {t[k - 1]} to {t[k]}; sort by time")
    return Samples(z, t, seconds)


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


def typical_step(seconds: Array) -> float:
    """The median of the steps that take any time, or 1 if there are none."""
    steps = np.diff(seconds)
    steps = steps[steps > 0]
    return float(np.median(steps)) if len(steps) else 1.0
