"""Tracking or smoothing each track of a file."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from trackkit._base import checks
from trackkit._base.errors import PluginError, TrackkitError
from trackkit._base.samples import Samples, elapsed, later, typical_step
from trackkit._base.types import Array, ArrayLike
from trackkit._filter.result import Result, with_forecast
from trackkit._fitting.fit import ModelSpec
from trackkit._fitting.readings.fit import fit_readings
from trackkit._fitting.spec import FitOptions
from trackkit._ingest.track import Track
from trackkit._models.fitted import FittedModel
from trackkit._monitoring.contract import Monitor
from trackkit._parallel.processes import Progress, ordered_map
from trackkit._parallel.threads import threads
from trackkit._plugins.registry import is_built_in
from trackkit._recordings.models import prepared
from trackkit._results.provenance import Skipped, report_skipped
from trackkit._results.sensor_outputs import at_times, readings_in, resampled
from trackkit._results.track_estimate import TrackEstimate
from trackkit._smoothing.contract import Smoother
from trackkit._smoothing.jumps import Jumps
from trackkit._smoothing.linearised import smooth_readings
from trackkit._smoothing.smooth import run_smoother, smooth_at
from trackkit._tracking.extended import ReadingsTracker
from trackkit._tracking.record import run_tracker

_MOST_ROWS = 20_000_000
# The samples from which a track is worth a thread. Shorter ones are mostly Python's work.
_LONG_TO_SMOOTH, _LONG_TO_TRACK = 600, 5000
ALTITUDE = FitOptions("cv")  # An altitude gets a fit of its own.

Outcome = TypeVar("Outcome")


@dataclass(frozen=True, kw_only=True)
class Job:
    """What to do with each track: smooth it if there is a `smoother`, else track it."""

    spec: ModelSpec
    monitor: Monitor | None = None
    update: str = "joseph"
    blend: bool = False
    smoother: Smoother | None = None
    every: float | None = None  # Write estimates this many seconds apart,
    forecast: float | None = None  # and go on for this long after the last sample.
    detail: float = 1.0
    start: tuple[ArrayLike, ArrayLike] = None, None  # x0 and P0

    def __post_init__(self) -> None:
        for name in ("every", "forecast", "detail"):
            if getattr(self, name) is not None:
                checks.positive(getattr(self, name), f"--{name}")

    def gains_from_threads(self, tracks: Sequence[Track]) -> bool:
        """Never with another package's code, which may count on running in one thread."""
        parts = [part for part in (self.monitor, self.smoother) if part]
        own_model = isinstance(self.spec, FitOptions | FittedModel)
        if not (own_model and all(is_built_in(type(part).__module__) for part in parts)):
            return False
        long = _LONG_TO_SMOOTH if self.smoother or self.blend else _LONG_TO_TRACK
        return sum(map(len, tracks)) >= long * len(tracks)

    def estimate(self, track: Track) -> TrackEstimate:
        found = (
            self._of_readings(track) if track.coordinates.channels.layout else self._of_fixes(track)
        )
        if not (self.smoother and (leg_table := found.leg_table)):
            return found
        told = leg_table.without_idle_changes(found.result)
        rows = found.rows
        if rows and (kept := leg_table.without_idle_changes(rows.result)) is not rows.result:
            rows = replace(rows, result=kept)
        done = replace(found, result=told, rows=rows)
        vars(done).update(
            columns=found.columns, leg_table=leg_table
        )  # Neither depends on the changes.
        return done

    def _of_readings(self, track: Track) -> TrackEstimate:
        beam = self.blend or isinstance(self.smoother, Jumps)
        readings, hindsight = readings_in(track, self.spec), self.smoother is not None
        fit = fit_readings(readings, self.spec, *self.start, hindsight=hindsight, maneuvers=beam)
        if self.smoother:
            fit, result, outlying = smooth_readings(fit, self.smoother)
        else:
            result, outlying = ReadingsTracker(fit, self.monitor, self.update, self.blend).take(
                readings
            )
        track, result, sensor_outputs = at_times(track, fit, result, outlying)
        seconds, rows, told = elapsed(result.t), self._ahead(result), sensor_outputs
        if self.every:
            at = _times(result.t[0], 0.0, seconds[-1] + (self.forecast or 0.0), self.every)
            rows, told = resampled(result, at), replace(sensor_outputs, outlying=None)
        written = TrackEstimate(track, rows, sensor_outputs=told) if rows else None
        return TrackEstimate(track, result, None, written, (), self.detail, sensor_outputs)

    def _of_fixes(self, track: Track) -> TrackEstimate:
        samples, spec, receiver = prepared(track, self.spec)
        result, rows = self._run(samples, spec, *self.start)
        altitude = heights = None
        if track.z.shape[1] > samples.z.shape[1]:
            altitude, heights = self._run(
                Samples(track.z[:, 2:].copy(), samples.t, samples.seconds), ALTITUDE
            )
        used = tuple(track.coordinates.reporting[role] for role in receiver.used)
        written = TrackEstimate(track, rows, heights) if rows else None
        return TrackEstimate(track, result, altitude, written, used, self.detail)

    def _run(
        self, samples: Samples, spec: ModelSpec, *start: ArrayLike
    ) -> tuple[Result, Result | None]:
        """The result at the samples, and at the times to be written if those are others."""
        seconds = samples.seconds - samples.seconds[0]
        if self.smoother and self.every:
            at = _times(samples.t[0], 0.0, seconds[-1] + (self.forecast or 0.0), self.every)
            return smooth_at(samples, spec, self.smoother, at, *start)
        if self.smoother:
            result = run_smoother(samples, spec, self.smoother, *start)
        else:
            result = run_tracker(samples, spec, self.monitor, self.update, self.blend, *start)
        return result, self._ahead(result)

    def _ahead(self, result: Result) -> Result | None:
        if not self.forecast:
            return None
        step = min(typical_step(elapsed(result.t)), self.forecast)
        return with_forecast(result, _times(result.t[-1], step, self.forecast, step))


def for_each(
    tracks: Sequence[Track],
    work: Callable[[Track], Outcome],
    executor: Executor | None = None,
    progress: Progress | None = None,
    threaded: bool = False,
) -> tuple[list[Outcome], Skipped]:
    """What `work` gives for each track, and the tracks for which it could give nothing."""
    outcomes, attempt, progress = [], partial(_attempt, work), progress or (lambda _: None)
    with threads(len(tracks) if threaded and not executor else 1) as each:
        found = ordered_map(attempt, tracks, executor) if executor else each(attempt, tracks)
        for outcome in found:
            outcomes.append(outcome)
            progress(1)
    done = [outcome for outcome in outcomes if not isinstance(outcome, str)]
    skipped = [(t.id, why) for t, why in zip(tracks, outcomes, strict=True) if isinstance(why, str)]
    report_skipped(skipped, len(tracks))
    return done, skipped


def _attempt(work: Callable[[Track], Outcome], track: Track) -> Outcome | str:
    try:
        return work(track)
    except PluginError:
        raise
    except TrackkitError as error:
        return str(error)


def _times(origin: Any, first: float, last: float, step: float) -> Array:
    if (last - first) / step > _MOST_ROWS or last > 1e12:
        raise TrackkitError(f"--every or --forecast asks for more than {_MOST_ROWS:,} rows")
    offsets = first + step * np.arange(int((last - first) / step + 1e-9) + 1)
    return later(origin, offsets)
