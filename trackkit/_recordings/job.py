"""What is to be done with each track."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from trackkit._base import checks
from trackkit._base.errors import TrackkitError
from trackkit._base.samples import elapsed, later, typical_step
from trackkit._base.types import Array, ArrayLike
from trackkit._filter.result import Result, with_forecast
from trackkit._fitting.spec import ModelSpec
from trackkit._monitoring.contract import Monitor
from trackkit._smoothing.contract import Smoother

_MOST_ROWS = 20_000_000


@dataclass(frozen=True, kw_only=True)
class Job:
    """A track is smoothed if there is a `smoother`, and else tracked."""

    spec: ModelSpec
    shared: ModelSpec | None = None  # Takes its place in the short tracks of a scene.
    monitor: Monitor | None = None
    update: str = "joseph"
    blend: bool = False
    smoother: Smoother | None = None
    every: float | None = None  # Write estimates this many seconds apart,
    forecast: float | None = None  # and go on for this long after the last sample.
    ahead: float | None = None  # Each row also predicts this far ahead.
    covariance: bool = False
    late: float | None = None  # How late a feed's row may come.
    detail: float = 1.0
    start: tuple[ArrayLike, ArrayLike] = None, None  # x0 and P0

    def __post_init__(self) -> None:
        for name in ("every", "forecast", "ahead", "detail"):
            if getattr(self, name) is not None:
                checks.positive(getattr(self, name), f"--{name}")
        if self.late is not None:
            checks.positive(self.late, "--late", or_zero=True)
        if self.ahead and self.forecast:
            raise TrackkitError("give --ahead or --forecast, not both")

    def even_times(self, t: Array) -> Array:
        """Those that `every` and `forecast` ask for, given a track's own."""
        assert self.every
        return _times(t[0], 0.0, elapsed(t)[-1] + (self.forecast or 0.0), self.every)

    def with_forecast(self, result: Result) -> Result | None:
        """The result followed by its forecast, or None if none is asked for."""
        if not self.forecast:
            return None
        step = min(typical_step(elapsed(result.t)), self.forecast)
        return with_forecast(result, _times(result.t[-1], step, self.forecast, step))


def _times(origin: Any, first: float, last: float, step: float) -> Array:
    if (last - first) / step > _MOST_ROWS or last > 1e12:
        raise TrackkitError(f"--every or --forecast asks for more than {_MOST_ROWS:,} rows")
    offsets = first + step * np.arange(int((last - first) / step + 1e-9) + 1)
    return later(origin, offsets)
