"""Tracking or smoothing each track of a file."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from trackkit._base import checks
from trackkit._base.errors import PluginError, TrackkitError
from trackkit._base.parallel import Progress, ordered_map
from trackkit._base.samples import Samples, later, typical_step
from trackkit._base.types import Array
from trackkit._filter.result import Result, with_forecast
from trackkit._fitting.options import FitOptions
from trackkit._fitting.source import Source
from trackkit._monitoring.contract import Monitor
from trackkit._recordings.estimated import Estimated
from trackkit._recordings.models import prepared
from trackkit._recordings.provenance import Skipped, report_skipped
from trackkit._recordings.track import Track
from trackkit._smoothing.contract import Smoother
from trackkit._smoothing.smooth import run_smoother, smooth_at
from trackkit._tracking.record import run_tracker

_MOST_ROWS = 20_000_000
ALTITUDE = FitOptions("cv")  # An altitude gets a fit of its own.

Outcome = TypeVar("Outcome")


@dataclass(frozen=True, kw_only=True)
class Job:
    """What to do with each track: smooth it if there is a `smoother`, else track it."""

    source: Source
    monitor: Monitor | None = None
    update: str = "joseph"
    blend: bool = False
    smoother: Smoother | None = None
    every: float | None = None  # Write estimates this many seconds apart,
    forecast: float | None = None  # and go on for this long after the last sample.
    detail: float = 1.0

    def __post_init__(self) -> None:
        for name in ("every", "forecast", "detail"):
            if getattr(self, name) is not None:
                checks.positive(getattr(self, name), f"--{name}")

    def estimate(self, track: Track) -> Estimated:
        samples, source, receiver = prepared(track, self.source)
        result, rows = self._run(samples, source)
        altitude = heights = None
        if track.z.shape[1] > samples.z.shape[1]:
            altitude, heights = self._run(
                Samples(track.z[:, 2:].copy(), samples.t, samples.seconds), ALTITUDE
            )
        used = tuple(track.terms.reporting[role] for role in receiver.used)
        written = Estimated(track, rows, heights) if rows else None
        found = Estimated(track, result, altitude, written, used, self.detail)
        if not (self.smoother and (story := found.story)):
            return found
        told, told_rows = (
            story.without_idle_changes(result),
            rows and story.without_idle_changes(rows),
        )
        if told is result and told_rows is rows:
            return found  # A new one would work out its columns and its story again.
        return replace(
            found, result=told, rows=Estimated(track, told_rows, heights) if told_rows else None
        )

    def _run(self, samples: Samples, source: Source) -> tuple[Result, Result | None]:
        """The result at the samples, and at the times to be written if those are others."""
        seconds = samples.seconds - samples.seconds[0]
        if self.smoother and self.every:
            at = _times(samples.t[0], 0.0, seconds[-1] + (self.forecast or 0.0), self.every)
            return smooth_at(samples, source, self.smoother, at)
        if self.smoother:
            result = run_smoother(samples, source, self.smoother)
        else:
            result = run_tracker(samples, source, self.monitor, self.update, self.blend)
        if not self.forecast:
            return result, None
        step = min(typical_step(seconds), self.forecast)
        return result, with_forecast(result, _times(samples.t[-1], step, self.forecast, step))


def for_each(
    tracks: Sequence[Track],
    work: Callable[[Track], Outcome],
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> tuple[list[Outcome], Skipped]:
    """What `work` gives for each track, and the tracks for which it could give nothing."""
    done, skipped = [], []
    outcomes = ordered_map(partial(_attempt, work), tracks, executor)
    for track, outcome in zip(tracks, outcomes, strict=True):
        if isinstance(outcome, str):
            skipped.append((track.id, outcome))
        else:
            done.append(outcome)
        if progress:
            progress(1)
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
