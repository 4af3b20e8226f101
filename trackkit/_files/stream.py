"""Reading a CSV or NMEA stream as it arrives, in batches of whatever lines have come."""

import codecs
import itertools
import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from trackkit._errors import TrackkitError
from trackkit._files import cells, columns, nmea
from trackkit._files.hints import Hints
from trackkit._files.layout import Layout, find_layout, split
from trackkit._files.recording import Plan, plan_for
from trackkit._files.table import LINE, Table, parse_rows
from trackkit._files.text import marked_encoding
from trackkit._files.times import read_times
from trackkit._types import Array

Warn = Callable[[list[str]], None]

_LONGEST_LINE, _LONGEST_PREAMBLE = 1 << 21, 1000


class Batch(NamedTuple):
    """Rows in the order that they came. `t` is seconds, from an origin of the stream's own.

    If the plan has no time, `t` and `shown` mean nothing, and each target counts its own rows.
    """

    plan: Plan
    ids: list[str | None]
    t: Array
    shown: Array
    values: Array


def _lines(file: Any, encoding: str | None) -> Iterator[list[str]]:
    """The whole lines of each read, which returns as soon as there is anything."""
    decoder, rest, after_return = None, "", False
    while chunk := file.read1(1 << 16):
        if decoder is None:
            if chunk.startswith((b"\x1f\x8b", b"PAR1", b"<?xml")):
                raise TrackkitError("--follow reads plain CSV or NMEA")
            try:
                decoder = codecs.getincrementaldecoder(
                    marked_encoding(chunk) or encoding or "utf-8"
                )("replace")
            except LookupError:
                raise TrackkitError(f"unknown encoding {encoding!r}") from None
        text = decoder.decode(chunk).replace("\ufeff", "")
        *lines, rest = re.split(r"\r\n|\r|\n", rest + text.removeprefix("\n" * after_return))
        after_return = text.endswith("\r")
        if len(rest) > _LONGEST_LINE:
            raise TrackkitError(f"a line is longer than the limit of {_LONGEST_LINE >> 20} MiB")
        yield lines
    yield [rest]


def batches(file: Any, hints: Hints, warn: Warn) -> Iterator[Batch]:
    reads, head = _lines(file, hints.encoding), []
    for lines in reads:
        head += lines
        if nmea.is_nmea("\n".join(head).encode()):
            return (yield from _from_nmea(itertools.chain([head], reads), hints, warn))
        if layout := _layout(head):
            break
        if len(head) > _LONGEST_PREAMBLE:
            raise TrackkitError(f"its first {_LONGEST_PREAMBLE} lines are neither CSV nor NMEA")
    else:
        layout = find_layout(head)
    yield from _Rows(layout, hints, warn).read(itertools.chain([head[layout.first_line :]], reads))


def _layout(head: list[str]) -> Layout | None:
    """The layout, once there is a header and a row, or without a header a few rows."""
    try:
        layout = find_layout(head[:_LONGEST_PREAMBLE])
    except TrackkitError:
        return None
    rows = sum(any(map(cells.is_value, row)) for row in layout.rows)
    return layout if rows >= (1 if layout.has_header or len(layout.names) == 1 else 3) else None


def _from_nmea(reads: Iterator[list[str]], hints: Hints, warn: Warn) -> Iterator[Batch]:
    reader, plan = nmea.NmeaReader(), None
    for fixes in filter(None, map(reader.read, reads)):
        table = reader.table(fixes, [])
        plan = plan or plan_for(table, hints)
        shown, values = (
            read_times(table, ["time"], hints).shown,
            columns.read_channels(table, plan.channels),
        )
        warn(table.notes)
        yield Batch(
            plan, [None] * len(fixes), np.array([fix.seconds for fix in fixes]), shown, values
        )
    warn(reader.summary())


class _Rows:
    """Delimited rows. Each batch is read behind the first rows, so that all are read alike."""

    def __init__(self, layout: Layout, hints: Hints, warn: Warn) -> None:
        self._layout, self._hints, self._warn = layout, hints, warn
        self._context: list[str] = []
        self._plan: Plan | None = None
        self._line, self._latest = layout.first_line + 1, np.nan
        self._origin: Array | None = None

    def read(self, reads: Iterator[list[str]]) -> Iterator[Batch]:
        for lines in filter(any, reads):
            if self._plan is None:
                self._plan = plan_for(self._table(lines), self._hints)
                head = [line for line in lines[:3] if line]
                values = self._batch(head, self._plan).values  # A fault here is in every row.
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
        table = parse_rows(text, self._layout, 0, self._hints, [])
        numbers = table.frame[LINE].cast(int) + self._line - len(self._context)
        table.frame = table.frame.with_columns(numbers)
        return table

    def _batch(self, lines: list[str], plan: Plan) -> Batch:
        table, width = self._table(lines), len(self._layout.names)
        fresh = table.frame[LINE].to_numpy() >= self._line
        if len(lines) == 1 and fresh.any() and len(split(lines[0], self._layout.delimiter)) < width:
            raise TrackkitError("it is cut off")
        times = read_times(table, plan.time, self._hints)
        values, timed = columns.read_channels(table, plan.channels), ~np.isnan(times.t)
        rows = np.flatnonzero(fresh & timed)
        untimed = (
            f"skipped {table.where(int(k))}, which has no time"
            for k in np.flatnonzero(fresh & ~timed)
        )
        self._warn([*table.notes, *untimed] if self._context else [])
        labels = (
            table.frame[plan.id].fill_null("").str.strip_chars().gather(rows).to_list()
            if plan.id
            else [None] * len(rows)
        )
        return Batch(
            plan,
            labels,
            self._seconds(times.t[rows], times.shown.dtype.kind == "O"),
            times.shown[rows],
            values[rows],
        )

    def _seconds(self, t: Array, is_clock: bool) -> Array:
        if len(t) and t.dtype.kind == "M":
            self._origin = t[:1] if self._origin is None else self._origin
            return (t - self._origin) / np.timedelta64(1, "s")
        if len(t) and is_clock:
            start = t[0] if np.isnan(self._latest) else self._latest
            t = np.unwrap(np.r_[start, t], period=86400)[1:]
            self._latest = t[-1]
        return t
