"""Tracking a stream of readings, in bounded memory.

The fit is made again as the count of times doubles, and from then on at even intervals, each time
from the latest times alone. So a sensor whose bias jumps is named in a stream too.
"""

from collections import deque
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from trackkit._base.errors import PluginError, TrackkitError
from trackkit._base.types import Array
from trackkit._filter.result import Result
from trackkit._fitting.readings.fit import FLAT, ReadingsFit, fit_readings
from trackkit._fitting.spec import FitOptions
from trackkit._formats.text.lines import Warn
from trackkit._formats.writers.tables import time_text, with_text_times
from trackkit._ingest.sensor_rows import Rows, joined, readings_of
from trackkit._ingest.stream import Batch
from trackkit._ingest.track import CoordinateFrame, Track
from trackkit._models.kinematic import constant_velocity
from trackkit._recordings.jobs import Job
from trackkit._results.sensor_outputs import MIRROR, SensorOutputs
from trackkit._results.sensor_table import SensorFindings, outlier_names
from trackkit._results.track_estimate import TrackEstimate
from trackkit._sensors.readings import Readings
from trackkit._tracking.extended import ReadingsTracker

_WINDOW, _FIRST_WATCHED = 1024, 32  # In times.


class _Moment(NamedTuple):
    """The rows of one time, or of one event."""

    t: Array
    shown: Array
    values: Array
    metadata: Rows


class ReadingsTarget:
    """The state of one id. A time is written once it has as many rows as those before it had."""

    def __init__(self, job: Job, batch: Batch, label: str | None, warn: Warn) -> None:
        assert batch.plan.channels.layout
        self._job, self._label, self._warn = job, label, warn
        self._channels, self._layout = batch.plan.channels, batch.plan.channels.layout
        self._past: deque[_Moment] = deque(maxlen=_WINDOW)
        self._open: list[tuple[Batch, int]] = []
        self._fit: ReadingsFit | None = None
        self._tracker: ReadingsTracker | None = None
        self._count, self._next_fit, self._fault = 0, 1, ""
        self._said: deque[str] = deque(maxlen=100)
        self._heard: set[tuple[str, int]] = set()
        self.latest = -np.inf

    def take(self, batch: Batch, rows: Array) -> list[pl.DataFrame]:
        moments = []
        for row in rows[~np.isnan(batch.values[rows]).all(axis=1)].tolist():
            if self._open and _key(*self._open[-1]) != _key(batch, row):
                moments.append(self._closed())
            self._open.append((batch, row))
        recent = [len(moment.t) for moment in [*self._past, *moments][-8:]]
        if len(self._open) >= (
            max(recent) if len(recent) > 1 else np.inf if self._layout.sensor else 1
        ):
            moments.append(self._closed())
        return self._frames(moments)

    def finish(self) -> list[pl.DataFrame]:
        frames = self._frames([self._closed()] if self._open else [])
        self._warn([self._fault] * (self._fit is None and bool(self._fault)))
        return frames

    def _closed(self) -> _Moment:
        rows, self._open = self._open, []
        t, shown, values = (
            np.concatenate([getattr(batch, name)[k : k + 1] for batch, k in rows])
            for name in ("t", "shown", "values")
        )
        metadata = [
            {name: column[k : k + 1] for name, column in b.metadata.items()} for b, k in rows
        ]
        # An event that is late takes the time of the one before, so that time never goes back.
        self.latest = max(self.latest, float(t.min()))
        return _Moment(np.full(len(t), self.latest), shown[[t.argmin()]], values, joined(metadata))

    def _readings(self, moments: list[_Moment], like: Readings | None) -> Readings:
        spec, metadata = self._job.spec, joined([moment.metadata for moment in moments])
        t, values = (
            np.concatenate([getattr(m, name) for m in moments]) for name in ("t", "values")
        )
        metadata["event"] = np.repeat(
            np.arange(len(moments)).astype(str), [len(m.t) for m in moments]
        )
        sigma = spec.sigma if isinstance(spec, FitOptions) else None
        return readings_of(self._layout, t, values, metadata, sigma, like)[0]

    def _frames(self, moments: list[_Moment]) -> list[pl.DataFrame]:
        frames: list[pl.DataFrame] = []
        run: list[_Moment] = []
        for moment in moments:
            self._count += 1
            heard = {
                (moment.metadata["sensor"][k], j) for k, j in np.argwhere(~np.isnan(moment.values))
            }
            if self._count >= self._next_fit or not heard <= self._heard:
                frames += self._tracked(run)
                self._heard, run = self._heard | heard, []
                self._refit([*self._past, moment])
            run.append(moment)
        return frames + self._tracked(run)

    def _refit(self, moments: list[_Moment]) -> None:
        """Fit to these, and track all but the last again."""
        job, watched = self._job, self._count >= _FIRST_WATCHED
        readings = self._readings(moments, self._fit.readings if self._fit else None)
        self._next_fit = self._count + min(self._count, _WINDOW)
        try:
            fit = fit_readings(readings, job.spec, maneuvers=job.blend and watched)
        except PluginError:
            raise
        except TrackkitError as error:
            if "too few sensors" not in str(error):
                raise
            self._fit, self._tracker, self._fault = None, None, str(error)
            return
        self._fit, self._tracker = (
            fit,
            ReadingsTracker(fit, job.monitor if watched else None, job.update, job.blend),
        )
        if len(moments) > 1:
            self._tracker.take(self._readings(moments[:-1], readings))
        if watched:
            times = np.array([moment.t[0] for moment in moments])

            def show(time: float) -> Any:
                return time_text(moments[int(np.searchsorted(times, time))].shown)

            found = SensorFindings.of(readings, fit.calibration, np.zeros(len(readings)), show)
            notes = [*fit.notes, *[MIRROR] * bool(fit.mirror), *found.notes()]
            self._warn([note for note in notes if note.partition(" by ")[0] not in self._said])
            self._said.extend(note.partition(" by ")[0] for note in notes)

    def _tracked(self, moments: list[_Moment]) -> list[pl.DataFrame]:
        if not moments:
            return []
        t, firsts = np.unique([moment.t[0] for moment in moments], return_index=True)
        result, names, fit = (
            _nothing(t, self._layout.axes),
            np.full(len(t), "", object),
            self._fit,
        )
        if fit and self._tracker:
            result, outlying = self._tracker.take(readings := self._readings(moments, fit.readings))
            names = outlier_names(readings, outlying, np.searchsorted(t, readings.t), len(t))
        evidence = {"statistic": bool(self._job.monitor), "maneuver_probability": self._job.blend}
        blank: dict[str, Any] = {
            name: np.zeros(len(t))
            for name, on in evidence.items()
            if on and getattr(result, name) is None
        }
        shown = np.concatenate([moments[k].shown for k in firsts])
        known = np.concatenate([*(moment.shown for moment in self._past), shown])
        self._past.extend(moments)
        # A column cannot be added later, so there is one for a mirror wherever there may be any.
        mirror = (fit and fit.mirror) or ((np.full(3, np.nan),) * 2 if self._may_mirror() else None)
        sensor_outputs = SensorOutputs(
            self._layout,
            self._layout.space,
            mirror if self._may_mirror() else None,
            outlying=names,
        )
        track = Track(self._label, t, result.z, CoordinateFrame(shown, self._channels, "s"))
        frame = TrackEstimate(
            track, replace(result, detections=(), **blank), sensor_outputs=sensor_outputs
        ).frame()
        frame = with_text_times(frame.select(pl.nth(0))).hstack(frame[:, 1:])
        onsets = [None] * len(t)
        for found in result.detections:
            onsets[found.index] = time_text(known[[max(len(known) - len(t) + found.onset, 0)]])
        onset = pl.Series(onsets, dtype=frame.dtypes[0])
        return [frame.with_columns(onset=onset, alarm=onset.is_not_null())]

    def _may_mirror(self) -> bool:
        layout = self._layout
        if layout.kinds.keys() & {"bearing", "x"}:
            return False
        if layout.moving or not layout.places:
            return True
        places = np.nan_to_num(layout.places.values)
        places = (layout.tangent.points(places) if layout.tangent else places)[:, : layout.axes]
        spreads = np.linalg.eigvalsh(
            (places - places.mean(axis=0)).T @ (places - places.mean(axis=0))
        )
        return bool(spreads[0] <= FLAT**2 * spreads[-1])


def _key(batch: Batch, row: int) -> Any:
    event = batch.metadata["event"][row] if "event" in batch.metadata else ""
    return event or batch.t[row]


def _nothing(t: Array, axes: int) -> Result:
    """For the times before there are sensors enough."""
    x, P = np.full((len(t), 2 * axes), np.nan), np.full((len(t), 2 * axes, 2 * axes), np.nan)
    no = np.zeros(len(t), dtype=bool)
    return Result(t=t, z=x[:, ::2], x=x, P=P, model=constant_velocity(axes), outlier=no, stale=no)
