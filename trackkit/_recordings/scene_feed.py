"""Following a feed of unlabelled detections: association, and then each target as in any feed."""

import math
from dataclasses import replace
from itertools import groupby

import numpy as np
import polars as pl

from trackkit._association.contract import Labelling
from trackkit._association.live import Decided, LiveLinker
from trackkit._formats.text.lines import Warn
from trackkit._ingest.detections import Placer, placed_rows, with_labels
from trackkit._ingest.observations import Observations
from trackkit._ingest.queue import LATE, Queue
from trackkit._recordings.association import shared_spec
from trackkit._recordings.job import Job
from trackkit._recordings.targets import Targets
from trackkit._results.association import NO_TARGETS


class SceneFeed:
    """It has the methods of `Targets`, whose ids it supplies."""

    def __init__(self, job: Job, linker: LiveLinker, warn: Warn) -> None:
        self._job, self._linker, self._warn = job, linker, warn
        self._queue = Queue(LATE if job.late is None else job.late, warn)
        self._targets = Targets(job, warn, most=math.inf)  # The linker ends them.
        self._placer: Placer | None = None
        self._open: Observations | None = None  # Their `rows` are the linker's serial numbers.
        self._count = 0

    def take(self, batch: Observations) -> pl.DataFrame | None:
        decided = []
        for rows in self._queue.timely(placed_rows(batch)):
            decided += self._link(rows)
        return self._track(decided)

    def finish(self) -> pl.DataFrame | None:
        decided = [each for rows, _ in self._queue.flush() for each in self._link(rows)]
        tables = [self._track(decided + self._linker.flush()), self._targets.finish()]
        self._warn([NO_TARGETS] * (not self._linker.ids))
        return _joined(tables)

    def _link(self, rows: Observations) -> list[Decided]:
        rows = replace(rows, rows=self._count + np.arange(len(rows)))
        self._count += len(rows)
        self._placer = self._placer or Placer(rows[np.arange(1)])
        self._open = self._open.followed_by(rows) if self._open else rows
        return self._linker.push(self._placer.detections(rows), rows.rows)

    def _track(self, decided: list[Decided]) -> pl.DataFrame | None:
        if not (decided and (rows := self._open)):
            return None
        tables = []
        for figures, steps in groupby(decided, lambda each: each.figures):
            serials, labellings, _ = zip(*steps, strict=True)
            given = rows[np.searchsorted(rows.rows, np.concatenate(serials))]
            labelling = Labelling(*map(np.concatenate, zip(*labellings, strict=True)))
            spec = shared_spec(self._job.spec, figures, rows.plan.channels)
            tables.append(self._targets.take(with_labels(given, labelling), spec))
        tables.append(self._targets.keep_only({str(k + 1) for k in self._linker.living()}))
        self._open = rows[np.isin(rows.rows, self._linker.undecided())]
        return _joined(tables)


def _joined(tables: list[pl.DataFrame | None]) -> pl.DataFrame | None:
    found = [table for table in tables if table is not None]
    return pl.concat(found, how="vertical_relaxed") if found else None
