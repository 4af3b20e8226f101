"""Putting one target's rows of a feed in order, and holding back those of an unfinished time."""

from collections import deque
from dataclasses import replace

import numpy as np

from trackkit._base.numerics import any_in_row
from trackkit._base.types import Array
from trackkit._formats.text.lines import Warn
from trackkit._ingest.observations import Observations

_RECENT = 8  # The times whose counts of rows say how many to wait for.


class Queue:
    """Readings that share a time or an event are one step of the filter, so they must come out
    together. A time is taken to be whole once it has as many rows as recent ones had."""

    def __init__(self, warn: Warn) -> None:
        self._warn, self._latest = warn, -np.inf
        self._open: Observations | None = None
        self._counts: deque[int] = deque(maxlen=_RECENT)
        self._steps = 0

    def push(self, new: Observations) -> Observations:
        """The rows that are ready to be tracked."""
        layout = new.plan.channels.layout
        if "event" not in new.metadata:
            new = self._in_order(new, "reading" if layout else "sample")
        if not layout:
            return new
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
        rows, self._open = self._open, None
        return self._as_steps(rows, _starts(rows)) if rows else None

    def _in_order(self, new: Observations, what: str) -> Observations:
        t = new.times.t
        late = t < np.maximum.accumulate(np.fmax(t, self._latest))
        self._warn(
            [f"skipped the {what} at {at}, which goes back in time" for at in new.times.shown[late]]
        )
        self._latest = max(self._latest, float(t.max()))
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
