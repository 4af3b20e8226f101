"""What is done to every table: applying the column flags, and splitting a position in two."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from trackkit._base.errors import TrackkitError
from trackkit._formats.autopilot import autopilot_units
from trackkit._formats.geometry import WKT, with_geometry
from trackkit._formats.names import (
    UNIT_OF,
    named,
    pairs_on_globe,
    parse_name,
    with_role,
    with_roles,
)
from trackkit._formats.options import ReadOptions
from trackkit._formats.table import Table
from trackkit._formats.text import cells

_HALF = r"""[NSEW]?\s*[-+]?\d+(?:\.\d+)?\s*(?:°\s*(?:[\d.]+['′]\s*)?(?:[\d.]+["″]\s*)?)?[NSEW]?"""
_PAIR = rf"^(?:geo:)?[(\[]?\s*({_HALF})\s*[,;/ ]\s*({_HALF})(?:\s*[,; ]\s*-?[\d.]+)?\s*[)\]]?$"
_POSITION = ["latitude", "longitude"]


def tidied(table: Table, options: ReadOptions) -> Table:
    table = replace(table, frame=_unnested(table.frame), missing=options.missing)
    for name, unit in options.units:
        if name:
            table.units = table.units | {named(name, table.names): UNIT_OF[unit.lower()]}
    if len(options.position) == 1:
        table = _split(table, named(options.position[0], table.names))
    elif not any(with_roles(table.names, *roles) for roles in (_POSITION, "xy")) and (
        cell := _cell(table)
    ):
        table = table if options.columns and cell not in options.columns else _split(table, cell)
    if len(options.position) == 2:
        table = _renamed(table, [named(name, table.names) for name in options.position])
    pairs = pairs_on_globe(table.names)
    for unit in (unit for who, unit in options.units if not who):
        table.units = table.units | {name: UNIT_OF[unit.lower()] for pair in pairs for name in pair}
    table.units = table.units | autopilot_units(table)
    for pair in pairs:
        if not any(table.unit(name) not in ("", "deg") or name in table.units for name in pair):
            table.units = table.units | dict.fromkeys(pair, _unit_of_position(table, pair))
    return table


def _unnested(frame: pl.DataFrame) -> pl.DataFrame:
    """The frame with its structs unnested, and without the row numbers that pandas stores."""
    columns: dict[str, pl.Series] = {}
    for column in frame:
        if column.dtype == pl.Struct:
            columns |= {f"{column.name}.{c.name}": c for c in column.struct.unnest()}
        elif column.dtype.is_temporal() or not re.fullmatch(r"__index_level_\d+__", column.name):
            columns[column.name] = column
    return pl.DataFrame(columns)


def _cell(table: Table) -> str | None:
    """The column whose cells each hold a whole position."""
    names = with_role("place", table.names)
    for name in dict.fromkeys(names + table.names[:50]):
        if table.frame[name].dtype == pl.Binary and name in names:
            return name
        head = table.head(name)[:20] if table.frame[name].dtype == pl.String else []
        exact = name in names or all(len(re.findall(r"\.\d{4}", cell)) > 1 for cell in head)
        paired = (
            re.match(WKT, c) or (exact and re.match(_PAIR, c) and not cells.is_number(c))
            for c in head
        )
        if head and sum(map(bool, paired)) > 0.8 * len(head):
            return name
    return None


def _split(table: Table, name: str) -> Table:
    column = table.frame[name]
    if column.dtype == pl.Binary or any(re.match(WKT, cell) for cell in table.head(name)[:1]):
        return with_geometry(table, column, None)
    if column.dtype != pl.String:
        raise TrackkitError(f"column {name!r} holds no pairs; --position takes LAT,LON too")
    first, second = column.str.strip_chars().str.extract_groups(_PAIR).struct.unnest()
    lettered = first.str.contains("[NSEW]").any()
    swapped = first.str.contains("[EW]").any() or re.match("l(on|ng)", parse_name(name)[0])
    if not (swapped or lettered or "lat" in name.lower() or table.described):
        table.notes.append(
            f"read {name!r} as latitude, then longitude; --position longitude,latitude swaps them"
        )
    halves = (second, first) if swapped else (first, second)
    frame = table.frame.drop(name).with_columns(map(pl.Series.alias, halves, _POSITION))
    return replace(table, frame=frame)


def _renamed(table: Table, pair: list[str]) -> Table:
    if pair[0] == pair[1]:
        raise TrackkitError("--position names one column twice")
    units = {
        new: table.unit(old) for old, new in zip(pair, _POSITION, strict=True) if table.unit(old)
    }
    names = {old: f"input_{old}" for old in table.names if parse_name(old)[0] in _POSITION}
    frame = table.frame.rename(names | dict(zip(pair, _POSITION, strict=True)))
    return replace(table, frame=frame, units=table.units | units)


def _unit_of_position(table: Table, pair: list[str]) -> str:
    """Whole numbers that are far too large are degrees × 1e7, or semicircles."""
    if not all(map(table.holds_numbers, pair)):
        return ""
    first = table.frame.select(pair).drop_nulls().head(2000)
    values = np.abs(np.transpose([cells.to_numbers(c, table.decimal).to_numpy() for c in first]))
    values = values[values.sum(axis=1) > 0]
    if not len(values) or (values % 1).any():
        return ""
    latitude, longitude = np.median(values, axis=0)
    if latitude <= 9e7 and longitude <= 18e7:  # It could as well be degrees × 1e6.
        return ""
    if latitude > 9e8 or longitude > 18e8 or parse_name(pair[1])[0] == "positionlong":
        table.notes.append(
            f"read {pair[0]!r} and {pair[1]!r} as semicircles; --unit e7 says otherwise"
        )
        return "semicircles"
    table.notes.append(
        f"read {pair[0]!r} and {pair[1]!r} as degrees × 1e7; --unit semicircles says otherwise"
    )
    return "e7"
