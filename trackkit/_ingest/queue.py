"""Putting one target's rows of a feed in order, and holding back those of an unfinished time."""

from collections import deque
from dataclasses import replace

import numpy as np

from trackkit._base.numerics import any_in_row
from trackkit._base.types import Array
from trackkit._formats.text.lines import Warn
from trackkit._ingest.observations import Observations

_FAR_AHEAD = 50  # Times the longest recent interval.
_RECENT = 8  # The times whose counts of rows say how many to wait for.


class Queue:
    """Readings that share a time or an event are one step of the filter, so they must come out
    together. A time is taken to be whole once it has as many rows as recent ones had."""

    def __init__(self, warn: Warn) -> None:
        self._warn, self._latest = warn, -np.inf
        self._open: Observations | None = None
        self._counts: deque[int] = deque(maxlen=_RECENT)
        self._steps = 0
        self._doubted: Observations | None = None
        self._intervals: deque[float] = deque(maxlen=_RECENT)

    def push(self, new: Observations) -> Observations:
        """The rows that are ready to be tracked."""
        layout = new.plan.channels.layout
        if "event" not in new.metadata:
            what = "reading" if layout else "sample"
            new = self._in_order(self._without_future(new, what), what)
        return self._whole_steps(new) if layout else new

    def _whole_steps(self, new: Observations) -> Observations:
        layout = new.plan.channels.layout
        assert layout
        rows = new[any_in_row(~np.isnan(new.values))]
        rows = self._open.followed_by(rows) if self._open else rows
        starts = _starts(rows)
        self._counts.extend(np.diff(starts)[:-1].tolist())
        expected = max(self._counts) if len(self._counts) > 1 else np.inf if layout.sensor else 1
        if len(rows) and len(rows) - starts[-2] < expected:
            starts = starts[:-1]
        elif len(rows):
            self._counts.append(len(rows) - starts[-2])
        self._open = rows[np.arange(starts[-1], len(rows))]
        return self._as_steps(rows, starts)

    def flush(self) -> Observations | None:
        rows, doubted, self._open, self._doubted = self._open, self._doubted, None, None
        if doubted and not doubted.plan.channels.layout:
            return doubted
        if doubted:
            rows = rows.followed_by(doubted) if rows else doubted
        return self._as_steps(rows, _starts(rows)) if rows else None

    def _without_future(self, new: Observations, what: str) -> Observations:
        """A row that is far ahead waits for the next, which shows a pause from a wrong stamp."""
        new, self._doubted = self._doubted.followed_by(new) if self._doubted else new, None
        t, kept, latest = new.times.t.tolist(), np.ones(len(new), bool), self._latest
        for k, now in enumerate(t):
            if self._intervals and now - latest > _FAR_AHEAD * max(self._intervals):
                if k + 1 == len(t):
                    self._doubted, kept[k] = new[np.array([k])], False
                elif t[k + 1] < (now + latest) / 2:
                    self._warn(
                        [f"skipped the {what} at {new.times.shown[k]}, which lies in the future"]
                    )
                    kept[k] = False
            if kept[k] and now > latest:
                self._intervals.extend([now - latest] * (latest > -np.inf))
                latest = now
        return new if kept.all() else new[kept]

    def _in_order(self, new: Observations, what: str) -> Observations:
        t = new.times.t
        late = t < np.maximum.accumulate(np.fmax(t, self._latest))
        self._warn(
            [f"skipped the {what} at {at}, which goes back in time" for at in new.times.shown[late]]
        )
        self._latest = float(t.max(initial=self._latest))
        return new[~late]

    def _as_steps(self, rows: Observations, starts: Array) -> Observations:
        """The rows of these steps, each step with one time and a number of its own."""
        rows, counts = rows[np.arange(starts[-1])], np.diff(starts)
        if "event" in rows.metadata and len(rows):
            step = np.arange(len(counts)).repeat(counts)
            earliest = np.lexsort([rows.times.t, step])[starts[:-1]]
            # An event that is late takes the time of the one before, so that time never goes back.
            t = np.maximum.accumulate(np.fmax(rows.times.t[earliest], self._latest))
            self._latest = float(t[-1])
            rows = replace(
                rows, times=replace(rows.times, t=t[step], shown=rows.times.shown[earliest][step])
            )
        events = (self._steps + np.arange(len(counts))).astype(str).repeat(counts)
        self._steps += len(counts)
        return replace(rows, metadata=rows.metadata | {"event": events})


def _starts(rows: Observations) -> Array:
    """Where each time or event begins, and then the count of rows."""
    t, new = rows.times.t, np.ones(len(rows) + 1, dtype=bool)
    new[1:-1] = t[1:] != t[:-1]
    if (event := rows.metadata.get("event")) is not None:
        new[1:-1] = np.where(
            event[1:] == "", new[1:-1] | (event[:-1] != ""), event[1:] != event[:-1]
        )
    return np.flatnonzero(new)
