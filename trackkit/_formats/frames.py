"""Data frames: pandas, polars, GeoPandas, and whatever else polars can take."""

from typing import Any

import numpy as np
import polars as pl

from trackkit._base import checks
from trackkit._base.errors import TrackkitError
from trackkit._base.samples import as_times
from trackkit._base.types import ArrayLike
from trackkit._formats.building import series_of
from trackkit._formats.names import parse_name, with_role
from trackkit._formats.options import ReadOptions
from trackkit._formats.table import Table
from trackkit._formats.times.choosing import choose_time
from trackkit._formats.times.columns import read_times

# Names that are never those of a measurement, and names that may be.
_TIMES = {"time", "timestamp", "datetime", "date", "utc", "timeutc", "unixtime", "basedatetime"}
_PERHAPS_TIMES = {"t", "ts", "seconds", "sec", "secs", "ms", "millis", "epoch", "elapsed", "mjd"}


def is_frame(source: object) -> bool:
    return any(hasattr(source, name) for name in ("iloc", "__arrow_c_stream__", "collect_schema"))


def table_of(source: Any) -> Table:
    """A frame's columns. An index that has times or a name is one of them."""
    if hasattr(source, "iloc"):
        source = source.to_frame(source.name or "value") if source.ndim == 1 else source
        columns = _index_columns(source) + _pandas_columns(source)
    elif isinstance(source, pl.LazyFrame):
        columns = source.collect().get_columns()
    elif isinstance(source, pl.Series):
        columns = [source.alias(source.name or "value")]
    else:
        try:
            columns = pl.DataFrame(source).get_columns()
        except (TypeError, ValueError, pl.exceptions.PolarsError) as error:
            raise TrackkitError(f"a {type(source).__name__} cannot be read: {error}") from None
    return Table(_joined(columns), place="row")


def _joined(columns: list[pl.Series]) -> pl.DataFrame:
    named: dict[str, pl.Series] = {}
    for column in columns:
        name = column.name
        while name in named:
            name += "_"
        named[name] = column
    return pl.DataFrame(named).with_columns(pl.col(pl.Categorical, pl.Enum).cast(pl.String))


def _index_columns(frame: Any) -> list[pl.Series]:
    columns = []
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        if name is not None and name not in frame.columns:
            column = _from_pandas(str(name), values)
            if column.dtype.is_temporal() or _has_role(column.name):
                columns.append(column)
        elif name is None and (column := _from_pandas("time", values)).dtype.is_temporal():
            columns.append(column)
    return columns


def _has_role(name: str) -> bool:
    return any(with_role(role, [name]) for role in ("time", "id", "counter"))


def _pandas_columns(frame: Any) -> list[pl.Series]:
    coordinates, others = [], []
    for j, label in enumerate(frame.columns):
        column = frame.iloc[:, j]
        if column.dtype.name != "geometry":
            name = ".".join(map(str, label)) if isinstance(label, tuple) else str(label)
            others.append(_from_pandas(name, column))
        elif label == getattr(frame, "active_geometry_name", label):
            coordinates = _coordinates(column.array)
    if not coordinates:
        return others
    # The geometry is the position, whatever other columns are left over from making it.
    names = [column.name for column in others]
    stale = {
        name for role in ("latitude", "longitude", "x", "y") for name in with_role(role, names)
    }
    return coordinates + [column for column in others if column.name not in stale]


def _coordinates(points: Any) -> list[pl.Series]:
    """Latitude and longitude, or x and y for points that name no reference system."""
    if kinds := set(points.geom_type[~points.isna()]) - {"Point"}:
        raise TrackkitError(f"its geometry holds a {min(kinds)}; it needs a point for each row")
    if points.crs is not None:
        points = points.to_crs(4326)
    x, y = points.bounds.T[:2]
    axes = {"x": x, "y": y} if points.crs is None else {"latitude": y, "longitude": x}
    return [pl.Series(name, values, nan_to_null=True) for name, values in axes.items()]


def _from_pandas(name: str, column: Any) -> pl.Series:
    """By way of NumPy, since polars' own converter needs pyarrow."""
    if column.dtype.name.startswith("period"):
        column = getattr(column, "dt", column).to_timestamp()
    kind, missing = getattr(column.dtype, "kind", "O"), np.asarray(column.isna())
    if kind == "M":
        moments = series_of(name, as_times(column))
        return moments if getattr(column.dtype, "tz", None) else moments.dt.replace_time_zone(None)
    if kind == "m":
        return pl.Series(name, np.asarray(column, dtype="timedelta64[ns]"))
    if kind == "f":
        return pl.Series(name, checks.floats(column, name), nan_to_null=True)
    if kind in "iub" and not missing.any():
        return pl.Series(name, np.asarray(column.to_numpy(dtype=column.dtype.type)))
    cells = np.where(missing, np.array(None), column.to_numpy(dtype=object)).tolist()
    if kind in "iub":
        return pl.Series(name, cells)
    return pl.Series(name, [None if cell is None else str(cell) for cell in cells], pl.String)


def split_times(frame: Any, t: ArrayLike, m: int | None) -> tuple[ArrayLike, ArrayLike, list[str]]:
    """The measurements of a frame, its times unless `t` gives them, and the measurements' names.

    A frame with just the `m` columns that a model expects has no time among them by name alone.
    """
    if hasattr(frame, "iloc") and frame.ndim == 1:
        own, index = [], _index_columns(frame.to_frame())
    elif hasattr(frame, "iloc"):
        own = [_from_pandas(str(name), frame.iloc[:, j]) for j, name in enumerate(frame.columns)]
        index = _index_columns(frame)
    else:
        own, index = table_of(frame).frame.get_columns(), []
    by_name = len(own) not in (1, m)
    timed = [c.dtype.is_temporal() or (by_name and _is_named_as_time(c)) for c in own]
    clocks = [column for column, is_time in zip(own, timed, strict=True) if is_time]
    clocks += [
        column for column in index if column.dtype.is_temporal() or _is_named_as_time(column)
    ]
    if t is None and clocks:
        table = Table(_joined(clocks), place="row")
        t = read_times(
            table, choose_time(table, ReadOptions(), None, []) or table.names[:1], ReadOptions()
        ).t
    names = [column.name for column, is_time in zip(own, timed, strict=True) if not is_time]
    if hasattr(frame, "iloc") and frame.ndim == 1:
        names = [str(frame.name)]
    if any(timed):
        kept = np.flatnonzero(~np.array(timed))
        frame = frame.iloc[:, kept] if hasattr(frame, "iloc") else _joined([own[j] for j in kept])
    return frame, t, names


def _is_named_as_time(column: pl.Series) -> bool:
    stem = parse_name(column.name)[0]
    rising = stem in _PERHAPS_TIMES and column.dtype.is_numeric() and column.is_sorted()
    return stem in _TIMES or (rising and column.name != "T" and column.n_unique() > 1)
