"""Tracking or smoothing each track of a file."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from trackkit._errors import PluginError, TrackkitError
from trackkit._files.estimates import Estimated
from trackkit._files.recording import Track
from trackkit._fitting import Source, Wishes, model_from
from trackkit._monitor import Monitor
from trackkit._result import Result
from trackkit._samples import Samples, as_samples, typical_step
from trackkit._smoothing import Smoother, run_smoother, smooth_at
from trackkit._tracker import run
from trackkit._types import Array

_MOST_ROWS = 20_000_000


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
    whole_fit: bool = False  # Fit the maneuvers even if this job has no use for them.

    def attempt(self, track: Track) -> Estimated | str:
        """The track's estimate, or why it has none."""
        try:
            return self._estimate(track)
        except PluginError:
            raise
        except TrackkitError as error:
            return str(error)

    def _estimate(self, track: Track) -> Estimated:
        source, spatial = self.source, track._channels.kind != "plain"
        samples = as_samples(track.z[:, :2] if spatial else track.z, track.t)
        if np.isnan(samples.z).all():
            raise TrackkitError("it has no values")
        if isinstance(source, Wishes):
            source = replace(source, spatial=spatial, R=track._noise)
        elif source.m != samples.z.shape[1]:
            raise TrackkitError(
                f"the model has {source.m} axes, but the track {samples.z.shape[1]}"
            )
        if self.whole_fit:
            source = model_from(source, samples, maneuvers=True)

        result, rows = self._run(samples, source)
        altitude = heights = None
        if spatial and track.z.shape[1] > 2:
            altitude, heights = self._run(replace(samples, z=track.z[:, 2:].copy()), Wishes("cv"))
        return Estimated(track, result, altitude, Estimated(track, rows, heights) if rows else None)

    def _run(self, samples: Samples, source: Source) -> tuple[Result, Result | None]:
        """The result at the samples, and at the times to be written if those are others."""
        seconds = samples.seconds - samples.seconds[0]
        if self.smoother and self.every:
            at = _times(samples.t[0], 0.0, seconds[-1] + (self.forecast or 0.0), self.every)
            return smooth_at(samples, source, self.smoother, at)
        if self.smoother:
            result = run_smoother(samples, source, self.smoother)
        else:
            result = run(samples, source, self.monitor, self.update, self.blend)
        if not self.forecast:
            return result, None
        step = min(typical_step(seconds), self.forecast)
        return result, result._followed_by(
            result.forecast(_times(samples.t[-1], step, self.forecast, step))
        )


def _times(origin: Any, first: float, last: float, step: float) -> Array:
    if (last - first) / step > _MOST_ROWS or last > 1e12:
        raise TrackkitError(f"--every or --forecast asks for more than {_MOST_ROWS:,} rows")
    offsets = first + step * np.arange(int((last - first) / step + 1e-9) + 1)
    dated = isinstance(origin, np.datetime64)
    return origin + (np.round(offsets * 1e6).astype("timedelta64[us]") if dated else offsets)
