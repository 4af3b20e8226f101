"""Which columns hold the time."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np
import polars as pl

from trackkit._base.errors import TrackkitError
from trackkit._base.types import Array
from trackkit._formats.names import named, parse_name, with_role, with_roles
from trackkit._formats.options import ReadOptions
from trackkit._formats.table import Table
from trackkit._formats.text import cells
from trackkit._formats.times import dates
from trackkit._formats.times.columns import (
    epoch_unit,
    is_compact_clock,
    is_day,
    looks_like_mjd,
    read_times,
    unit_of_time,
)

_PARTS = ("year", "month", "day", "hour", "minute", "second")
_TELLING = np.timedelta64(10, "s")  # Over this long, dates show whether a count is in seconds.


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
        own = clocks or [n for n in by_name if n != day and is_compact_clock(table, n, day)]
        if own and is_day(table, day):
            choices.insert(0, [day, (with_role("time", own) or own)[0]])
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
    if len(choices) > 1 and with_roles(table.names, "latitude", "longitude"):
        return _with_dates(table, choices, options, ids)
    return choices[0] if choices else []


def _with_dates(
    table: Table, choices: list[list[str]], options: ReadOptions, ids: Array | None
) -> list[str]:
    """The first choice; but if that only counts from a start, a date is taken from another."""
    best, quiet = choices[0], replace(table, notes=[])
    if len(best) > 1 or not table.holds_numbers(best[0]) or options.time_unit or options.epoch:
        return best
    if read_times(replace(quiet, frame=table.frame.head(5000)), best, options).t.dtype.kind == "M":
        return best
    for other in choices[1:4]:
        # A mere count may be as large as Unix time.
        sure = table.holds_moments(other[0]) or re.search("(?i)utc|unix|epoch|date", other[0])
        with suppress(TrackkitError):
            t = read_times(quiet, other, options).t
            if t.dtype.kind != "M" or not len(known := t[~np.isnat(t)]):
                continue
            moves = (_advance(table, columns[-1], ids) for columns in (other, best))
            if sure and 2 < len(known) == len(t) and next(moves) >= next(moves) - 0.01:
                return other
            # The dates are coarser, or begin only with the first fix.
            telling = unit_of_time(table, best[0]) or np.ptp(known) > _TELLING
            if telling and len(other) == 1 and not is_day(table, other[0]):
                read_times(quiet, [*other, *best], options)  # Fails unless the two keep in step.
                return [*other, *best]
        if sure and _advance(table, other[-1], ids) > 0:
            table.notes.append(f"took the time from {best[0]!r}; --time chooses another")
            break
    return best


def _leading(parts: tuple[str, ...], stems: dict[str, str]) -> int:
    return next((i for i, part in enumerate(parts) if part not in stems), len(parts))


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
    if forwards and epoch_unit(values, None):
        return True
    if name != numeric[0] or any(with_role(role, [name]) for role in ("x", "y", "range")):
        return False
    if not table.has_header:
        return bool(forwards or looks_like_mjd(values))
    return bool(steps[0] > 0 and np.allclose(steps, steps[0], rtol=1e-3, atol=0))
