"""One layer's points or lines as rows."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from trackkit._base.errors import TrackkitError
from trackkit._base.types import Array
from trackkit._formats.building import check_cells
from trackkit._formats.feeds.gis.layers import Layer
from trackkit._formats.geometry import with_coordinates
from trackkit._formats.names import with_role
from trackkit._formats.table import SEGMENT, Table, table_of_paths

_POINTS, _LINES = (1, 4), (2, 5)  # WKB's codes, for one and for several.
_NO_MEASURE = -1e38  # A shapefile's M means "none" below this.
_UNIX_SECONDS = 3e8, 4.2e9  # From 1979 to 2103.


class Rows(NamedTuple):
    table: Table
    lines: bool
    timed: bool
    left_out: int  # Features of another kind, or with no shape.


def rows_of(layer: Layer) -> Rows:
    """Its table is empty if the layer has no point or line."""
    if layer.shapes is None:
        table = Table(layer.fields, place="feature")
        return Rows(table, False, _has_times(table), 0)
    kinds = np.array([_kind(shape) for shape in layer.shapes])
    lines = bool(np.isin(kinds, _LINES).sum() > np.isin(kinds, _POINTS).sum())
    features = np.flatnonzero(np.isin(kinds, _LINES if lines else _POINTS))
    points, part, feature = _vertices(layer.shapes.gather(features))
    feature, notes = features[feature], list[str]()
    left_out = len(kinds) - len(np.unique(feature))
    if not len(points):
        return Rows(Table(pl.DataFrame()), lines, False, left_out)
    check_cells(len(points), layer.fields.width + 4)
    fields = layer.fields[feature]
    frame = _with_places(fields, points, layer.crs, notes)
    table = Table(frame, notes, place="feature")
    measure = np.where(points[:, 3] > _NO_MEASURE, points[:, 3], np.nan)
    own_times = not lines and _has_times(Table(fields))
    timed = not own_times and _are_unix_times(measure)
    if timed or lines:
        table = _with_time(table, measure if timed else None)
    if not timed and np.nan_to_num(measure).any() and "measure" not in frame:
        table.frame = table.frame.with_columns(pl.Series("measure", measure, nan_to_null=True))
        notes += ["its M values are no Unix times; if they are times, give --time measure"] * (
            not own_times
        )
    if lines:
        table = _as_tracks(table, fields, feature, part, timed)
    return Rows(table, lines, timed or own_times, left_out)


def _kind(shape: bytes | None) -> int:
    """From WKB's header, so that polygons and nested collections are never decoded."""
    if not shape:
        return 0
    return int.from_bytes(shape[1:5], "little" if shape[0] else "big") % 65536 % 1000


def _vertices(shapes: pl.Series) -> tuple[Array, Array, Array]:
    """(N, 4): x, y, z and m; and the index of each one's part, and of its shape."""
    import shapely

    try:  # A line of one point is closed up, and not refused.
        decoded = shapely.from_wkb(shapes.to_numpy(), on_invalid="fix")
    except shapely.errors.ShapelyError as error:
        raise TrackkitError(f"it has a damaged geometry: {error}") from None
    parts, shape = shapely.get_parts(decoded, return_index=True)
    points, part = shapely.get_coordinates(parts, include_z=True, include_m=True, return_index=True)
    return points, part, shape[part]


def _with_places(fields: pl.DataFrame, points: Array, crs: str, notes: list[str]) -> pl.DataFrame:
    if crs:
        unusual = r'(?i)UNIT\["(grad|gon|radian)|PRIMEM\["(?!Greenwich|Reference)'
        geographic = re.match(r'(?i)(COMP\w+\["[^"]*",\s*)?GEO(G|D.*ellipsoidal)', crs, re.DOTALL)
        degrees = bool(geographic and not re.search(unusual, crs))
        if not degrees:
            name = found[1][:60] if (found := re.search('"([^"]*)"', crs)) else "another system"
            notes.append(f"its places are in {name}, and stay so as x and y")
    else:
        degrees = not (np.abs(points[:, :2]) > [360, 90]).any()
        taken = "longitude and latitude" if degrees else "x and y"
        notes.append(f"it states no coordinate system, so its places are taken as {taken}")
    # Programs write a height of zero where they have none.
    axes = points[:, : 3 if np.nan_to_num(points[:, 2]).any() else 2].T
    return with_coordinates(fields, [pl.Series(axis, nan_to_null=True) for axis in axes], degrees)


def _has_times(table: Table) -> bool:
    filled = [name for name in table.names if table.head(name)]
    return bool(with_role("time", filled)) or any(map(table.holds_moments, filled))


def _are_unix_times(measure: Array) -> bool:
    """In seconds or milliseconds. M is as often a distance along the line, from near zero."""
    known = measure[~np.isnan(measure)]
    low, high = _UNIX_SECONDS
    return bool(len(known)) and any(
        np.mean((low * unit < known) & (known < high * unit)) > 0.9 for unit in (1, 1000)
    )


def _with_time(table: Table, measure: Array | None) -> Table:
    """A field of a line holds for all its points, so it is never their time."""
    frame = table.frame.rename({"time": "feature_time"}, strict=False)
    if measure is not None:
        known = np.where(measure > _UNIX_SECONDS[0], measure, np.nan)
        frame = frame.with_columns(pl.Series("time", known, nan_to_null=True))
    return Table(frame, table.notes, place="feature", described=True)


def _as_tracks(
    table: Table, fields: pl.DataFrame, feature: Array, part: Array, timed: bool
) -> Table:
    """Each line is a track, but lines with times that share an id are one."""
    frame, named = table.frame, Table(fields)
    if part[-1] > part[0]:
        frame = frame.with_columns(pl.Series(SEGMENT, part))
    labels = with_role("id", named.names) + with_role("label", named.names)
    label = next((name for name in labels if named.head(name)), None)
    _, firsts, counts = np.unique(feature, return_index=True, return_counts=True)
    if timed and label and len(firsts) > 1 and not fields[label].has_nulls():
        return Table(frame, table.notes, place="feature", id=label, described=True)
    names = named.labels(label).gather(firsts).to_list() if label else [None] * len(firsts)
    paths = list(zip(names, counts.tolist(), strict=True))
    return replace(table_of_paths(frame, paths, table.notes), place="feature")
