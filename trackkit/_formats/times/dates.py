"""Dates and times of day, as text in the common spellings. A time without a zone is UTC."""

import time

import numpy as np
import polars as pl

from trackkit._base.errors import TrackkitError

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_CLOCK = (
    r"(?P<H>\d{1,3}):(?P<M>\d\d)(?::(?P<S>\d\d))?(?:[.,](?P<f>\d+))?\s*(?P<half>[ap])?\.?m?\.?"
    r"\s*(?:z|utc|gmt)?\s*(?:(?P<sign>[+-])(?P<zh>\d\d?):?(?P<zm>\d\d)?)?\s*(?:utc)?"
)
_DATE = r"(?P<a>\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?[-/. ]+(?P<b>\d{1,2}|[a-z]{3,9})(?:st|nd|rd|th)?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
_FULL = rf"^{_WEEKDAY}{_DATE}(?:[-/., ]+(?P<c>\d{{1,4}}))?\.?(?:[t_, ]+{_CLOCK})?$"
_COMPACT = r"^(\d{4})(\d\d)(\d\d)[t ]?(\d\d):?(\d\d):?(\d\d)"


ZONED = r"(?i)\d:?\d\d(?:[.,]\d+)?\s*(?:[ap]m)?\s*(?:z|utc|gmt)|:\d\d(?:[.,]\d+)?\s*[+-]\d"


def is_clock(cell: str) -> bool:
    """Whether a cell is a time of day without a date."""
    return (
        cell.partition(":")[0].strip().isdigit() and ":" in cell and len(cell.partition(":")[0]) < 4
    )


def _whole(name: str) -> pl.Expr:
    return pl.col(name).cast(pl.Int64, strict=False)


def _nanoseconds(short_is_minutes: bool = False) -> pl.Expr:
    """The time of day in UTC, from the groups of _CLOCK."""
    plain = pl.when(pl.col("half").is_null()).then(_whole("H"))
    hour = plain.otherwise(_whole("H") % 12 + 12 * (pl.col("half") == "p").cast(pl.Int64))
    zone = (_whole("zh") * 60 + _whole("zm").fill_null(0)) * (pl.col("sign") + "1").cast(pl.Int64)
    minutes = hour * 60 + _whole("M") - zone.fill_null(0)
    seconds = minutes if short_is_minutes else minutes * 60 + _whole("S").fill_null(0)
    fraction = pl.col("f").str.pad_end(9, "0").str.head(9).cast(pl.Int64, strict=False).fill_null(0)
    valid = (_whole("M") < 60) & (_whole("S").fill_null(0) < 61)
    return pl.when(valid).then(seconds * 10**9 + fraction)


def parse_clocks(text: pl.Series, stopwatch: bool = False) -> pl.Series:
    """Seconds since midnight. On a `stopwatch`, 12:34 is minutes and seconds, as 12:34.5 is."""
    parts = (
        text.str.strip_chars().str.to_lowercase().str.extract_groups(f"^{_CLOCK}$").struct.unnest()
    )
    stopwatch = parts["S"].is_null().all() and (stopwatch or parts["f"].is_not_null().any())
    return parts.select(_nanoseconds(stopwatch) / 1e9).to_series()


def parse_dates(text: pl.Series, order: str | None, notes: list[str]) -> pl.Series:
    """Datetimes in UTC, with null for what is not one."""
    text = text.str.strip_chars()
    fine = text.head(1000).str.contains(r":\d\d[.,]\d{7}").any()
    dtype = pl.Datetime("ns" if fine else "us")
    first = text.drop_nulls().head(1).to_list()
    if first and len(first[0]) > 18 and first[0][4] == "-" and first[0][10] in "T ":
        form = f"%Y-%m-%d{first[0][10]}%H:%M:%S%.f" + "Z" * first[0].endswith("Z")
        quick = text.str.strptime(dtype, form, strict=False, cache=False)
        if quick.null_count() == text.null_count():
            return quick

    spelled = text.str.to_lowercase().str.replace(r"z(\.\d+)$", "${1}z")  # As Flightradar24 has it.
    spelled = spelled.str.replace(_COMPACT, "$1-$2-$3 $4:$5:$6")
    spelled = spelled.str.replace(r"^(\d{4})(\d\d)(\d\d)\b", "$1-$2-$3").str.replace_all(
        r"\s+", " "
    )
    parts = spelled.str.extract_groups(_FULL).struct.unnest()
    days = _days(parts, text, order, notes).cast(dtype, strict=False)
    clock = parts.select(
        pl.when(pl.col("H").is_null()).then(0).otherwise(_nanoseconds())
    ).to_series()
    return days + (clock if fine else clock // 1000).cast(pl.Duration(dtype.time_unit))


def parse_digits(text: pl.Series, order: str | None, notes: list[str]) -> pl.Series:
    """Days such as 20240518 and 240518. Of the orders that fit, the likeliest is taken."""
    long = bool((text.str.len_chars() > 6).sum() > text.count() / 2)
    text, year = text.str.zfill(8 if long else 6), "%Y" if long else "%y"
    forms = {"ymd": f"{year}%m%d", "dmy": f"%d%m{year}", "mdy": f"%m%d{year}"}
    read = {
        name: text.str.strptime(pl.Datetime("us"), form, strict=False)
        for name, form in forms.items()
    }
    if order:
        return read[order]

    def doubt(name: str) -> tuple[int, int, int]:
        """Its days that are none, those that no receiver can have seen, and the days it spans."""
        days = read[name].drop_nulls().cast(pl.Date).to_physical().to_numpy()
        unseen = (days > time.time() / 86400 + 2) | (days < 0)
        return -len(days), int(unseen.sum()), int(np.ptp(days)) if len(days) else 0

    best, rival, _ = sorted(read, key=doubt)
    if doubt(best) == doubt(rival) and not read[best].equals(read[rival]):
        row = int(read[best].is_not_null().arg_max() or 0)
        notes.append(
            f"read {text[row]!r} as {read[best][row]:%Y-%m-%d}; --date-order {rival} says otherwise"
        )
    return read[best]


def _days(parts: pl.DataFrame, text: pl.Series, order: str | None, notes: list[str]) -> pl.Series:
    def reading(year: str, month: str, day: str) -> pl.Expr:
        y = _whole(year)
        y = pl.when(pl.col(year).str.len_chars() > 2).then(y).otherwise((y + 31) % 100 + 1969)
        by_name = pl.col(month).str.head(3).replace_strict(_MONTHS, range(1, 13), default=None)
        d = pl.when(pl.col(day).is_null()).then(1).otherwise(_whole(day))
        iso = pl.format("{}-{}-{}", y, pl.coalesce(_whole(month), by_name), d)
        return iso.str.to_date("%Y-%m-%d", strict=False)

    year_first = pl.col("a").str.contains(r"^\d{4}$") | (order == "ymd")
    month_first, month_second = (pl.col(name).str.contains("^[a-z]") for name in "ab")
    ymd, dmy, mdy = reading("a", "b", "c"), reading("c", "b", "a"), reading("c", "a", "b")
    certain = pl.when(year_first).then(ymd).when(month_first).then(mdy).when(month_second).then(dmy)
    both = parts.select(dmy=certain.otherwise(dmy), mdy=certain.otherwise(mdy))
    if order:
        return both["mdy" if order == "mdy" else "dmy"]
    if both["dmy"].null_count() != both["mdy"].null_count():
        return min(both.get_columns(), key=pl.Series.null_count)
    if len(differing := text.filter(both["dmy"].ne_missing(both["mdy"]))):
        if not differing.str.contains(r"^\d+\.\s?\d+\.").all():
            raise TrackkitError(
                f"the date {differing[0]!r} could have its day or its month first; "
                "say which with --date-order dmy or --date-order mdy"
            )
        notes.append(f"read {differing[0]!r} as day.month.year; --date-order mdy says otherwise")
    return both["dmy"]
