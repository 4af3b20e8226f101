"""A column of geometries as columns of coordinates."""

from dataclasses import replace

import numpy as np
import polars as pl

from trackkit._base.errors import TrackkitError
from trackkit._formats.names import with_role
from trackkit._formats.table import SEGMENT, Table

# The start of a point or a line in WKB, in either byte order, or in WKT. Collections could nest.
_WKB = r"^(01(01|02|e9|ea|d1|d2|b9|ba)0[0-9a-f]00.0|00.0000[0-9a-f](01|02|e9|ea|d1|d2|b9|ba))"
WKT = r"(?i)^\s*(SRID=\d+;)?(POINT|LINESTRING)[ ZM]*(\(|EMPTY)"


def with_coordinates(
    frame: pl.DataFrame, coordinates: list[pl.Series], degrees: bool
) -> pl.DataFrame:
    """The frame with these coordinates, in place of any earlier coordinate columns."""
    roles = ("longitude", "latitude", "altitude") if degrees else ("x", "y", "z")
    given = [c.alias(role) for c, role in zip(coordinates, roles, strict=False) if c.count()]
    stale = {
        n for role in ("latitude", "longitude", "x", "y") for n in with_role(role, frame.columns)
    }
    return frame.drop(stale).with_columns(given)


def with_geometry(table: Table, column: pl.Series, degrees: bool | None) -> Table:
    """From WKB, WKT or GeoArrow's points. A line gives a row for each of its points."""
    frame = table.frame.drop(column.name)
    if column.dtype == pl.Struct and {"x", "y"} <= set(column.struct.fields):
        points = column.struct.unnest().select(pl.col("^[xyz]$")).to_numpy()
    else:
        points, rows, lines = _decoded(column)
        frame = frame[rows] if frame.width else frame
        if lines and len(column) > 1:
            frame = frame.with_columns(pl.Series(SEGMENT, rows))
    if degrees is None:
        degrees = not (np.abs(points[:, :2]) > [360, 90]).any()
    coordinates = [pl.Series(axis, nan_to_null=True) for axis in points.T]
    return replace(table, frame=with_coordinates(frame, coordinates, degrees))


def _decoded(column: pl.Series) -> tuple[np.ndarray, np.ndarray, bool]:
    import shapely

    if column.dtype == pl.Binary:
        simple = column.bin.encode("hex").str.contains(_WKB)
    elif column.dtype == pl.String:
        column = column.replace("", None).str.replace(r"^SRID=\d+;", "")
        simple = column.str.contains(WKT)
    if column.dtype not in (pl.Binary, pl.String) or not simple.all():
        raise TrackkitError(f"column {column.name!r} must hold points or lines, as WKB or WKT")
    decode = shapely.from_wkb if column.dtype == pl.Binary else shapely.from_wkt
    try:
        shapes = decode(column.to_numpy())
    except shapely.errors.ShapelyError as error:
        raise TrackkitError(f"column {column.name!r} has a damaged geometry: {error}") from None
    shapes[shapely.get_num_coordinates(shapes) == 0] = shapely.Point(np.nan, 0)
    points, rows = shapely.get_coordinates(shapes, include_z=True, return_index=True)
    return points, rows, len(rows) > len(shapes)
