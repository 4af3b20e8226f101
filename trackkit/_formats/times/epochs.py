"""The epochs that numeric times count from, and time zones for times that name none."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl

from trackkit._base.errors import TrackkitError
from trackkit._formats.names import words_of

GPS_EPOCH, UNIX_EPOCH = datetime(1980, 1, 6), datetime(1970, 1, 1)
# The months that began just after a leap second, since the GPS epoch.
_JULYS = 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015
_JANUARYS = 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017
_LEAPS = np.sort(np.array([f"{y}-07" for y in _JULYS] + [f"{y}-01" for y in _JANUARYS], "M8[s]"))


def gps_to_utc(times: pl.Series) -> pl.Series:
    steps = _LEAPS + np.arange(1, len(_LEAPS) + 1)
    ahead = np.searchsorted(steps, times.to_numpy().astype("datetime64[s]"), side="right")
    return pl.select(
        (times - pl.duration(seconds=pl.lit(pl.Series(ahead)))).cast(times.dtype)
    ).to_series()


def epoch_of(name: str, given: str | None) -> datetime | None:
    """The epoch from `--epoch`, or from a name like millisSinceGpsEpoch or "days since 1900"."""
    if given is None:
        if re.search(r"\bgpst\b|gps epoch|since gps", " ".join(words_of(name))):
            return GPS_EPOCH
        if not (
            since := re.search(
                r"(?i)since[ _]?(\d{4})(?:\D?(\d\d?)\D?(\d\d?))?([ T]\d\d:[\d:]+)?", name
            )
        ):
            return None
        given = f"{since[1]}-{since[2] or 1:0>2}-{since[3] or 1:0>2}{since[4] or ''}"
    with suppress(ValueError, OverflowError):
        moment = {"gps": GPS_EPOCH, "unix": UNIX_EPOCH}.get(
            given.lower()
        ) or datetime.fromisoformat(given)
        return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
    raise TrackkitError(f"the epoch must be unix, gps or a date such as 2000-01-01, got {given!r}")


def from_zone(times: pl.Series, zone: str) -> pl.Series:
    """Local times in UTC. In the hour that comes twice, the order of the rows tells which."""
    if offset := re.fullmatch(r"(?:UTC|GMT)?([+-])(\d\d?):?(\d\d)?", zone):
        shift = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return (times - shift if offset[1] == "+" else times + shift).cast(times.dtype)
    try:
        early, late = (
            times.dt.replace_time_zone(zone, ambiguous=which, non_existent="null")
            for which in ("earliest", "latest")
        )
    except pl.exceptions.PolarsError:
        raise TrackkitError(
            f"unknown time zone {zone!r}; give one such as Europe/Berlin, UTC or +02:00"
        ) from None
    rows = pl.DataFrame({"local": times, "early": early, "late": late})
    twice, local = pl.col("early") != pl.col("late"), pl.col("local")
    # Hourly rows repeat a time, and denser ones step back.
    back = (local.diff() < timedelta(minutes=-10)) | (
        (local.diff() == timedelta()) & (twice.sum() == 2)
    )
    again = (back & twice & twice.shift()).fill_null(False).cum_max().over(local.dt.date())
    chosen = pl.when(again).then("late").otherwise("early")
    return rows.select(chosen.dt.convert_time_zone("UTC").dt.replace_time_zone(None)).to_series()
