"""Tracking the batches of a stream, each estimate at once and in bounded memory."""

import itertools
from collections import OrderedDict, deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from trackkit._base.types import Array
from trackkit._filter.result import Estimate, Result
from trackkit._fitting.fit import ModelSpec, model_from
from trackkit._fitting.initial import polar_noise
from trackkit._fitting.spec import FitOptions
from trackkit._formats.angles import Unwinder
from trackkit._formats.arrays import as_samples
from trackkit._formats.text.lines import Warn
from trackkit._formats.writers.tables import with_text_times
from trackkit._geodesy.plane import Plane
from trackkit._ingest.columns import Channels
from trackkit._ingest.receiver import Metadata, Receiver
from trackkit._ingest.stream import Batch
from trackkit._ingest.track import CoordinateFrame, Track, metadata_on_plane
from trackkit._models.kinematic import constant_velocity
from trackkit._models.linear import LinearModel
from trackkit._recordings.jobs import ALTITUDE, Job
from trackkit._recordings.live_readings import ReadingsTarget
from trackkit._recordings.models import judged, spec_for, takes_reports
from trackkit._results.track_estimate import TrackEstimate
from trackkit._sensors.polar import from_polar
from trackkit._tracking.stream import Tracker

# With no model given, one is fitted again at these counts of samples, and kept after the last.
_REFITS = (1, 2, 8, 16, 32, 64, 128, 256, 512, 1024)
_FIRST_FITTED, _FIRST_WATCHED = 8, 32
_MOST_TRACKS, _REMEMBERED = 2000, 1000


class _Sample(NamedTuple):
    values: Array  # Metres on the plane; or range and bearing as they are.
    t: float
    metadata: dict[str, float]


def _columns(samples: Sequence[_Sample]) -> tuple[Array, Array, Metadata]:
    z, t = np.array([s.values for s in samples]), np.array([s.t for s in samples])
    return (
        z,
        t,
        {
            role: np.array([s.metadata.get(role, np.nan) for s in samples])
            for role in samples[-1].metadata
        },
    )


class _Learner:
    """A tracker that fits its own model, and judges its receiver, as the samples come."""

    def __init__(self, job: Job, spec: ModelSpec, channels: Channels) -> None:
        self._job, self._spec, self._channels = job, spec, channels
        self._seen: list[_Sample] | None = []
        self._latest: list[_Sample] = []
        self._polar_noise, self._receiver = (0.0, 0.0), Receiver()
        if not isinstance(spec, FitOptions):
            self._start(spec, watched=True)

    def _start(self, model: LinearModel, watched: bool) -> None:
        """Where the velocity is reported, the monitor gets a filter that is not told of it."""
        monitor, update = self._job.monitor if watched else None, self._job.update
        apart = monitor and self._receiver.speed_unit
        self._watcher = Tracker(model, monitor, update=update) if apart else None
        self.tracker = Tracker(
            model, None if apart else monitor, update=update, blend=self._job.blend
        )

    def step(self, sample: _Sample) -> Estimate:
        if self._seen is not None:
            self._seen.append(sample)
            if (count := len(self._seen)) in _REFITS:
                self._refit(self._seen)
                self._seen = None if count == _REFITS[-1] else self._seen
        return self._take(sample)

    def _refit(self, seen: list[_Sample]) -> None:
        """Fit to these samples, and track all but the last again."""
        spec, count, (z, t, metadata) = self._spec, len(seen), _columns(seen)
        if self._channels.kind == "polar":
            self._polar_noise = polar_noise(t, z) if count >= _FIRST_FITTED else (0.0, 0.0)
            z = from_polar(z, *self._polar_noise)[0]
        had_velocity = bool(self._receiver.speed_unit)
        if metadata and takes_reports(spec):
            self._receiver = judged(metadata, t, z, self._channels, spec)
        if isinstance(spec, FitOptions):
            spec = replace(spec, kind=spec.kind or ("cv" if count < _FIRST_FITTED else None))
            reports = self._receiver.reports(metadata, t, self._channels.on_globe)
            samples = replace(as_samples(z, t), reports=reports)
            model = model_from(spec, samples, self._job.blend and count >= _FIRST_WATCHED)
            known = spec.sigma is not None and spec.q is not None
            self._start(model, known or count >= _FIRST_WATCHED)
        elif had_velocity != bool(self._receiver.speed_unit):
            self._start(spec, watched=True)
        else:
            return
        self._latest = []
        for sample in seen[:-1]:
            self._take(sample)

    def _take(self, sample: _Sample) -> Estimate:
        if self._channels.kind == "polar":
            z, R = from_polar(sample.values[None], *self._polar_noise)
            own_noise = isinstance(self._spec, FitOptions) and all(self._polar_noise)
            return self.tracker.step(z[0], sample.t, R=R[0] if own_noise else None)
        self._latest = [*self._latest[-1:], sample]
        if not self._receiver.used:
            return self.tracker.step(sample.values, sample.t)
        _, t, metadata = _columns(self._latest)
        reports = self._receiver.reports(metadata, t, self._channels.on_globe)[-1:]
        estimate = self.tracker.step(sample.values, sample.t, reports=reports)
        if self._watcher is None:
            return estimate
        seen = self._watcher.step(sample.values, sample.t, reports=reports.without_velocity())
        return replace(estimate, detection=seen.detection, statistic=seen.statistic)

    def results(self, z: Array, t: Array, metadata: Metadata) -> tuple[Result, list[Estimate]]:
        """These samples' estimates. Each is reduced to position and rate, whatever its model."""
        steps, n = [], 2 * z.shape[1]
        x, P = np.empty((len(t), n)), np.zeros((len(t), n, n))
        for k, time in enumerate(t.tolist()):
            steps.append(
                step := self.step(_Sample(z[k], time, {r: v[k] for r, v in metadata.items()}))
            )
            motion: Any = self.tracker.model.motion
            x[k, ::2], x[k, 1::2] = motion.position @ step.x, motion.rate @ step.x
            P[k, ::2, ::2] = motion.position @ step.P @ motion.position.T
        names = ["outlier", "stale", "sensor_jump", "statistic"]
        flags: dict[str, Any] = {
            name: np.array([getattr(step, name) for step in steps])
            for name in names + ["maneuver_probability"] * self._job.blend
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
        self.main = _Learner(job, spec_for(channels, job.spec), channels)
        self.height = _Learner(job, ALTITUDE, Channels("plain", ("altitude",)))
        self.plane, self.unwinder, self.latest = Plane(), Unwinder(), -np.inf
        self.times: deque[Any] = deque(maxlen=_REMEMBERED)

    def take(self, label: str | None, batch: Batch, rows: Array) -> pl.DataFrame:
        t, shown = batch.t[rows], batch.shown[rows]
        metadata = {role: column[rows] for role, column in batch.metadata.items()}
        coordinates = CoordinateFrame(
            shown, batch.plan.channels, "s", batch.plan.reports, metadata, self.plane, self.unwinder
        )
        track = Track(label, t, batch.values[rows], coordinates)
        z = track.values if self.polar else track.z
        result, steps = self.main.results(z[:, : self.axes], t, metadata_on_plane(track))
        height = (
            self.height.results(z[:, self.axes :], t, {})[0] if z.shape[1] > self.axes else None
        )
        frame = TrackEstimate(track, result, height).frame()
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
    if (first := next(batches, None)) is not None:
        way = _follow_readings if first.plan.channels.layout else _follow_fixes
        yield from way(itertools.chain([first], batches), job, warn)


def _follow_readings(batches: Iterator[Batch], job: Job, warn: Warn) -> Iterator[pl.DataFrame]:
    """A row for each time of each target."""
    targets: OrderedDict[str | None, ReadingsTarget] = OrderedDict()
    for batch in batches:
        for label in dict.fromkeys(batch.ids):
            target = targets[label] = targets.get(label) or ReadingsTarget(job, batch, label, warn)
            targets.move_to_end(label)
            rows = np.flatnonzero([own == label for own in batch.ids])
            if "event" not in batch.metadata:
                late = batch.t[rows] < np.maximum.accumulate(np.fmax(batch.t[rows], target.latest))
                warn(
                    [
                        f"skipped the reading at {at}, which goes back in time"
                        for at in batch.shown[rows[late]]
                    ]
                )
                rows = rows[~late]
            yield from target.take(batch, rows)
        while len(targets) > _MOST_TRACKS:
            yield from targets.popitem(last=False)[1].finish()
    for target in targets.values():
        yield from target.finish()


def _follow_fixes(batches: Iterator[Batch], job: Job, warn: Warn) -> Iterator[pl.DataFrame]:
    targets: OrderedDict[str | None, _Target] = OrderedDict()
    for batch in batches:
        groups: dict[str | None, list[int]] = {}
        for row, label in enumerate(batch.ids):
            target = targets[label] = targets.get(label) or _Target(job, batch)
            targets.move_to_end(label)
            if batch.t[row] < target.latest:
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
