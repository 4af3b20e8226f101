"""Tracking the batches of a feed: each estimate at once, and in bounded memory."""

from bisect import insort
from collections import OrderedDict
from collections.abc import Container, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from trackkit._fitting.spec import ModelSpec
from trackkit._formats.building import frame_of
from trackkit._formats.text.lines import Warn
from trackkit._formats.writers.tables import with_text_times
from trackkit._ingest.grouping import by_target, track_of
from trackkit._ingest.observations import Observations
from trackkit._ingest.queue import LATE, Queue, Ready
from trackkit._ingest.track import CoordinateFrame, Track
from trackkit._recordings.follower import Follower
from trackkit._recordings.job import Job
from trackkit._recordings.past import WINDOW
from trackkit._recordings.pipeline import estimator_for

_MOST_TARGETS = 2000  # Beyond so many, the one that has been silent longest is forgotten.
_ORDER = " order"  # A column that no input has, since names are trimmed.


class _Target:
    """The state of one id."""

    def __init__(self, label: str | None, first: Observations, job: Job, warn: Warn) -> None:
        self._label, self._queue = label, Queue(LATE if job.late is None else job.late, warn)
        self._follower = Follower(estimator_for(first.plan.channels, job, live=True), warn)
        self._frame: CoordinateFrame | None = None
        self._times: list[
            tuple[float, Any]
        ] = []  # Of each step, and as it is written for an onset.

    def take(self, new: Observations) -> list[pl.DataFrame]:
        return self._tables(self._queue.push(new))

    def finish(self) -> list[pl.DataFrame]:
        tables = self._tables(self._queue.flush())
        self._follower.finish()
        return tables

    def _tables(self, runs: Iterable[Ready]) -> list[pl.DataFrame]:
        tables = []
        for rows, late in runs:
            track = track_of(self._label, rows, self._frame)
            self._frame = track.coordinates
            if late:
                self._insert(track)
            else:
                tables.append(self._table(track, rows))
        return tables

    def _insert(self, late: Track) -> None:
        self._follower.insert(late)
        written = with_text_times(frame_of({"time": late.coordinates.shown}))["time"]
        for step in zip(late.t.tolist(), written, strict=True):
            if not (late.coordinates.channels.layout and step in self._times):
                insort(self._times, step)

    def _table(self, track: Track, ready: Observations) -> pl.DataFrame:
        """With a column that gives each estimate the place of its last input row in the feed."""
        found = self._follower.take(track)
        table = replace(found, result=replace(found.result, detections=())).frame()
        table = with_text_times(table.select(pl.nth(0))).hstack(table[:, 1:])
        before, onsets = len(self._times), [None] * len(table)
        self._times += zip(found.result.t.tolist(), table[:, 0], strict=True)
        for detection in found.result.detections:
            onsets[detection.index] = self._times[max(before + detection.onset, 0)][1]
        del self._times[:-WINDOW]
        last = np.arange(len(ready))
        if len(table) < len(ready):
            last = np.searchsorted(track.t, found.result.t, side="right") - 1
        onset = pl.Series(onsets, dtype=table.dtypes[0])
        return table.with_columns(
            pl.Series(_ORDER, ready.rows[last]), onset=onset, alarm=onset.is_not_null()
        )


class Targets:
    """All that a feed holds. In its tables, `onset` has a time in the rows that raise an alarm."""

    def __init__(self, job: Job, warn: Warn, most: float = _MOST_TARGETS) -> None:
        self._job, self._warn, self._most, self._count = job, warn, most, 0
        self._targets: OrderedDict[str | None, _Target] = OrderedDict()

    def take(self, batch: Observations, spec: ModelSpec | None = None) -> pl.DataFrame | None:
        """The new estimates, in the batch's order. Any new targets get the `spec`, if given."""
        targets, tables, job = self._targets, [], replace(self._job, spec=spec or self._job.spec)
        batch = replace(batch, rows=self._count + np.arange(len(batch)))
        self._count += len(batch)
        for label, rows in by_target(batch):
            targets[label] = targets.get(label) or _Target(label, batch, job, self._warn)
            targets.move_to_end(label)
            tables += targets[label].take(batch[rows])
        while len(targets) > self._most:
            tables += targets.popitem(last=False)[1].finish()
        return _merged(tables)

    def finish(self) -> pl.DataFrame | None:
        """The estimates of the rows that were held back."""
        return _merged([table for target in self._targets.values() for table in target.finish()])

    def keep_only(self, labels: Container[str | None]) -> pl.DataFrame | None:
        """Finish and forget all the others."""
        ended = [self._targets.pop(label) for label in list(self._targets) if label not in labels]
        return _merged([table for target in ended for table in target.finish()])


def _merged(tables: list[pl.DataFrame]) -> pl.DataFrame | None:
    if not tables:
        return None
    return pl.concat(tables, how="vertical_relaxed").sort(_ORDER, maintain_order=True).drop(_ORDER)
