"""Reading a stream as it arrives, in batches of whatever lines have come."""

import itertools
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from trackkit._base.errors import TrackkitError
from trackkit._base.types import Array
from trackkit._formats import cells, nmea
from trackkit._formats.clock import Clock
from trackkit._formats.delimited import parse_rows
from trackkit._formats.layout import Layout, find_layout, split
from trackkit._formats.lines import Warn, chunks_of, lines_of
from trackkit._formats.options import ReadOptions
from trackkit._formats.reading import bounded, is_line_by_line, table_from
from trackkit._formats.table import LINE, Table
from trackkit._formats.times import Times, read_times
from trackkit._recordings import columns
from trackkit._recordings.plan import Plan, plan_for, values_of
from trackkit._recordings.selection import at_sample_rate, check_ids, in_window

_LONGEST_PREAMBLE = 1000


class Batch(NamedTuple):
    """Rows in the order that they came. `t` is seconds, from an origin of the stream's own."""

    plan: Plan
    ids: list[str | None]
    t: Array
    shown: Array
    values: Array
    said: dict[str, Array]
    unit: str = "s"


def batches(file: Any, options: ReadOptions, warn: Warn) -> Iterator[Batch]:
    """Those rows of the stream that the options ask for."""
    first, counts = None, Counter[str | None]()
    for batch in _every_batch(file, options, warn):
        check_ids(options, batch.plan.id)
        if not batch.ids:
            continue
        if not batch.plan.time:  # Each target counts its own rows.
            counted = np.zeros(len(batch.ids), dtype=int)
            for k, label in enumerate(batch.ids):
                counted[k], counts[label] = counts[label], counts[label] + 1
            batch = batch._replace(t=counted.astype(float), shown=counted, unit="sample")
        times = at_sample_rate(Times(batch.t, batch.shown, batch.unit), options)
        own = replace(times, t=times.shown) if times.shown.dtype.kind == "M" else times
        first = own.t[0] if first is None else first
        rows = np.flatnonzero(
            in_window(own, first, options)
            & [not options.ids or i in options.ids for i in batch.ids]
        )
        said = {role: column[rows] for role, column in batch.said.items()}
        ids = [batch.ids[k] for k in rows]
        yield Batch(batch.plan, ids, times.t[rows], times.shown[rows], batch.values[rows], said)


def _every_batch(file: Any, options: ReadOptions, warn: Warn) -> Iterator[Batch]:
    chunks = chunks_of(file, warn)
    start = next(chunks, b"")
    chunks = itertools.chain([start], chunks)
    if not is_line_by_line(start):
        return (yield _whole(table_from(bounded(chunks), options), options, warn))
    reads, head = lines_of(chunks, options.encoding, warn), []
    for lines in reads:
        head += lines
        if nmea.is_nmea("\n".join(head).encode()):
            return (yield from _from_nmea(itertools.chain([head], reads), options, warn))
        if layout := _layout(head):
            break
        if len(head) > _LONGEST_PREAMBLE:
            raise TrackkitError(f"its first {_LONGEST_PREAMBLE} lines are neither CSV nor NMEA")
    else:
        layout = find_layout(head)
    rows = itertools.chain([head[layout.first_line :]], reads)
    yield from _Rows(layout, options, warn).read(rows)


def _whole(table: Table, options: ReadOptions, warn: Warn) -> Batch:
    """A format that says nothing until its end, such as GPX, is one batch."""
    plan = plan_for(table, options)
    return _batch_of(
        table, plan, options, Clock(options, warn), np.ones(len(table.frame), bool), warn
    )


def _batch_of(
    table: Table, plan: Plan, options: ReadOptions, clock: Clock, fresh: Array, warn: Warn
) -> Batch:
    """The rows that are `fresh` and have a time."""
    times = read_times(table, plan.time, options)
    (values, said), timed = values_of(table, plan), ~np.isnan(times.t)
    rows, untimed = np.flatnonzero(fresh & timed), np.flatnonzero(fresh & ~timed).tolist()
    warn([*table.notes, *(f"skipped {table.where(k)}, which has no time" for k in untimed)])
    labels: list[str | None] = [None] * len(rows)
    if plan.id:
        names, ids = columns.read_ids(table, plan.id)
        labels = [names[i] for i in ids[rows]]
    said = {role: column[rows] for role, column in said.items()}
    seconds = clock.seconds(times, rows)
    return Batch(plan, labels, seconds, times.shown[rows], values[rows], said, times.unit)


def _layout(head: list[str]) -> Layout | None:
    """The layout, once there is a header and a row, or without a header a few rows."""
    try:
        layout = find_layout(head[:_LONGEST_PREAMBLE])
    except TrackkitError:
        return None
    rows = sum(any(map(cells.is_value, row)) for row in layout.rows)
    return layout if rows >= (1 if layout.has_header or len(layout.names) == 1 else 3) else None


def _from_nmea(reads: Iterator[list[str]], options: ReadOptions, warn: Warn) -> Iterator[Batch]:
    reader, plan = nmea.NmeaReader(), None
    for fixes in filter(None, map(reader.read, reads)):
        table = reader.table(fixes, [])
        plan = plan or plan_for(table, options)
        shown = read_times(table, ["time"], options).shown
        values, said = values_of(table, plan)
        warn(table.notes)
        seconds = np.array([fix.seconds for fix in fixes])
        yield Batch(plan, [None] * len(fixes), seconds, shown, values, said)
    warn(reader.summary())


class _Rows:
    """Delimited rows. Each batch is read behind the first rows, so that all are read alike."""

    def __init__(self, layout: Layout, options: ReadOptions, warn: Warn) -> None:
        self._layout, self._options, self._warn = layout, options, warn
        self._context: list[str] = []
        self._plan: Plan | None = None
        self._line, self._clock = layout.first_line + 1, Clock(options, warn)

    def read(self, reads: Iterator[list[str]]) -> Iterator[Batch]:
        for lines in filter(any, reads):
            if self._plan is None:
                self._plan = plan_for(self._table(lines), self._options, whole=False)
                head = [line for line in lines[:3] if line]
                values = self._trial(head, self._plan)  # A fault here is in every row.
                # A row without a value would be warned of again with each batch.
                sound = [head[k] for k, row in enumerate(values) if np.isfinite(row).all()]
                self._context = sound if sound and len(values) == len(head) else head
            try:
                yield self._batch(lines, self._plan)
                self._line += len(lines)
            except TrackkitError:
                yield from self._one_by_one(lines, self._plan)

    def _one_by_one(self, lines: list[str], plan: Plan) -> Iterator[Batch]:
        for line in lines:
            try:
                yield self._batch([line], plan)
            except TrackkitError as error:
                self._warn([f"skipped line {self._line}: {error}"])
            self._line += 1

    def _table(self, lines: list[str]) -> Table:
        text = "\n".join([*self._context, *lines]).encode()
        # Line numbers are unsigned, so they are counted from the context and corrected after.
        table = parse_rows(text, self._layout, 0, self._options, [])
        numbers = table.frame[LINE].cast(int) + self._line - len(self._context)
        table.frame = table.frame.with_columns(numbers)
        return table

    def _batch(self, lines: list[str], plan: Plan) -> Batch:
        table, width = self._table(lines), len(self._layout.names)
        fresh = table.frame[LINE].to_numpy() >= self._line
        if len(lines) == 1 and fresh.any() and len(split(lines[0], self._layout.delimiter)) < width:
            raise TrackkitError("it is cut off")
        return _batch_of(table, plan, self._options, self._clock, fresh, self._warn)

    def _trial(self, lines: list[str], plan: Plan) -> Array:
        """The values of these lines, with no warning and no mark on the clock."""
        table, clock = self._table(lines), Clock(self._options, _silent)
        every_row = np.ones(len(table.frame), bool)
        return _batch_of(table, plan, self._options, clock, every_row, _silent).values


def _silent(notes: list[str]) -> None:
    pass
