"""What the values of the time columns mean."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from trackkit._base.errors import TrackkitError
from trackkit._base.types import Array
from trackkit._formats.names import UNIT_OF, parse_name, words_of
from trackkit._formats.options import SECONDS_PER, ReadOptions
from trackkit._formats.table import Table
from trackkit._formats.text import cells
from trackkit._formats.times import dates
from trackkit._formats.times.epochs import GPS_EPOCH, SHEET_EPOCH, UNIX_EPOCH, epoch_of, gps_to_utc
from trackkit._formats.times.zones import in_utc

_DAY = 86400.0
# Day numbers of 1970-01-01: modified Julian, Julian, and a spreadsheet's.
_EPOCH_DAY = {"mjd": 40587.0, "jd": 2440587.5, "serial": 25569.0}
# A count of seconds between these is taken as Unix time, from 1979 to 2103.
_EARLIEST, _LATEST = 3e8, 4.2e9
HHMMSS_NOTE = "read the times as HHMMSS; --time-unit s says otherwise"
_IN_STEP = 3.0  # Seconds by which dates may stray from the count of time beside them.


@dataclass(frozen=True)
class Times:
    """Times to compute with (datetime64, or seconds), and as they are to be shown."""

    t: Array
    shown: Array
    unit: str  # Of a number in `t`: "s", "year" or "sample".


def is_day(table: Table, name: str) -> bool:
    """Whether a column holds dates with no time of day, perhaps as bare digits."""
    head = table.head(name)
    if table.holds_moments(name):
        return all(":" not in cell or "00:00:00" in cell for cell in head)
    if not table.holds_numbers(name):
        return False
    numbers = cells.to_numbers(table.frame[name].head(5000), table.decimal).drop_nulls()
    numbers = numbers.filter(numbers != 0)  # A receiver writes zeros until it has a fix.
    least = 1e4 if "date" in parse_name(name)[0] else 1e7
    days = _from_digits(numbers.filter(numbers >= least), None, [])
    return days.count() > 0.9 * len(numbers)


def _from_digits(numbers: pl.Series, order: str | None, notes: list[str]) -> pl.Series:
    """Days such as 240518, or else a spreadsheet's."""
    whole = pl.select(pl.when(numbers % 1 == 0).then(numbers)).to_series()
    told: list[str] = []
    days = dates.parse_digits(whole.cast(pl.Int64, strict=False).cast(pl.String), order, told)
    if days.count() < 0.9 * whole.count() and whole.is_between(20_000, 80_000).all():
        return pl.Series(_from_days(whole, "serial").t)
    notes += told
    return days


def is_compact_clock(table: Table, name: str, day: str) -> bool:
    """Whether the numbers beside a column of days are HHMMSS."""
    if not table.holds_numbers(name) or unit_of_time(table, name) or "date" in name.lower():
        return False
    widths = [len(cell.partition(".")[0]) for cell in table.head(name)]
    numbers = cells.to_numbers(table.frame[name], table.decimal).drop_nulls().to_numpy()
    widths += [len(f"{number:.0f}") for number in numbers[:200]]
    # A spreadsheet drops the leading zero, but seconds of the day have five digits too.
    shortest = 6 if table.holds_moments(day) else 5
    return bool(len(numbers) and max(widths) >= shortest and could_be_hhmmss(numbers).mean() > 0.99)


def epoch_unit(values: Array, unit: str | None) -> str | None:
    middle = np.median(values)
    units = [unit] if unit else ["s", "ms", "us", "ns"]
    fitting = (
        u for u in units if SECONDS_PER[u] <= 1 and _EARLIEST < middle * SECONDS_PER[u] < _LATEST
    )
    return next(fitting, None)


def looks_like_mjd(values: Array) -> bool:
    return bool(40000 < values.min() < 80000 and 0 < np.median(np.abs(np.diff(values))) < 0.005)


def read_times(table: Table, columns: list[str], options: ReadOptions) -> Times:
    """The time of each row; NaN or NaT where there is none."""
    if not columns:
        counted = np.arange(len(table.frame))
        return Times(counted.astype(float), counted, "sample")
    if len(columns) == 2 and any(map(table.holds_numbers, columns)) and is_day(table, columns[0]):
        return _of_day_and_clock(table, columns, options)
    if len(columns) == 2 and table.holds_numbers(columns[1]):
        dated = read_times(table, columns[:1], options)
        if dated.t.dtype.kind == "M":
            return _counted_from(dated.t, table, columns, options)
    column = _joined(table, columns)
    if column.dtype == pl.Duration:
        seconds = column.dt.total_nanoseconds().to_numpy() / 1e9
        return Times(seconds, seconds, "s")
    if column.dtype in (pl.Datetime, pl.Date):
        moments = column.cast(pl.Datetime("us")) if column.dtype == pl.Date else column
        if not getattr(moments.dtype, "time_zone", None):
            moments = in_utc(moments, table, columns, options)
        return _dated(moments)
    if len(columns) == 1 and table.holds_numbers(columns[0]):
        return _numbered(table, columns[0], options)
    if column.dtype.is_nested() or column.dtype == pl.Binary:
        raise TrackkitError(f"column {columns[0]!r} holds {column.dtype}, not times")
    column = column.cast(pl.String)
    if len(columns) == 1 and all(map(dates.is_clock, table.head(columns[0])[:1])):
        head = table.head(columns[0])[:1]
        if head and re.fullmatch(r"\d+:\d\d", head[0]) and not options.time_unit:
            table.notes.append(f"read {head[0]!r} as hours:minutes; --time-unit s says otherwise")
        seconds = past_midnight(dates.parse_clocks(column, options.time_unit == "s").to_numpy())
        return Times(seconds, column.str.strip_chars().fill_null("").to_numpy(), "s")
    moments = dates.parse_dates(column, options.date_order, table.notes)
    return _dated(in_utc(moments, table, columns, options, column))


def _of_day_and_clock(table: Table, columns: list[str], options: ReadOptions) -> Times:
    """The clock is text, HHMMSS, or the time since midnight in a stated unit."""
    (day, clock), order, text = table.frame.select(columns), options.date_order, None
    if table.holds_numbers(columns[0]):
        days = _from_digits(cells.to_numbers(day, table.decimal), order, table.notes)
    else:
        days = dates.parse_dates(day.cast(pl.String), order, table.notes).dt.cast_time_unit("us")
    if not table.holds_numbers(columns[1]):
        seconds = dates.parse_clocks(text := clock.cast(pl.String))
    elif unit := options.time_unit or unit_of_time(table, columns[1]):
        seconds = cells.to_numbers(clock, table.decimal) * SECONDS_PER.get(unit, _DAY)
    else:
        clock = cells.to_numbers(clock, table.decimal)
        seconds = pl.select(pl.when(could_be_hhmmss(clock)).then(from_hhmmss(clock))).to_series()
    since = (seconds.clip(-1e9, 1e9) * 1e6).round().cast(pl.Int64).cast(pl.Duration("us"))
    return _dated(in_utc(days + since, table, columns, options, text))


def _counted_from(moments: Array, table: Table, columns: list[str], options: ReadOptions) -> Times:
    """A count of time, which is the finer, from the start that the dates beside it imply."""
    seconds = _numbered(table, columns[1], options).t
    if seconds.dtype.kind == "f":
        starts = (moments - np.datetime64(0, "us")) / np.timedelta64(1, "s") - seconds
        starts = starts[starts > _EARLIEST]  # Before its first fix, a logger may write 1970.
        if len(starts) and np.ptp(starts) <= _IN_STEP:
            # The first date alone sets the start, so that a feed has the times of its file.
            counts = pl.Series(seconds, nan_to_null=True) * 1e6 + round(starts[0] * 1e6)
            return _from_microseconds(counts)
    raise TrackkitError(f"{columns[1]!r} does not keep in step with the dates in {columns[0]!r}")


def unit_of_time(table: Table, name: str) -> str:
    """The time unit that a flag or a word of the column's name gives; else empty."""
    units = [
        table.unit(name),
        *(UNIT_OF.get(word) for word in words_of(name) if len(word) > 2 or word == "ms"),
    ]
    units += re.findall(r"^time(?:stamp)?([umn]s)$", name.lower())
    if "of" in (words := words_of(name)) and name not in table.units:  # Such as seconds_of_day.
        units = [UNIT_OF.get(words[0]), UNIT_OF.get(words[-1]) if words[-2] != "of" else ""]
    return next((unit for unit in units if unit and unit in (*SECONDS_PER, "mjd")), "")


def without_colons(times: Times, notes: list[str]) -> Times:
    """Numbers read again as HHMMSS, if they keep passing from 59 to 00."""
    if times.t.dtype.kind != "f" or times.shown.dtype.kind == "O" or times.unit != "s":
        return times
    head = times.t[:5000][~np.isnan(times.t[:5000])]
    if len(head) < 20 or np.ptp(head) < 100 or not could_be_hhmmss(head).all():
        return times
    seconds = np.unique(head % 100 // 1)
    if len(seconds) < 6 or seconds[-1] <= 45:
        return times
    notes.append(HHMMSS_NOTE)
    return Times(past_midnight(from_hhmmss(times.t)), times.shown.astype(str).astype(object), "s")


def could_be_hhmmss(numbers: Any) -> Any:
    return (numbers >= 0) & (numbers < 240000) & (numbers % 10000 < 6000) & (numbers % 100 < 60)


def from_hhmmss(numbers: Any) -> Any:
    return numbers // 10000 * 3600 + numbers // 100 % 100 * 60 + numbers % 100


def past_midnight(seconds: Array) -> Array:
    """Times of day, counted on through each midnight."""
    seen, counted = ~np.isnan(seconds), seconds.copy()
    counted[seen] = np.unwrap(seconds[seen], period=_DAY, discont=0.75 * _DAY)
    # A long wait is no step back over midnight.
    return np.where(counted < seconds - 1, seconds, counted)


def _joined(table: Table, columns: list[str]) -> pl.Series:
    if len(columns) == 1:
        return table.frame[columns[0]]
    text = [pl.col(name).cast(pl.String).str.strip_chars() for name in columns]
    if len(columns) == 2 and table.holds_moments(columns[1]):
        day = text[0].str.replace(r"[T ]00:00:00(\.0*)?$", "")
        return table.frame.select(pl.format("{} {}", day, text[1])).to_series()
    text = [part.str.replace(r"\.0*$", "").str.replace(r"^(\d)\b", "0$1") for part in text]
    text += [pl.lit(rest) for rest in ("", "01", "01", "00", "00", "00")[len(text) :]]
    return table.frame.select(pl.format("{}-{}-{} {}:{}:{}", *text[:6])).to_series()


def _dated(column: pl.Series) -> Times:
    moments = column.to_numpy()
    return Times(moments, moments, "s")


def _numbered(table: Table, name: str, options: ReadOptions) -> Times:
    column, stem = table.frame[name], parse_name(name)[0]
    numbers = table.without_codes(cells.to_numbers(column, table.decimal))
    values = numbers.to_numpy()
    seen = values[~np.isnan(values)]
    unit = options.time_unit or unit_of_time(table, name)
    if not len(seen):
        return Times(values, values, "s")
    origin = epoch_of(name, options.epoch)
    if origin == SHEET_EPOCH and unit == "day":
        return _of_sheet(numbers, table, name, options)
    # A receiver writes zero until it knows the date.
    if not origin and 0 < len(later := seen[seen != 0]) < len(seen) and _is_set_late(later, unit):
        numbers, seen = numbers.replace(0, None), later
    # Seconds of the GPS week have "GPS" in their names too, but give no date.
    if (
        origin
        and (options.epoch or origin != GPS_EPOCH or epoch_unit(seen, unit))
        and unit != "mjd"
    ):
        each = SECONDS_PER[unit or epoch_unit(seen, None) or "s"] * 1e6
        times = _from_microseconds(numbers * each + (origin - UNIX_EPOCH).total_seconds() * 1e6)
        return _dated(gps_to_utc(pl.Series(times.t))) if origin == GPS_EPOCH else times
    if "gps" in stem and not re.search("utc|unix", name.lower()) and epoch_unit(seen, unit):
        table.notes.append(f"read {name!r} as Unix time; --epoch gps counts it from 1980")
    whole = bool((seen == np.round(seen)).all() and np.abs(seen).max() < 2**63)

    if not unit and whole and any(19e6 * k < seen.min() <= seen.max() < 21e6 * k for k in (1, 1e6)):
        spelled = dates.parse_dates(numbers.cast(pl.Int64).cast(pl.String), None, table.notes)
        if spelled.null_count() == numbers.null_count() and ("date" in stem or seen.min() > 1e9):
            return _dated(in_utc(spelled, table, [name], options))
    if unit == "mjd" or (
        not unit and not table.has_header and len(seen) > 1 and looks_like_mjd(seen)
    ):
        return _from_days(numbers, "mjd")
    if not unit and stem == "jd":
        return _from_days(numbers, "jd")
    if not unit and "date" in stem and 20000 < seen.min() <= seen.max() < 80000:
        return _of_sheet(numbers, table, name, options)
    if epoch := epoch_unit(seen, unit):
        exact = column.cast(pl.Int64, strict=False)
        if epoch == "ns" and exact.null_count() == numbers.null_count():
            return _dated(exact.cast(pl.Datetime("ns")))
        return _from_microseconds(numbers * round(SECONDS_PER[epoch] * 1e6, 3))

    shown = np.nan_to_num(values).astype(np.int64) if whole else values
    if stem in ("year", "years", "yr") and not unit:
        return Times(values, shown, "year")
    return Times(values * SECONDS_PER.get(unit, 1.0), shown, "s")


def _is_set_late(later: Array, unit: str) -> bool:
    """Whether the times other than zero are dates, and much nearer to each other than to zero."""
    return bool(epoch_unit(later, unit)) and later.min() > later.max() / 2 and len(later) > 2


def _of_sheet(days: pl.Series, table: Table, name: str, options: ReadOptions) -> Times:
    return _dated(in_utc(pl.Series(_from_days(days, "serial").t), table, [name], options))


def _from_days(days: pl.Series, system: str) -> Times:
    # A day number in a float has no meaning below a tenth of a millisecond.
    return _from_microseconds(((days - _EPOCH_DAY[system]) * _DAY * 1e4).round() * 100)


def _from_microseconds(counts: pl.Series) -> Times:
    inside = pl.select(pl.when(counts.is_between(-6e16, 2.5e17)).then(counts)).to_series()
    return _dated(inside.round().cast(pl.Int64).cast(pl.Datetime("us")))
