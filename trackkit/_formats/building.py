"""A table from arrays."""

import numpy as np
import polars as pl

from trackkit._base.types import Array

Columns = dict[str, Array]


def add_column(columns: Columns, name: str, values: Array) -> None:
    """Add a column, under a longer name if the user's own columns have taken this one."""
    while name in columns:
        name += "_"
    columns[name] = values


def frame_of(*groups: Columns) -> pl.DataFrame:
    columns: Columns = {}
    for group in groups:
        for name, values in group.items():
            add_column(columns, name, values)
    return pl.DataFrame([series_of(name, values) for name, values in columns.items()])


def series_of(name: str, values: Array) -> pl.Series:
    if isinstance(values, pl.Series):
        return values.alias(name)
    if values.dtype.kind == "M":
        fine = np.datetime_data(values.dtype)[0] == "ns"
        moments = pl.Series(name, values if fine else values.astype("datetime64[us]"))
        return moments.dt.replace_time_zone("UTC")
    if values.dtype.kind in "OU":
        return pl.Series(name, values.tolist(), dtype=pl.String)
    return pl.Series(name, values, nan_to_null=True)
