"""Readings as people keep them, brought to a row for each sensor and event."""

import re
from dataclasses import replace

import polars as pl

from trackkit._base.errors import TrackkitError
from trackkit._formats.names import parse_name, with_role, with_roles
from trackkit._formats.options import ReadOptions
from trackkit._formats.table import LINE, Table
from trackkit._formats.text.cells import to_numbers
from trackkit._ingest.sensor_layout import kind_of, labels_of, read_sensor_table

_KEY, _WHO, _AGAINST, _ROW = "\0key", "\0who", "\0against", "\0row"


def reshaped(table: Table, options: ReadOptions) -> Table:
    """Any other table is returned as it is."""
    if options.sensors is not None and not with_role("sensor", table.names):
        table = _from_columns(table, options)
    differences = [name for role in ("tdoa", "fdoa") for name in with_role(role, table.names)[:1]]
    if differences and with_role("sensor", table.names) and len(table.frame):
        table = _with_references(table, differences, options)
    return table


def _from_columns(table: Table, options: ReadOptions) -> Table:
    """From a column for each sensor, such as H1 or range_H1. A bare name holds arrival times."""
    sensors, own = read_sensor_table(options.sensors, options, []).names, {}
    for name in table.names:
        for sensor in sorted(sensors, key=len, reverse=True):
            whole = rf"(?i)(?:^|[\W_]){re.escape(sensor)}(?:$|[\W_])"
            rest, found = re.subn(whole, " ", name, count=1)
            stem, unit = parse_name(f"toa {rest}")
            if found and (stem == "toa" or kind_of(rest)):
                own[name] = sensor, kind_of(rest) or "arrival_time", table.units.get(name) or unit
                break
    if len({sensor for sensor, _, _ in own.values()}) < 2:
        return table
    kinds, frame = {kind: unit for _, kind, unit in own.values()}, table.frame.with_row_index(_ROW)
    if len({(kind, unit) for _, kind, unit in own.values()}) > len(kinds):
        raise TrackkitError("the sensors' columns of one kind of reading differ in their units")
    if "arrival_time" in kinds and options.wave_speed is None:
        raise TrackkitError(
            "a column for each sensor holds arrival times, which need --wave-speed; for other "
            f"readings, name the columns like range_{sensors[0]}"
        )
    shared = frame.drop(list(own))
    if kinds.keys() & {"arrival_time", "tdoa", "fdoa"} and not with_role("event", table.names):
        counters = [n for n in table.names if parse_name(n)[0] in ("ping", "shot", "call")]
        event = shared[counters[0]] if counters else shared[LINE if LINE in shared else _ROW]
        shared = shared.drop(counters[:1]).with_columns(event=event)
    parts = [
        shared.with_columns(
            *(frame[name].alias(kind) for name, (who, kind, _) in own.items() if who == sensor),
            sensor=pl.lit(sensor),
        )
        for sensor in dict.fromkeys(who for who, _, _ in own.values())
    ]
    long = replace(table, frame=pl.concat(parts, how="diagonal_relaxed"), units=table.units | kinds)
    heard = pl.any_horizontal(_is_given(long, kind) for kind in kinds)
    long.frame = long.frame.filter(heard).sort(_ROW, maintain_order=True).drop(_ROW)
    return long


def _is_given(table: Table, name: str) -> pl.Expr:
    if table.holds_numbers(name):
        return pl.lit(_numbers(table, name).is_not_null())
    return pl.lit(table.labels(name) != "")


def _numbers(table: Table, name: str) -> pl.Series:
    return table.without_codes(to_numbers(table.frame[name], table.decimal)).fill_nan(None)


def _with_references(table: Table, differences: list[str], options: ReadOptions) -> Table:
    """With a row of zeros for the sensor that each event's differences are against.

    They are then arrivals, or frequencies, that share an unknown constant.
    """
    names = table.names
    sensor, reference = with_role("sensor", names)[0], with_role("reference", names)[:1]
    clocks = with_role("time", [name for name in names if name not in differences])
    keys = (with_role("event", names) or clocks)[:1] + with_role("id", names)[:1]
    key = pl.concat_str(map(table.labels, keys), separator="\0") if keys else pl.lit("")
    frame = table.frame.with_row_index(_ROW).with_columns(
        *(_numbers(table, name) for name in differences),
        key.alias(_KEY),
        labels_of(table, sensor).alias(_WHO),
    )
    given = pl.any_horizontal(pl.col(name).is_not_null() for name in differences)
    against = _implied(frame, differences, options)
    if reference:
        against = pl.lit(labels_of(table, reference[0])).replace("", None).fill_null(against)
    frame = frame.with_columns(against.alias(_AGAINST))
    needed = frame.filter(given & pl.col(_AGAINST).is_not_null())
    needed = needed.filter((pl.col(_WHO) != pl.col(_AGAINST)).all().over(_KEY, _AGAINST))
    needed = needed.unique([_KEY, _AGAINST], maintain_order=True).with_columns(
        pl.col(_AGAINST).alias(_WHO)
    )
    # A sensor that moves has its place from its own row of the event.
    moving = [
        name
        for name in names
        if name != sensor and name.lower().startswith("sensor") and name not in reference
    ]
    places = frame.select(_KEY, _WHO, *moving).unique([_KEY, _WHO], keep="first")
    zeros = needed.drop(moving).join(places, on=[_KEY, _WHO], how="left")
    zeros = zeros.with_columns(pl.col(name) * 0.0 for name in differences).select(frame.columns)
    frame = pl.concat(
        [zeros, frame.filter(given | (pl.col(_WHO) != pl.col(_AGAINST)).fill_null(True))]
    ).sort(_ROW, maintain_order=True)
    frame = frame.with_columns(
        pl.col(_WHO).alias(sensor), *(pl.col(_AGAINST).alias(n) for n in reference)
    )
    if reference and not with_role("event", names):
        frame = frame.with_columns(event=pl.col(_ROW).min().over(_KEY).rank("dense") - 1)
    return replace(table, frame=frame.drop(_KEY, _WHO, _AGAINST, _ROW))


def _implied(frame: pl.DataFrame, differences: list[str], options: ReadOptions) -> pl.Expr:
    """The sensor whose differences are zero; or else the only one that has none."""
    zero = pl.all_horizontal(pl.col(differences).fill_null(0) == 0)
    given = pl.any_horizontal(pl.col(differences).is_not_null())
    known = frame[_WHO].unique().to_list()
    if options.sensors is not None:
        known = read_sensor_table(options.sensors, options, []).names
    never = list(set(known) - set(frame.filter(~zero)[_WHO]))
    silent = pl.lit(known).list.set_difference(pl.col(_WHO).filter(given).implode())
    return pl.coalesce(
        pl.col(_WHO).filter(zero & given).first(),
        pl.lit(never[0] if len(never) == 1 else None, pl.String),
        pl.when(silent.list.len() == 1).then(silent.list.first()).first(),
    ).over(_KEY)


def as_platform(table: Table) -> Table | None:
    """A position beside a bearing, as the place that the bearing was taken from. Else None."""
    names = table.names
    place = with_roles(names, "latitude", "longitude") or with_roles(names, "x", "y")
    if not (place and with_role("bearing", names)) or with_role("range", names):
        return None
    roles = ("latitude", "longitude") if with_role("latitude", place) else ("x", "y")
    renamed = {name: f"sensor_{role}" for name, role in zip(place, roles, strict=True)}
    units = {renamed[name]: table.unit(name) for name in place}
    notes = [
        f"took {' and '.join(place)} as {' and '.join(renamed.values())}: "
        "where the bearings were taken"
    ]
    if any(parse_name(name)[0] in ("heading", "yaw") for name in names):
        notes.append(
            "took the bearings as from north; if they are from the nose, "
            "name that column sensor_heading"
        )
    frame = table.frame.rename(renamed).drop(with_role("altitude", names))
    return replace(table, frame=frame, units=table.units | units, notes=table.notes + notes)
