"""Tracking the batches of a stream, each estimate at once and in bounded memory."""

from collections import OrderedDict, deque
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import polars as pl

from trackkit._errors import TrackkitError
from trackkit._files.estimates import Estimated
from trackkit._files.geodesy import Plane
from trackkit._files.jobs import Job
from trackkit._files.recording import Track
from trackkit._files.stream import Batch, Warn
from trackkit._files.tables_out import with_text_times
from trackkit._fitting import Source, Wishes, model_from
from trackkit._kinematics import constant_velocity
from trackkit._model import LinearModel
from trackkit._result import Estimate, Result
from trackkit._samples import as_samples
from trackkit._stream import Tracker
from trackkit._types import Array

# With no model given, one is fitted again at these counts of samples, and kept after the last.
_REFITS = (1, 2, 8, 16, 32, 64, 128, 256, 512, 1024)
_FIRST_WATCHED = 32
_MOST_TRACKS, _REMEMBERED = 2000, 1000


class _Learner:
    """A tracker that fits its own model as the samples come."""

    def __init__(self, job: Job, source: Source) -> None:
        self._job, self._source = job, source
        self._seen: list[tuple[Array, float]] | None = []
        if not isinstance(source, Wishes):
            self._seen, self.tracker = None, self._new(source, watched=True)

    def _new(self, model: Any, watched: bool) -> Tracker:
        job = self._job
        return Tracker(model, job.monitor if watched else None, update=job.update, blend=job.blend)

    def step(self, z: Array, t: float) -> Estimate:
        if self._seen is not None:
            self._seen.append((z, t))
            if (count := len(self._seen)) in _REFITS:
                assert isinstance(self._source, Wishes)
                known = self._source.sigma is not None and self._source.q is not None
                source = replace(
                    self._source, kind=self._source.kind or ("cv" if count < 8 else None)
                )
                samples = as_samples([z for z, _ in self._seen], [t for _, t in self._seen])
                model = model_from(source, samples, self._job.blend and count >= _FIRST_WATCHED)
                self.tracker = self._new(model, known or count >= _FIRST_WATCHED)
                for sample in self._seen[:-1]:
                    self.tracker.step(*sample)
                self._seen = None if count == _REFITS[-1] else self._seen
        return self.tracker.step(z, t)

    def results(self, z: Array, t: Array) -> tuple[Result, list[Estimate]]:
        """These samples' estimates. Each is reduced to position and rate, whatever its model."""
        steps, x, P = (
            [],
            np.empty((len(t), 2 * z.shape[1])),
            np.zeros((len(t), 2 * z.shape[1], 2 * z.shape[1])),
        )
        for k, (sample, time) in enumerate(zip(z, t.tolist(), strict=True)):
            steps.append(step := self.step(sample, time))
            model: Any = self.tracker.model
            x[k, ::2], x[k, 1::2] = model._position @ step.x, model._rate @ step.x
            P[k, ::2, ::2] = model._position @ step.P @ model._position.T
        names = ("outlier", "stale", "statistic", *["maneuver_probability"] * self._job.blend)
        flags: dict[str, Any] = {
            name: np.array([getattr(step, name) for step in steps]) for name in names
        }
        return Result(t=t, z=z, x=x, P=P, model=_layout_model(z.shape[1]), **flags), steps


@cache
def _layout_model(axes: int) -> LinearModel:
    return constant_velocity(axes)


class _Target:
    """The state of one id."""

    def __init__(self, job: Job, batch: Batch) -> None:
        channels, source = batch.plan.channels, job.source
        self.axes = 2 if channels.on_globe else len(channels.names)
        if isinstance(source, Wishes):
            source = replace(source, spatial=channels.on_globe)
        elif source.m != self.axes:
            raise TrackkitError(f"the model has {source.m} axes, but the track {self.axes}")
        self.main, self.height = _Learner(job, source), _Learner(job, Wishes("cv"))
        self.plane, self.latest, self.count = Plane(), -np.inf, 0
        self.times: deque[Any] = deque(maxlen=_REMEMBERED)

    def take(self, label: str | None, batch: Batch, rows: Array) -> pl.DataFrame:
        t, shown = batch.t[rows], batch.shown[rows]
        if not batch.plan.time:  # Each target counts its own rows.
            shown = self.count + np.arange(len(rows))
            t, self.count = shown.astype(float), self.count + len(rows)
        track = Track(label, t, batch.values[rows], shown, batch.plan.channels, "s", self.plane)
        result, steps = self.main.results(track.z[:, : self.axes], t)
        height = (
            self.height.results(track.z[:, self.axes :], t)[0]
            if track.z.shape[1] > self.axes
            else None
        )
        frame = Estimated(track, result, height).frame()
        frame = with_text_times(frame.select(pl.nth(0))).hstack(frame[:, 1:])
        onsets = []
        for time, step in zip(frame[:, 0], steps, strict=True):
            self.times.append(time)
            found = step.detection
            onsets.append(
                found and self.times[max(found.onset - found.index - 1, -len(self.times))]
            )
        onset = pl.Series(onsets, dtype=frame.dtypes[0])
        return frame.with_columns(onset=onset, alarm=onset.is_not_null())


def follow(batches: Iterator[Batch], job: Job, warn: Warn) -> Iterator[pl.DataFrame]:
    """A table for each batch, in its order. `onset` has a time in the rows that raise an alarm."""
    targets: OrderedDict[str | None, _Target] = OrderedDict()
    for batch in batches:
        if batch.plan.channels.kind == "polar":
            raise TrackkitError("--follow does not read range and bearing")
        groups: dict[str | None, list[int]] = {}
        for row, label in enumerate(batch.ids):
            target = targets[label] = targets.get(label) or _Target(job, batch)
            targets.move_to_end(label)
            if batch.plan.time and batch.t[row] < target.latest:
                warn([f"skipped the sample at {batch.shown[row]}, which goes back in time"])
                continue
            target.latest = batch.t[row]
            groups.setdefault(label, []).append(row)
        if groups:
            frames = [
                targets[label].take(label, batch, np.array(rows)) for label, rows in groups.items()
            ]
            yield pl.concat(frames, how="vertical_relaxed")[
                np.argsort(np.concatenate(list(groups.values())))
            ]
        while len(targets) > _MOST_TRACKS:  # The longest silent is forgotten.
            targets.popitem(last=False)
