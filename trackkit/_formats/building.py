"""A table from arrays, or from records."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from itertools import chain
from typing import Any

import numpy as np
import polars as pl

from trackkit._base.types import Array
from trackkit._formats.errors import LimitError
from trackkit._formats.text.layout import MOST_COLUMNS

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


def check_cells(rows: int, columns: int, most: int = 500_000_000) -> None:
    if columns > MOST_COLUMNS or rows * columns > most:
        raise LimitError(
            f"it has more than the limit of {most:,} cells or {MOST_COLUMNS:,} columns"
        )


def column_of(name: str, cells: Sequence[Any]) -> pl.Series:
    """A column of numbers, booleans or times if all the cells are; else of text."""
    kinds = set(map(type, cells)) - {type(None)}
    with suppress(OverflowError, TypeError):
        if kinds == {int, float} or kinds == {float}:
            return pl.Series(name, cells, pl.Float64).fill_nan(None)
        if len(kinds) == 1 and kinds <= {int, bool, datetime}:
            return pl.Series(name, cells)
    text = (None if cell is None else str(cell).encode(errors="replace").decode() for cell in cells)
    return pl.Series(name, list(text), pl.String)


def frame_from(records: Sequence[Mapping[str, Any]]) -> pl.DataFrame:
    names = list(dict.fromkeys(chain.from_iterable(records)))
    check_cells(len(records), len(names), 100_000_000)
    plain = {name.encode(errors="replace").decode(): name for name in names}
    return pl.DataFrame([column_of(n, [r.get(key) for r in records]) for n, key in plain.items()])
