"""Reading the rows that a program pushes to a feed."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from trackkit._base.errors import TrackkitError
from trackkit._formats.loading import load
from trackkit._formats.options import ReadOptions
from trackkit._formats.table import LINE, Table
from trackkit._formats.text.lines import Warn
from trackkit._formats.times.clock import Clock
from trackkit._ingest.observations import Observations
from trackkit._ingest.plan import Plan, plan_for
from trackkit._ingest.reshaping import reshaped
from trackkit._ingest.stream import Selection, batch_of


class Pushed:
    """The first rows settle what each column means."""

    def __init__(self, options: ReadOptions, warn: Warn) -> None:
        if options.keep:
            raise TrackkitError("keep needs the whole record, which a feed does not have")
        self._options, self._warn = options, warn
        self._clock, self._select = Clock(options, warn), Selection(options)
        self._plan: Plan | None = None
        self._names: list[str] = []
        self._count = 0

    def batch(self, rows: Any) -> Observations | None:
        frame = self._frame_of(rows) if isinstance(rows, Mapping) else rows
        if not hasattr(frame, "columns"):
            raise TrackkitError(
                f"a feed takes a mapping or a data frame, not {type(rows).__name__}"
            )
        if not len(frame):
            return None
        table = load(frame, self._options)
        assert isinstance(table, Table)
        if self._options.sensors is not None:  # A row with a column for each sensor is an event.
            numbers = pl.int_range(self._count + 1, self._count + 1 + len(table.frame))
            table.frame = table.frame.with_columns(numbers.alias(LINE))
        self._count += len(table.frame)
        table = reshaped(table, self._options)
        if absent := [name for name in self._names if name not in table.names]:
            nothing = (pl.lit(None, pl.Float64).alias(name) for name in absent)
            table.frame = table.frame.with_columns(nothing)
        plan = self._plan or plan_for(table, self._options, whole=False)
        table = replace(table, notes=[]) if self._plan else table
        found = batch_of(
            table, plan, self._options, self._clock, np.ones(len(table.frame), bool), self._warn
        )
        self._plan, self._names = plan, self._names or list(table.names)
        return self._select(found)

    def _frame_of(self, rows: Mapping[str, Any]) -> pl.DataFrame:
        count = max((len(value) for value in rows.values() if np.ndim(value)), default=1)
        columns = {
            name: value if np.ndim(value) else [value] * count for name, value in rows.items()
        }
        if any(len(column) != count for column in columns.values()):
            raise TrackkitError("the columns differ in length")
        return pl.DataFrame(columns, strict=False)
