"""A column of geometries as columns of coordinates."""

import re
from dataclasses import replace

import numpy as np
import polars as pl

from trackkit._base.errors import TrackkitError
from trackkit._base.types import Array
from trackkit._formats.names import with_role
from trackkit._formats.table import SEGMENT, Table, left_out

# The start of a point, a line or several of either in WKB, in either byte order and with Z or M.
_KIND = "(0[1245]|e[9acd]|d[1245]|b[9acd])"
_WKB = rf"^(01{_KIND}0[0-9a-f]00.0|00.0000[0-9a-f]{_KIND})"
WKT = r"(?i)^\s*(SRID=\d+;)?(MULTI)?(POINT|LINESTRING)[ ZM]*(\(|EMPTY)"


def names_degrees(crs: str) -> bool:
    """Whether a reference system's code is that of a usual one in longitude and latitude."""
    codes = "4326|4979|4258|4269|4267|4283|4167|4171|4490|4612|4617|4674|6318|6668|7844|9518|9707"
    return re.search(rf"CRS:?8[34]|\b({codes})\b", crs) is not None


def with_coordinates(
    frame: pl.DataFrame, coordinates: list[pl.Series], degrees: bool
) -> pl.DataFrame:
    """The frame with these coordinates, in place of any earlier coordinate columns."""
    roles = ("longitude", "latitude", "altitude") if degrees else ("x", "y", "z")
    given = [c.alias(role) for c, role in zip(coordinates, roles, strict=False) if c.count()]
    stale = {
        n for role in ("latitude", "longitude", "x", "y") for n in with_role(role, frame.columns)
    }
    columns = {c.name: c for c in frame if c.name not in stale} | {c.name: c for c in given}
    return pl.DataFrame(list(columns.values()))


def with_geometry(table: Table, column: pl.Series, degrees: bool | None) -> Table:
    """From WKB, WKT or GeoArrow. A line gives a row for each of its points."""
    frame = table.frame.drop(column.name)
    points, rows, parts = _decoded(column, table.notes)
    columns = frame[rows].get_columns() if frame.width else []
    if 0 < parts[-1:].sum() < len(parts) - 1:
        columns.append(pl.Series(SEGMENT, parts))
    if degrees is None:
        degrees = not (np.abs(points[:, :2]) > [360, 90]).any()
    coordinates = [pl.Series(axis, nan_to_null=True) for axis in points.T]
    return replace(table, frame=with_coordinates(pl.DataFrame(columns), coordinates, degrees))


def _decoded(column: pl.Series, notes: list[str]) -> tuple[Array, Array, Array]:
    """The points, each one's row, and the number of its line."""
    if column.dtype.is_nested():
        return _from_arrow(column)
    import shapely

    # Only these kinds are decoded, since collections could nest without limit.
    if column.dtype == pl.Binary:
        simple = column.bin.encode("hex").str.contains(_WKB)
    elif column.dtype == pl.String:
        column = column.replace("", None).str.replace(r"^SRID=\d+;", "")
        simple = column.str.contains(WKT)
    if column.dtype not in (pl.Binary, pl.String) or not (simple.any() or simple.all()):
        raise TrackkitError(f"column {column.name!r} must hold points or lines, as WKB or WKT")
    kept = simple.fill_null(True).arg_true().to_numpy()
    notes += left_out({"other shape": len(column) - len(kept)}, "the points and lines")
    decode = shapely.from_wkb if column.dtype == pl.Binary else shapely.from_wkt
    try:
        shapes = decode(column.gather(kept).to_numpy())
    except shapely.errors.ShapelyError as error:
        raise TrackkitError(f"column {column.name!r} has an invalid geometry: {error}") from None
    shapes[shapely.get_num_coordinates(shapes) == 0] = shapely.Point(np.nan, 0)
    if (shapely.get_type_id(shapes) == shapely.GeometryType.MULTILINESTRING).any():
        shapes, owners = shapely.get_parts(shapes, return_index=True)
        kept = kept[owners]
    points, parts = shapely.get_coordinates(shapes, include_z=True, return_index=True)
    return points, kept[parts], parts


def _from_arrow(column: pl.Series) -> tuple[Array, Array, Array]:
    """GeoArrow's points are structs of x and y, and its lines are lists of those."""
    frame = column.alias("shape").to_frame().with_row_index("row").with_row_index("part")
    while frame.schema["shape"] == pl.List:
        frame = frame.drop("part").with_row_index("part").explode("shape")
    shapes = frame["shape"]
    if shapes.dtype != pl.Struct or not {"x", "y"} <= set(shapes.struct.fields):
        raise TrackkitError(f"column {column.name!r} must hold points or lines, as WKB or WKT")
    points = shapes.struct.unnest().select(pl.col("^[xyz]$")).to_numpy()
    return points, frame["row"].to_numpy(), frame["part"].to_numpy()
