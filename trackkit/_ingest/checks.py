"""Input checks: whether a table, as it was read, is plausible. Each warning names a flag to try."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from trackkit._base.errors import TrackkitError
from trackkit._base.samples import SECOND, seconds_since, typical_step
from trackkit._base.types import Array
from trackkit._formats.names import with_role
from trackkit._formats.options import ReadOptions
from trackkit._formats.table import Table
from trackkit._formats.times.columns import Times, unit_of_time
from trackkit._ingest import columns
from trackkit._ingest.plan import Plan
from trackkit._sensors.polar import from_polar
from trackkit._sensors.roughness import hops

_ROWS, _FEWEST = 5000, 8
_METRES_A_DEGREE = 111_195.0
_CODES = (-127, -128, -99, -99.9, -99.99, -999, -999.9, -999.25, -9999, -99999, -32768, 85, 255,
999, 999.9, 9999, 9999.9, 99999, 32767, 65535, 2**32 - 1)  # fmt: skip


def input_warnings(
    table: Table, plan: Plan, times: Times, values: Array, options: ReadOptions
) -> list[str]:
    found = list(_radians(table, plan))
    if plan.channels.layout:
        return found
    found += _codes(plan, values)
    if options.unlabelled:  # The other checks follow a target from row to row.
        return found
    rows = np.flatnonzero(~np.isnan(times.t[:_ROWS]) & ~np.isnan(values[:_ROWS]).any(axis=1))
    if len(rows) < _FEWEST:
        return found
    first = replace(table, frame=table.frame[rows], notes=[])
    ids = columns.read_ids(first, plan.id)[1] if plan.id else np.zeros(len(rows), dtype=int)
    t, z = seconds_since(times.t[rows], times.t[rows[:1]]), values[rows]
    if plan.channels.kind == "geographic":
        east = np.unwrap(z[:, 1], period=360) * np.cos(np.radians(np.median(z[:, 0])))
        z = _METRES_A_DEGREE * np.c_[east, z[:, 0]]
    if plan.channels.kind == "polar":
        z = from_polar(z, 0.0, 0.0)[0]
    mixed = [] if options.id else list(_targets(first, plan, ids, t, z))
    if plan.channels.kind == "geographic" and plan.time and not mixed:
        found += _speed(first, plan, ids, t, z, options, times.t[rows[0]])
    if plan.channels.kind == "plain":
        found += _columns(plan, z, _steps(z, ids, t), options)
    return found + mixed


def _radians(table: Table, plan: Plan) -> Iterator[str]:
    channels = plan.channels
    name = channels.layout.columns.get("bearing") if channels.layout else None
    if (name := channels.names[1] if channels.kind == "polar" else name) and not table.unit(name):
        values = replace(table, notes=[]).numbers(name)
        values = np.abs(values[~np.isnan(values)])
        if len(values) >= _FEWEST and 0 < values.max() < 6.2832:
            yield (
                f"every {name} is within ±2π, and is taken as degrees; for radians, "
                f"give --unit {name}=rad"
            )


def _steps(z: Array, groups: Array, t: Array) -> Array:
    """The lengths of the steps in `z` within each group, in time order."""
    order = np.lexsort([t, groups])
    return np.linalg.norm(np.diff(z[order], axis=0), axis=1)[np.diff(groups[order]) == 0]


def _targets(table: Table, plan: Plan, ids: Array, t: Array, z: Array) -> Iterator[str]:
    """Warn of several targets in one track: rows that hop to and fro, or that share their times."""
    if not len(steps := _steps(z, ids, t)):
        return
    hop, shared = np.quantile(steps, 0.7), np.mean(_steps(t[:, None], ids, t) == 0) > 0.3
    if not shared and plan.channels.space == "none":
        return  # One channel may well be periodic.
    for name in table.names[:50]:
        if name in (plan.id, *plan.time, *plan.channels.names) or not table.head(name):
            continue
        labels, own = columns.read_ids(table, name)
        groups = own + ids * len(labels)
        if 1 < len(labels) <= len(t) / 4 and len(within := _steps(z, groups, t)) > len(t) / 2:
            apart = shared and np.mean(_steps(t[:, None], groups, t) == 0) < 0.05
            if (apart and not table.holds_numbers(name)) or 5 * np.quantile(within, 0.7) < hop:
                yield f"it seems to hold several series; if {name!r} parts them, give it to --id"
                return
    # Fixes of one device that are minutes apart go to and fro between home and work.
    sparse = table.described and not shared and typical_step(np.sort(t)) >= 60
    if not sparse and hops(z[np.lexsort([t, ids])]):
        yield (
            "its rows hop between places, as if of several targets; name their column with --id, "
            "or find them with --associate"
        )


def _speed(
    table: Table, plan: Plan, ids: Array, t: Array, z: Array, options: ReadOptions, first: Any
) -> Iterator[str]:
    spans, dated = _steps(t[:, None], ids, t), isinstance(first, np.datetime64)
    if not spans.any():
        return
    speed = np.quantile(_steps(z, ids, t)[spans > 0] / spans[spans > 0], 0.75)
    open_unit = not (
        dated or options.time_unit or plan.time_unit or unit_of_time(table, plan.time[0])
    )
    slow = open_unit and 0 < speed < 0.05 and np.median(spans) >= 50
    if slow or speed > (1500 if open_unit else 12_000):
        flags = "--time-unit" if open_unit else "--time, --time-unit and --unit"
        if open_unit and not slow and 20_000 < first < 80_000:
            flags = (
                "--time-unit day --epoch 1899-12-30 for a spreadsheet's days, or --time-unit mjd"
            )
        yield f"it moves at {speed:.2g} m/s; if that cannot be, check {flags}"


def _columns(plan: Plan, z: Array, steps: Array, options: ReadOptions) -> Iterator[str]:
    names = list(plan.channels.names)
    if len(names) > 1 and (plan.channels.space == "plane" or not options.columns) and len(steps):
        extent, far = np.ptp(z[:, :2], axis=0), np.abs(z[:, :2]).max(axis=0)
        small = 0 < np.median(steps if len(names) == 2 else np.abs(np.diff(z[:, 0]))) < 0.005
        if (
            small
            and far.max() <= 180
            and far.min() <= 90
            and 20 * extent.max() < far.max()
            and far.max() > 3
        ):
            pair = names[1::-1] if with_role("x", names[:1]) or far[0] > 90 else names[:2]
            yield f"its columns look like degrees; if so, give --position {','.join(pair)}"
            return
    if len(names) == 2 and not plan.time and not options.sample_rate and options.time is None:
        x, y = z.T
        rough, by_x = (np.abs(np.diff(v)).sum() for v in (y, y[np.argsort(x)]))
        if by_x < rough / 2 or (np.diff(x) > 0).all():
            yield f"the rows are counted; for {names[1]} against the other, give --time {names[0]}"
    if (
        len(names) > 2
        and not options.columns
        and not columns.positions_in(names)
        and not _are_kin(names)
    ):
        yield (
            f"no position is named, so {', '.join(names)} are tracked as they are; "
            "choose with --columns or --position"
        )


def _are_kin(names: list[str]) -> bool:
    """Whether the names are of one family, such as ax, ay and az, or ch1 to ch4."""
    plain = [re.sub(r"\d+|[xyzXYZ]", "", name) for name in names]
    shared = len({name[:3] for name in names}) == 1 or len({name[-3:] for name in names}) == 1
    return len(set(plain)) < len(names) - 1 or shared or max(map(len, names)) == 1


def _codes(plan: Plan, values: Array) -> Iterator[str]:
    """Warn of loggers' usual codes for a missing value, if they lie far from the other values."""
    for j in range(2 * (plan.channels.kind == "geographic"), values.shape[1]):
        column = values[:: len(values) // 200_000 + 1, j]
        coded = np.isin(column, _CODES)
        if not coded.any() or len(rest := column[~coded & ~np.isnan(column)]) < _FEWEST:
            continue
        low, high = rest.min(), rest.max()
        for code in np.unique(column[coded]):
            if abs(code - (low + high) / 2) > 1.5 * (high - low):
                name, text = plan.channels.names[j], f"{code:.10g}"
                yield f"{name} holds {text}; if that stands for no value, give --missing={text}"


def check_clock(times: Times, rows: Array, plan: Plan, options: ReadOptions) -> None:
    """Refuse a clock that stands still, or that is set back by an hour."""
    t = times.t[rows]
    dated, extent = t.dtype.kind == "M", t.max() - t.min()
    instant = extent < np.timedelta64(1, "ms") if dated else extent == 0
    if len(t) > 5 and instant and len(np.unique(t)) <= 3 and not plan.id:
        raise TrackkitError(
            f"its times do not advance: all {len(t)} are {times.shown[rows[0]]} or next to it; "
            "count the samples instead with --time none"
        )
    if not dated or options.time_zone or not 0 < len(back := np.flatnonzero(t[1:] < t[:-1])) <= 3:
        return
    for k in back.tolist():
        step = typical_step(seconds_since(t[max(k - 50, 0) : k + 1], t[:1]))
        left, hour = (t[k + 1] - t[k]) / SECOND + 3600, t[k + 1].astype("M8[h]").astype(int) % 24
        if 0 <= left <= min(3 * step, 1800) and hour in (23, 0, 1, 2, 3):
            raise TrackkitError(
                f"its clock goes back one hour, to {t[k + 1].astype('M8[s]')}, as when summer time "
                "ends; name the zone with --time-zone, such as Europe/Berlin, or UTC to sort it"
            )
