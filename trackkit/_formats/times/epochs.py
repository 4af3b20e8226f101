"""The epochs that numeric times count from."""

import re
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np
import polars as pl

from trackkit._base.errors import TrackkitError
from trackkit._formats.names import words_of

GPS_EPOCH, UNIX_EPOCH = datetime(1980, 1, 6), datetime(1970, 1, 1)
SHEET_EPOCH = datetime(1899, 12, 30)  # Spreadsheets count days from it.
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
