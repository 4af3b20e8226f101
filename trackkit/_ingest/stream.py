"""Reading a stream as it arrives, in batches of whatever lines have come."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from trackkit._base.errors import TrackkitError
from trackkit._base.types import Array
from trackkit._formats.archives import ZIP
from trackkit._formats.content import Content, Reader
from trackkit._formats.dispatch import reader_for
from trackkit._formats.feeds.ais.reader import OTHER_VESSEL, Ais, AisFeed
from trackkit._formats.feeds.asterix.blocks import awaits_first_block
from trackkit._formats.feeds.asterix.reader import Asterix, AsterixFeed
from trackkit._formats.feeds.captures import is_capture
from trackkit._formats.feeds.live import tables_of
from trackkit._formats.loading import bounded, read_bytes
from trackkit._formats.options import ReadOptions
from trackkit._formats.readers.json import table_of_lines
from trackkit._formats.readers.nmea import Sentences
from trackkit._formats.table import LINE, Table
from trackkit._formats.text import cells
from trackkit._formats.text.delimited import parse_rows
from trackkit._formats.text.layout import Layout, find_layout, split
from trackkit._formats.text.lines import Warn, chunks_of, lines_of
from trackkit._formats.tidying import tidied
from trackkit._formats.times.clock import Clock
from trackkit._formats.times.columns import Times, read_times
from trackkit._ingest.beacons import has_beacons
from trackkit._ingest.checks import input_warnings
from trackkit._ingest.grouping import by_target
from trackkit._ingest.observations import Observations
from trackkit._ingest.plan import Plan, plan_for, times_of, values_of
from trackkit._ingest.reshaping import reshaped
from trackkit._ingest.selection import at_sample_rate, check_ids, in_window
from trackkit._plugins.registry import name_of

_LONGEST_PREAMBLE = 1000
_LINE_BY_LINE = ("csv", "nmea", "json")


def batches(file: Any, options: ReadOptions, warn: Warn) -> Iterator[Observations]:
    """The rows that the options ask for. Their times are seconds from the stream's own origin."""
    return filter(len, map(Selection(options), _every_batch(file, options, warn)))


class Selection:
    """Of each batch in turn, the rows in the window and with the ids that were asked for."""

    def __init__(self, options: ReadOptions) -> None:
        self._options, self._counts = options, Counter[str | None]()
        self._first: Any = None

    def __call__(self, batch: Observations) -> Observations:
        options, times = self._options, batch.times
        if options.ids and options.unlabelled:
            raise TrackkitError("--ids needs the whole record to be associated, so not --follow")
        if has_beacons(batch):
            raise TrackkitError("beacons set the clocks of a whole record, so not of a feed")
        check_ids(options, batch.plan.id)
        if not len(batch):
            return batch
        if not batch.plan.time:  # Each target counts its own rows.
            counted = np.zeros(len(batch), dtype=int)
            for label, rows in by_target(batch):
                counted[rows] = self._counts[label] + np.arange(len(rows))
                self._counts[label] += len(rows)
            times = Times(counted.astype(float), counted, "sample")
        times = at_sample_rate(times, options)
        own = replace(times, t=times.shown) if times.shown.dtype.kind == "M" else times
        self._first = own.t[0] if self._first is None else self._first
        asked = np.array([not options.ids or label in options.ids for label in batch.labels])
        return replace(batch, times=times)[
            in_window(own, self._first, options) & asked[batch.target]
        ]


def _every_batch(file: Any, options: ReadOptions, warn: Warn) -> Iterator[Observations]:
    if options.keep:
        raise TrackkitError("--keep needs the whole record, so not --follow")
    chunks = chunks_of(file, warn)
    start = next(chunks, b"")
    while awaits_first_block(start) and (more := next(chunks, b"")):
        start += more
    chunks = itertools.chain([start], chunks)
    if start.lstrip().startswith((ZIP, b"<?xml")):
        return (yield _whole(bounded(chunks), options, warn))
    if isinstance(reader := _reader_of(start, options), Asterix):
        tables = tables_of(AsterixFeed(start, options), chunks, b"", warn)
        return (yield from _from_tables(tables, options, warn))
    if is_capture(start) or not (isinstance(reader, Ais) or name_of(reader) in _LINE_BY_LINE):
        return (yield _whole(bounded(chunks), options, warn))
    reads, head = lines_of(chunks, options.encoding, warn), []
    for lines in reads:
        head += lines
        reader = _reader_of("\n".join(head).encode("utf-8-sig"), options)
        if isinstance(reader, Ais) and not reader.leaves_to_nmea("\n".join(head)):
            tables = tables_of(AisFeed(options), itertools.chain([head], reads), [], warn)
            return (yield from _from_tables(tables, options, warn))
        if (form := name_of(reader)) == "nmea" or isinstance(reader, Ais):
            return (yield from _from_nmea(itertools.chain([head], reads), options, warn))
        if form == "json" and all(re.fullmatch(r"\s*(\{.*\})?\s*", line) for line in head[:2]):
            return (yield from _Rows(None, options, warn).read(itertools.chain([head], reads)))
        if form != "csv":
            whole = ("\n".join([*lines, ""]).encode() for lines in itertools.chain([head], reads))
            return (yield _whole(bounded(whole), replace(options, encoding=None), warn))
        if layout := _layout(head):
            break
        if len(head) > _LONGEST_PREAMBLE:
            raise TrackkitError(f"its first {_LONGEST_PREAMBLE} lines are neither CSV nor NMEA")
    else:
        layout = find_layout(head)
    rows = itertools.chain([head[layout.first_line :]], reads)
    yield from _Rows(layout, options, warn).read(rows)


def _reader_of(start: bytes, options: ReadOptions) -> Reader:
    return reader_for(Content(start, [], options))


def _whole(data: bytes, options: ReadOptions, warn: Warn) -> Observations:
    """A format that says nothing until its end, such as GPX, is one batch."""
    if not isinstance(table := read_bytes(data, options), Table):
        raise TrackkitError("it is sound, which serves only to locate a source")
    table = reshaped(table, options)
    plan, every_row = plan_for(table, options), np.ones(len(table.frame), bool)
    return batch_of(table, plan, options, Clock(options, warn), every_row, warn)


def batch_of(
    table: Table, plan: Plan, options: ReadOptions, clock: Clock, fresh: Array, warn: Warn
) -> Observations:
    """The rows that are `fresh` and have a time."""
    times = times_of(table, plan, options)
    (values, metadata), timed = values_of(table, plan), ~np.isnan(times.t)
    rows, untimed = np.flatnonzero(fresh & timed), np.flatnonzero(fresh & ~timed).tolist()
    warn([*table.notes, *(f"skipped {table.where(k)}, which has no time" for k in untimed)])
    batch = Observations.of(table, plan, times, values, metadata)[rows]
    return replace(batch, times=replace(batch.times, t=clock.seconds(times, rows)))


def _layout(head: list[str]) -> Layout | None:
    """The layout, once there is a header and a row, or without a header a few rows."""
    try:
        layout = find_layout(head[:_LONGEST_PREAMBLE])
    except TrackkitError:
        return None
    rows = sum(any(map(cells.is_value, row)) for row in layout.rows)
    return layout if rows >= (1 if layout.has_header or len(layout.names) == 1 else 3) else None


def _from_tables(
    tables: Iterator[Table], options: ReadOptions, warn: Warn
) -> Iterator[Observations]:
    """Of tables that all have the same columns."""
    plan, clock = None, Clock(options, warn)
    for table in (tidied(table, options) for table in tables):
        plan = plan or plan_for(table, options, whole=False)
        yield batch_of(table, plan, options, clock, np.ones(len(table.frame), bool), warn)


def _from_nmea(
    reads: Iterator[list[str]], options: ReadOptions, warn: Warn
) -> Iterator[Observations]:
    sentences, plan = Sentences(every_talker=options.id is not None), None
    told = options.format is not None
    for lines in reads:
        if not told and (told := any(map(OTHER_VESSEL.search, lines))):
            warn(["this follows the ship's own fixes; --format ais follows the vessels in its AIS"])
        table, seconds = sentences.read(lines)
        if len(seconds):
            plan = plan or plan_for(table, options)
            times = Times(seconds, read_times(table, ["time"], options).shown, "s")
            batch = Observations.of(table, plan, times, *values_of(table, plan))
            warn(table.notes)
            yield batch
    warn(sentences.summary())


class _Rows:
    """Delimited rows, or with no layout JSON Lines.

    Each batch is read behind the first rows, so that all are read alike.
    """

    def __init__(self, layout: Layout | None, options: ReadOptions, warn: Warn) -> None:
        self._layout, self._options, self._warn = layout, options, warn
        self._context: list[str] = []
        self._plan: Plan | None = None
        self._line, self._clock = layout.first_line + 1 if layout else 1, Clock(options, warn)

    def read(self, reads: Iterator[list[str]]) -> Iterator[Observations]:
        for lines in filter(any, reads):
            if self._plan is None:
                table, readable = self._first_table(lines)
                self._plan = plan_for(table, self._options, whole=False)
                self._warn(table.notes)
                with suppress(TrackkitError):  # The rows' own faults are told as they come.
                    read = (
                        times_of(table, self._plan, self._options),
                        values_of(table, self._plan)[0],
                    )
                    self._warn(input_warnings(table, self._plan, *read, self._options))
                head = [line for line in readable[:3] if line]
                values = self._trial(head, self._plan)  # A fault here is in every row.
                # A row without a value would be warned of again with each batch.
                whole = np.asarray(np.isfinite(values).all(axis=1))
                sound = list(itertools.compress(head, whole))
                self._context = sound if sound and len(values) == len(head) else head
            try:
                yield self._batch(lines, self._plan)
                self._line += len(lines)
            except TrackkitError:
                yield from self._one_by_one(lines, self._plan)

    def _first_table(self, lines: list[str]) -> tuple[Table, list[str]]:
        """That of the lines which can be read, and those lines. The rest are warned of later."""
        try:
            return self._table(lines), lines
        except TrackkitError:
            readable = []
            for line in lines[:_LONGEST_PREAMBLE]:
                with suppress(TrackkitError):
                    self._table([line])
                    readable.append(line)
            if not any(readable):
                raise
            return self._table(readable), readable

    def _one_by_one(self, lines: list[str], plan: Plan) -> Iterator[Observations]:
        for line in lines:
            try:
                yield self._batch([line], plan)
            except TrackkitError as error:
                self._warn([f"skipped line {self._line}: {error}"])
            self._line += 1

    def _table(self, lines: list[str]) -> Table:
        lines = [*self._context, *lines]
        # Line numbers are unsigned, so they are counted from the context and corrected after.
        if self._layout:
            table = parse_rows("\n".join(lines).encode(), self._layout, 0, self._options, [])
        else:
            table = table_of_lines(lines)
        numbers = table.frame[LINE].cast(int) + self._line - len(self._context)
        table.frame = table.frame.with_columns(numbers)
        table = reshaped(tidied(table, self._options), self._options)
        return replace(table, notes=[]) if self._plan else table

    def _batch(self, lines: list[str], plan: Plan) -> Observations:
        table, layout = self._table(lines), self._layout
        fresh = table.frame[LINE].to_numpy() >= self._line
        alone = len(lines) == 1 and fresh.any()
        if alone and layout and len(split(lines[0], layout.delimiter)) < len(layout.names):
            raise TrackkitError("it is cut off")
        return batch_of(table, plan, self._options, self._clock, fresh, self._warn)

    def _trial(self, lines: list[str], plan: Plan) -> Array:
        """The values of these lines, with no warning and no mark on the clock."""
        table, clock = self._table(lines), Clock(self._options, _silent)
        every_row = np.ones(len(table.frame), bool)
        return batch_of(table, plan, self._options, clock, every_row, _silent).values


def _silent(notes: list[str]) -> None:
    pass
