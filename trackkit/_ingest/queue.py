"""Sorting a feed's rows of one target: those in order, late ones, and those to hold back."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from trackkit._base.numerics import any_in_row
from trackkit._base.types import Array
from trackkit._formats.text.lines import Warn
from trackkit._ingest.observations import Observations

LATE = 30.0  # In seconds, unless the user says otherwise: a few scans of a slow radar.
_MOST_BEHIND = 500  # Distinct times. A later row would lie before the rows that a follower keeps.
_FAR_AHEAD = 10  # Times the longest recent interval.
_RECENT = 8  # The times whose counts of rows say how many to wait for.


class Ready(NamedTuple):
    """Rows in time order. If they are `late`, they belong before some that came earlier."""

    rows: Observations
    late: bool


class Queue:
    """Readings that share a time or an event are one step of the filter, so they must come out
    together. A time is taken to be whole once it has as many rows as recent ones had."""

    def __init__(self, late: float, warn: Warn) -> None:
        self._late, self._warn, self._latest = late, warn, -np.inf
        self._times: deque[float] = deque(maxlen=_MOST_BEHIND)
        self._open: Observations | None = None
        self._counts: deque[int] = deque(maxlen=_RECENT)
        self._events = 0
        self._doubted: Observations | None = None
        self._intervals: deque[float] = deque(maxlen=_RECENT)

    def push(self, new: Observations) -> Iterator[Ready]:
        """The rows that can be tracked now, in the order that they came."""
        if new.plan.channels.layout:
            new = new[any_in_row(~np.isnan(new.values))]
        if "event" in new.metadata:  # An event's time is known only once it is whole.
            return self._by_lateness(self._numbered(self._whole_steps(new)))
        return self._in_steps(self._without_future(new))

    def timely(self, new: Observations) -> Iterator[Observations]:
        """Only the test of time: the rows that are neither from the future nor too late."""
        return (rows for rows, _ in self._by_lateness(self._without_future(new)))

    def flush(self) -> Iterator[Ready]:
        doubted, self._doubted = self._doubted, None
        if doubted:
            yield from self._in_steps(doubted)
        rows, self._open = self._open, None
        if rows and "event" in rows.metadata:
            yield from self._by_lateness(self._numbered(rows))
        elif rows:
            yield Ready(_named_by_time(rows), False)

    def _in_steps(self, new: Observations) -> Iterator[Ready]:
        for rows, late in self._by_lateness(new):
            if not new.plan.channels.layout:
                yield Ready(rows, late)
            elif whole := rows if late else self._whole_steps(rows):
                yield Ready(_named_by_time(whole), late)

    def _whole_steps(self, new: Observations) -> Observations:
        layout = new.plan.channels.layout
        assert layout
        rows = self._open.followed_by(new) if self._open else new
        starts = _starts(rows)
        self._counts.extend(np.diff(starts)[:-1].tolist())
        expected = max(self._counts) if len(self._counts) > 1 else np.inf if layout.sensor else 1
        if len(rows) and len(rows) - starts[-2] < expected:
            starts = starts[:-1]
        elif len(rows):
            self._counts.append(len(rows) - starts[-2])
        self._open = rows[np.arange(starts[-1], len(rows))]
        return rows[np.arange(starts[-1])]

    def _without_future(self, new: Observations) -> Observations:
        """A row that is far ahead waits for the next, which shows a pause from a wrong stamp."""
        new, self._doubted = self._doubted.followed_by(new) if self._doubted else new, None
        t, kept, latest = new.times.t.tolist(), np.ones(len(new), bool), self._latest
        for k, now in enumerate(t):
            if self._intervals and now - latest > _FAR_AHEAD * max(self._intervals):
                if k + 1 == len(t):
                    self._doubted, kept[k] = new[np.array([k])], False
                elif t[k + 1] < (now + latest) / 2:
                    self._skip(new, k, "lies in the future")
                    kept[k] = False
            if kept[k] and now > latest:
                self._intervals.extend([now - latest] * (latest > -np.inf))
                latest = now
        return new if kept.all() else new[kept]

    def _by_lateness(self, new: Observations) -> Iterator[Ready]:
        """Runs of rows that are all in order or all late, without those that are too late."""
        late, kept, times = np.zeros(len(new), bool), np.ones(len(new), bool), self._times
        for k, now in enumerate(new.times.t.tolist()):
            if now > self._latest:
                self._latest = now
                times.append(now)
            elif now < self._latest - self._late:
                self._skip(new, k, f"goes back in time by more than --late, {self._late:g} s")
                kept[k] = False
            elif len(times) == _MOST_BEHIND and now < times[0]:
                self._skip(new, k, f"goes back in time by more than {_MOST_BEHIND} steps")
                kept[k] = False
            late[k] = now < self._latest
        if not late.any():
            return iter([Ready(new, False)] * bool(new))
        rows = np.flatnonzero(kept)
        edges = np.flatnonzero(np.diff(late[rows].astype(int), prepend=-1, append=-1))
        runs = (rows[first:end] for first, end in pairwise(edges))
        return (
            Ready(new[run[np.argsort(new.times.t[run], kind="stable")]], bool(late[run[0]]))
            for run in runs
        )

    def _skip(self, rows: Observations, k: int, reason: str) -> None:
        what = "reading" if rows.plan.channels.layout else "sample"
        self._warn([f"skipped the {what} at {rows.times.shown[k]}, which {reason}"])

    def _numbered(self, rows: Observations) -> Observations:
        """Whole events, each with its earliest time and a number of its own."""
        starts = _starts(rows) if rows else np.zeros(1, int)
        step = np.arange(len(starts) - 1).repeat(np.diff(starts))
        earliest = np.lexsort([rows.times.t, step])[starts[:-1]][step]
        times = replace(rows.times, t=rows.times.t[earliest], shown=rows.times.shown[earliest])
        events, self._events = (self._events + step).astype(str), self._events + len(starts) - 1
        return replace(rows, times=times, metadata=rows.metadata | {"event": events})


def _named_by_time(rows: Observations) -> Observations:
    """Readings with no column of events. Arrivals that share a time are then of one."""
    return replace(rows, metadata=rows.metadata | {"event": rows.times.t.astype(str)})


def _starts(rows: Observations) -> Array:
    """Where each time or event begins, and then the count of rows."""
    t, new = rows.times.t, np.ones(len(rows) + 1, dtype=bool)
    new[1:-1] = t[1:] != t[:-1]
    if (event := rows.metadata.get("event")) is not None:
        new[1:-1] = np.where(
            event[1:] == "", new[1:-1] | (event[:-1] != ""), event[1:] != event[:-1]
        )
    return np.flatnonzero(new)
