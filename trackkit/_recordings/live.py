"""Tracking the batches of a stream, each estimate at once and in bounded memory."""

from collections import OrderedDict, deque
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import polars as pl

from trackkit._base.types import Array
from trackkit._filter.result import Estimate, Result
from trackkit._fitting.choice import FitOptions
from trackkit._fitting.source import Source, model_from
from trackkit._fitting.survey import polar_noise
from trackkit._formats.arrays import as_samples
from trackkit._formats.lines import Warn
from trackkit._formats.tables_out import with_text_times
from trackkit._models.kinematic import constant_velocity
from trackkit._models.linear import LinearModel
from trackkit._recordings.batches import Batch
from trackkit._recordings.estimated import Estimated
from trackkit._recordings.geodesy import Plane
from trackkit._recordings.jobs import ALTITUDE, Job
from trackkit._recordings.models import source_for
from trackkit._recordings.track import Terms, Track
from trackkit._sensors.polar import from_polar
from trackkit._tracking.stream import Tracker

# With no model given, one is fitted again at these counts of samples, and kept after the last.
_REFITS = (1, 2, 8, 16, 32, 64, 128, 256, 512, 1024)
_FIRST_FITTED, _FIRST_WATCHED = 8, 32
_MOST_TRACKS, _REMEMBERED = 2000, 1000


class _Learner:
    """A tracker that fits its own model as the samples come. It takes `polar` ones as they are."""

    def __init__(self, job: Job, source: Source, polar: bool = False) -> None:
        self._job, self._source, self._polar = job, source, polar
        self._seen: list[tuple[Array, float]] | None = []
        self._polar_noise = 0.0, 0.0
        if not isinstance(source, FitOptions):
            self.tracker = self._new(source, watched=True)

    def _new(self, model: LinearModel, watched: bool) -> Tracker:
        job = self._job
        return Tracker(model, job.monitor if watched else None, update=job.update, blend=job.blend)

    def step(self, values: Array, t: float) -> Estimate:
        if self._seen is not None:
            self._seen.append((values, t))
            if (count := len(self._seen)) in _REFITS:
                self._refit(self._seen)
                self._seen = None if count == _REFITS[-1] else self._seen
        return self._take(values, t)

    def _refit(self, seen: list[tuple[Array, float]]) -> None:
        """Fit to these samples, and track all but the last again."""
        source, count = self._source, len(seen)
        z, t = (np.array(column) for column in zip(*seen, strict=True))
        if self._polar and count >= _FIRST_FITTED:
            self._polar_noise = polar_noise(t, z)
        if isinstance(source, FitOptions):
            z = from_polar(z, *self._polar_noise)[0] if self._polar else z
            source = replace(source, kind=source.kind or ("cv" if count < _FIRST_FITTED else None))
            model = model_from(
                source, as_samples(z, t), self._job.blend and count >= _FIRST_WATCHED
            )
            known = source.sigma is not None and source.q is not None
            self.tracker = self._new(model, known or count >= _FIRST_WATCHED)
            for sample in seen[:-1]:
                self._take(*sample)

    def _take(self, values: Array, t: float) -> Estimate:
        if not self._polar:
            return self.tracker.step(values, t)
        z, R = from_polar(values[None], *self._polar_noise)
        own_noise = isinstance(self._source, FitOptions) and all(self._polar_noise)
        return self.tracker.step(z[0], t, R=R[0] if own_noise else None)

    def results(self, z: Array, t: Array) -> tuple[Result, list[Estimate]]:
        """These samples' estimates. Each is reduced to position and rate, whatever its model."""
        steps, n = [], 2 * z.shape[1]
        x, P = np.empty((len(t), n)), np.zeros((len(t), n, n))
        for k, (sample, time) in enumerate(zip(z, t.tolist(), strict=True)):
            steps.append(step := self.step(sample, time))
            motion: Any = self.tracker.model.motion
            x[k, ::2], x[k, 1::2] = motion.position @ step.x, motion.rate @ step.x
            P[k, ::2, ::2] = motion.position @ step.P @ motion.position.T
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
        channels = batch.plan.channels
        self.axes, self.polar = channels.axes, channels.kind == "polar"
        self.main = _Learner(job, source_for(channels, job.source), self.polar)
        self.height = _Learner(job, ALTITUDE)
        self.plane, self.latest, self.count = Plane(), -np.inf, 0
        self.times: deque[Any] = deque(maxlen=_REMEMBERED)

    def take(self, label: str | None, batch: Batch, rows: Array) -> pl.DataFrame:
        t, shown = batch.t[rows], batch.shown[rows]
        if not batch.plan.time:  # Each target counts its own rows.
            shown = self.count + np.arange(len(rows))
            t, self.count = shown.astype(float), self.count + len(rows)
        track = Track(
            label, t, batch.values[rows], Terms(shown, batch.plan.channels, "s", self.plane)
        )
        z = track.values if self.polar else track.z
        result, steps = self.main.results(z[:, : self.axes], t)
        height = self.height.results(z[:, self.axes :], t)[0] if z.shape[1] > self.axes else None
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
