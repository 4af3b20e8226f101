"""Parquet. A table with a latitude and a longitude is GeoParquet too."""

import json
from pathlib import Path

import numpy as np
import polars as pl

_POINT = np.dtype([("order", "u1"), ("kind", "<u4"), ("x", "<f8"), ("y", "<f8")])  # In WKB.
_PART = 1_000_000  # Rows.


def write_parquet(frame: pl.DataFrame, path: Path) -> None:
    metadata = None
    if all(frame.schema.get(name) == pl.Float64 for name in ("latitude", "longitude")):
        name = "geometry"
        while name in frame.columns:
            name += "_"
        parts = frame.iter_slices(_PART) if len(frame) else [frame]
        frame = frame.with_columns(pl.concat(map(_points, parts)).alias(name))
        # With no CRS stated, it is WGS 84.
        columns = {name: {"encoding": "WKB", "geometry_types": ["Point"]}}
        geo = {"version": "1.0.0", "primary_column": name, "columns": columns}
        metadata = {"geo": json.dumps(geo)}
    try:
        frame.write_parquet(path, metadata=metadata)
    except pl.exceptions.PolarsError as error:  # That is how polars reports a full disk.
        raise OSError(str(error).partition("\n")[0]) from None


def _points(frame: pl.DataFrame) -> pl.Series:
    points = np.ones(len(frame), _POINT)  # Little-endian, and of the kind that is a point.
    points["x"], points["y"] = frame["longitude"].to_numpy(), frame["latitude"].to_numpy()
    cells = points.view(f"V{_POINT.itemsize}").tolist()
    for row in np.flatnonzero(np.isnan(points["x"] + points["y"])).tolist():
        cells[row] = None
    return pl.Series(cells, dtype=pl.Binary)
