"""Tracking the batches of a feed: each estimate at once, and in bounded memory."""

from collections import OrderedDict, deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from trackkit._formats.text.lines import Warn
from trackkit._formats.writers.tables import with_text_times
from trackkit._ingest.grouping import by_target, track_of
from trackkit._ingest.observations import Observations
from trackkit._ingest.queue import Queue
from trackkit._ingest.track import CoordinateFrame
from trackkit._recordings.follower import WINDOW, Follower
from trackkit._recordings.job import Job
from trackkit._recordings.pipeline import estimator_for

_MOST_TARGETS = 2000  # Beyond so many, the one that has been silent longest is forgotten.
_ORDER = " order"  # A column that no input has, since names are trimmed.


class _Target:
    """The state of one id."""

    def __init__(self, label: str | None, first: Observations, job: Job, warn: Warn) -> None:
        self._label, self._queue = label, Queue(warn)
        self._follower = Follower(estimator_for(first.plan.channels, job, live=True), warn)
        self._frame: CoordinateFrame | None = None
        self._times: deque[Any] = deque(maxlen=WINDOW)  # As they were written, for onsets.

    def take(self, new: Observations) -> pl.DataFrame | None:
        return self._table(self._queue.push(new))

    def finish(self) -> pl.DataFrame | None:
        table = self._table(self._queue.flush())
        self._follower.finish()
        return table

    def _table(self, ready: Observations | None) -> pl.DataFrame | None:
        """With a column that gives each estimate the place of its last input row in the feed."""
        if not ready:
            return None
        track = track_of(self._label, ready, self._frame)
        self._frame, found = track.coordinates, self._follower.take(track)
        table = replace(found, result=replace(found.result, detections=())).frame()
        table = with_text_times(table.select(pl.nth(0))).hstack(table[:, 1:])
        times, onsets = [*self._times, *table[:, 0]], [None] * len(table)
        for detection in found.result.detections:
            onsets[detection.index] = times[max(len(self._times) + detection.onset, 0)]
        self._times.extend(table[:, 0])
        last = np.arange(len(ready))
        if len(table) < len(ready):
            last = np.searchsorted(track.t, found.result.t, side="right") - 1
        onset = pl.Series(onsets, dtype=table.dtypes[0])
        return table.with_columns(
            pl.Series(_ORDER, ready.rows[last]), onset=onset, alarm=onset.is_not_null()
        )


class Targets:
    """All that a feed holds. In its tables, `onset` has a time in the rows that raise an alarm."""

    def __init__(self, job: Job, warn: Warn) -> None:
        self._job, self._warn, self._count = job, warn, 0
        self._targets: OrderedDict[str | None, _Target] = OrderedDict()

    def take(self, batch: Observations) -> pl.DataFrame | None:
        """The new estimates, in the batch's order."""
        targets, tables = self._targets, []
        batch = replace(batch, rows=self._count + np.arange(len(batch)))
        self._count += len(batch)
        for label, rows in by_target(batch):
            targets[label] = targets.get(label) or _Target(label, batch, self._job, self._warn)
            targets.move_to_end(label)
            tables.append(targets[label].take(batch[rows]))
        while len(targets) > _MOST_TARGETS:
            tables.append(targets.popitem(last=False)[1].finish())
        return _merged(tables)

    def finish(self) -> pl.DataFrame | None:
        """The estimates of the rows that were held back."""
        return _merged([target.finish() for target in self._targets.values()])


def follow(batches: Iterable[Observations], job: Job, warn: Warn) -> Iterator[pl.DataFrame]:
    """A table for each batch that gives any estimate."""
    targets = Targets(job, warn)
    for batch in batches:
        if (table := targets.take(batch)) is not None:
            yield table
    if (table := targets.finish()) is not None:
        yield table


def _merged(tables: list[pl.DataFrame | None]) -> pl.DataFrame | None:
    if not (found := [table for table in tables if table is not None]):
        return None
    return pl.concat(found, how="vertical_relaxed").sort(_ORDER, maintain_order=True).drop(_ORDER)
