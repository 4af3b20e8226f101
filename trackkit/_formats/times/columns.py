"""Which columns hold the time, and what their values mean."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from trackkit._base.errors import TrackkitError
from trackkit._base.types import Array
from trackkit._formats.names import UNIT_OF, named, parse_name, with_role, words_of
from trackkit._formats.options import SECONDS_PER, ReadOptions
from trackkit._formats.table import Table
from trackkit._formats.text import cells
from trackkit._formats.times import dates
from trackkit._formats.times.epochs import GPS_EPOCH, UNIX_EPOCH, epoch_of, from_zone, gps_to_utc

_DAY = 86400.0
# Day numbers of 1970-01-01: modified Julian, Julian, and a spreadsheet's.
_EPOCH_DAY = {"mjd": 40587.0, "jd": 2440587.5, "serial": 25569.0}
# A count of seconds between these is taken as Unix time, from 1979 to 2103.
_EARLIEST, _LATEST = 3e8, 4.2e9
HHMMSS_NOTE = "read the times as HHMMSS; --time-unit s says otherwise"
_PARTS = ("year", "month", "day", "hour", "minute", "second")


@dataclass(frozen=True)
class Times:
    """Times to compute with (datetime64, or seconds), and as they are to be shown."""

    t: Array
    shown: Array
    unit: str  # Of a number in `t`: "s", "year" or "sample".


def choose_time(
    table: Table, options: ReadOptions, ids: Array | None, taken: list[str]
) -> list[str]:
    """The columns that together give the time; none if the rows are merely counted."""
    if options.time is not None:
        if options.time.lower() == "none":
            return []
        wanted = [options.time] if options.time in table.names else options.time.split(",")
        return [named(name, table.names) for name in wanted]

    if table.described:
        return ["time"] * ("time" in table.names)
    names = [name for name in table.names if name not in taken and len(table.frame)]
    moments = [name for name in names if table.holds_moments(name)]
    numeric = [name for name in names if name not in moments and table.holds_numbers(name)]
    by_name = with_role("time", moments + numeric)
    stems = {parse_name(name)[0].removesuffix("s"): name for name in numeric}
    if "year" in stems and "month" in stems and not moments:
        return [stems[part] for part in _PARTS[: _leading(_PARTS, stems)]]

    choices = [[name] for name in dict.fromkeys(by_name + moments)]
    clocks = [name for name in moments if all(map(dates.is_clock, table.head(name)[:1]))]
    for day in [name for name in by_name + moments if name not in clocks][:3]:
        if clocks and _is_day(table, day):
            choices.insert(0, [day, (with_role("time", clocks) or clocks)[0]])
    if not choices:
        choices = [[name] for name in numeric if _unnamed_time(table, name, numeric, ids)]
    if not choices and (len(numeric) > 1 or len(taken) > (ids is not None)):
        frames = with_role("frame", numeric)
        choices = [[n] for n in frames if options.unlabelled or _advance(table, n, ids) > 0.9]
    if not choices and (unread := with_role("time", [n for n in names if n not in numeric])):
        table.notes.append(f"counted the rows, since {unread[0]!r} holds no times in a known form")
    # Where several could be the time, take the one that advances like one; on a tie, by name.
    if len(choices) > 1:
        choices.sort(key=lambda columns: -round(_advance(table, columns[-1], ids) * 5))
    return choices[0] if choices else []


def _leading(parts: tuple[str, ...], stems: dict[str, str]) -> int:
    return next((i for i, part in enumerate(parts) if part not in stems), len(parts))


def _is_day(table: Table, name: str) -> bool:
    head = table.head(name)
    if table.holds_moments(name):
        return all(":" not in cell or "00:00:00" in cell for cell in head)
    return all(len(cell) == 8 and cell.isdigit() for cell in head)


def _steps(table: Table, name: str, ids: Array | None) -> Array:
    """The steps of a column within each track, over its first rows."""
    column = table.frame[name].head(5000)
    if column.dtype == pl.String and table.holds_moments(name):
        clock = all(map(dates.is_clock, table.head(name)[:1]))
        column = dates.parse_clocks(column) if clock else dates.parse_dates(column, "dmy", [])
    values = cells.to_numbers(column.to_physical(), table.decimal).to_numpy()
    if ids is None:
        return np.diff(values)
    order = np.argsort(ids[: len(values)], kind="stable")
    return np.diff(values[order])[np.diff(ids[order]) == 0]


def _advance(table: Table, name: str, ids: Array | None) -> float:
    """How much of a column moves one way: 1 for a clock, about 0 for noise or a constant."""
    steps = _steps(table, name, ids)
    return abs(float(np.nansum(np.sign(steps)))) / max(len(steps), 1)


def _unnamed_time(table: Table, name: str, numeric: list[str], ids: Array | None) -> bool:
    """Whether a column is the time although its name does not say so."""
    if len(numeric) < 2 or numeric.index(name) > 20:
        return False
    values = cells.to_numbers(table.frame[name].head(200), table.decimal).drop_nulls().to_numpy()
    steps = _steps(table, name, ids)
    steps = steps[~np.isnan(steps)]
    if not len(values) or not len(steps) or not steps.any():
        return False
    forwards = np.mean(steps >= 0) > 0.9
    if forwards and _epoch_unit(values, None):
        return True
    if name != numeric[0] or any(with_role(role, [name]) for role in ("x", "y", "range")):
        return False
    if not table.has_header:
        return bool(forwards or _looks_like_mjd(values))
    return bool(steps[0] > 0 and np.allclose(steps, steps[0], rtol=1e-3, atol=0))


def _epoch_unit(values: Array, unit: str | None) -> str | None:
    middle = np.median(values)
    units = [unit] if unit else ["s", "ms", "us", "ns"]
    fitting = (
        u for u in units if SECONDS_PER[u] <= 1 and _EARLIEST < middle * SECONDS_PER[u] < _LATEST
    )
    return next(fitting, None)


def _looks_like_mjd(values: Array) -> bool:
    return bool(40000 < values.min() < 80000 and 0 < np.median(np.abs(np.diff(values))) < 0.005)


def read_times(table: Table, columns: list[str], options: ReadOptions) -> Times:
    """The time of each row; NaN or NaT where there is none."""
    if not columns:
        counted = np.arange(len(table.frame))
        return Times(counted.astype(float), counted, "sample")
    column = _joined(table, columns)
    if column.dtype == pl.Duration:
        seconds = column.dt.total_nanoseconds().to_numpy() / 1e9
        return Times(seconds, seconds, "s")
    if column.dtype in (pl.Datetime, pl.Date):
        moments = column.cast(pl.Datetime("us")) if column.dtype == pl.Date else column
        if options.time_zone and not getattr(moments.dtype, "time_zone", None):
            moments = from_zone(moments, options.time_zone)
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
    if options.time_zone:
        zoned = column.str.contains(dates.ZONED).fill_null(False)
        moments = moments.zip_with(zoned, from_zone(moments, options.time_zone))
    return _dated(moments)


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
    # Seconds of the GPS week have "GPS" in their names too, but give no date.
    if (
        origin
        and (options.epoch or origin != GPS_EPOCH or _epoch_unit(seen, unit))
        and unit != "mjd"
    ):
        each = SECONDS_PER[unit or _epoch_unit(seen, None) or "s"] * 1e6
        times = _from_microseconds(numbers * each + (origin - UNIX_EPOCH).total_seconds() * 1e6)
        return _dated(gps_to_utc(pl.Series(times.t))) if origin == GPS_EPOCH else times
    if "gps" in stem and not re.search("utc|unix", name.lower()) and _epoch_unit(seen, unit):
        table.notes.append(f"read {name!r} as Unix time; --epoch gps counts it from 1980")
    whole = bool((seen == np.round(seen)).all() and np.abs(seen).max() < 2**63)

    if not unit and whole and any(19e6 * k < seen.min() <= seen.max() < 21e6 * k for k in (1, 1e6)):
        spelled = dates.parse_dates(numbers.cast(pl.Int64).cast(pl.String), None, table.notes)
        if spelled.null_count() == numbers.null_count() and ("date" in stem or seen.min() > 1e9):
            return _dated(from_zone(spelled, options.time_zone) if options.time_zone else spelled)
    if unit == "mjd" or (
        not unit and not table.has_header and len(seen) > 1 and _looks_like_mjd(seen)
    ):
        return _from_days(numbers, "mjd")
    if not unit and stem == "jd":
        return _from_days(numbers, "jd")
    if not unit and "date" in stem and 20000 < seen.min() <= seen.max() < 80000:
        times = _from_days(numbers, "serial")
        return (
            _dated(from_zone(pl.Series(times.t), options.time_zone)) if options.time_zone else times
        )
    if epoch := _epoch_unit(seen, unit):
        exact = column.cast(pl.Int64, strict=False)
        if epoch == "ns" and exact.null_count() == numbers.null_count():
            return _dated(exact.cast(pl.Datetime("ns")))
        return _from_microseconds(numbers * round(SECONDS_PER[epoch] * 1e6, 3))

    shown = np.nan_to_num(values).astype(np.int64) if whole else values
    if stem in ("year", "years", "yr") and not unit:
        return Times(values, shown, "year")
    return Times(values * SECONDS_PER.get(unit, 1.0), shown, "s")


def _from_days(days: pl.Series, system: str) -> Times:
    # A day number in a float has no meaning below a tenth of a millisecond.
    return _from_microseconds(((days - _EPOCH_DAY[system]) * _DAY * 1e4).round() * 100)


def _from_microseconds(counts: pl.Series) -> Times:
    inside = pl.select(pl.when(counts.is_between(-6e16, 2.5e17)).then(counts)).to_series()
    return _dated(inside.round().cast(pl.Int64).cast(pl.Datetime("us")))
