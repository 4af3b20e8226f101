"""When a sensor looks: in scans, or at each target in its own time; and how soon it looks again.

Among the detections of a span W after one of them, the nearest comes closer as 1/√W by chance. It
comes much closer once the span holds the same target's next detection, and that gives the revisit.
"""

from dataclasses import dataclass

import numpy as np

from trackkit._association.detections import Detections
from trackkit._association.sweep import Scans
from trackkit._base.types import Array

_SAMPLED, _FOLLOWING, _SPANS = 150, 8000, 24
_MOST_SCANS = 4  # In a revisit. With more, the times only happen to coincide.
_PARTS = 16  # Of a revisit, which stand for scans where there are none.


@dataclass(frozen=True)
class Timing:
    scan: float  # The usual seconds between scans; zero if there are none.
    revisit: float  # On the clock, which counts scans, or else seconds.

    @property
    def seconds(self) -> float:
        """Of a revisit."""
        return self.revisit * (self.scan or 1.0)

    def clock(self, detections: Detections) -> Array:
        """A scan in which nothing was detected counts too."""
        if not self.scan:
            return detections.t
        steps = np.diff(detections.t)
        new = (steps > 0) | (np.diff(detections.sensor) != 0)
        return np.r_[0.0, np.cumsum(np.maximum(np.round(steps / self.scan), new))]

    def scans(self, detections: Detections) -> Scans:
        clock, x = self.clock(detections), detections.z[:, 0]
        number = clock if self.scan else np.floor(clock * (_PARTS / self.revisit))
        by_x = np.lexsort([x, number])
        return Scans(np.r_[0, np.flatnonzero(np.diff(number)) + 1, len(x)], by_x, x[by_x])


def first_timing(detections: Detections) -> tuple[Timing, Array]:
    """Also gives, for some detections, the distance to the nearest within a revisit."""
    steps = np.diff(detections.t)
    apart = steps[steps > 0]
    usual = float(np.median(apart))
    shared = np.mean(np.r_[False, steps == 0] | np.r_[steps == 0, False]) > 0.5
    if shared or np.mean(np.abs(apart - usual) < 0.05 * usual) > 0.6:
        scan = float(np.quantile(apart, 0.7, method="lower"))
        revisit, distances = _revisit(detections, Timing(scan, 1.0).clock(detections), 1.0)
        if revisit <= _MOST_SCANS:
            return Timing(scan, 1.0), distances
    revisit, distances = _revisit(detections, detections.t, usual)
    return Timing(0.0, revisit), distances


def _revisit(detections: Detections, clock: Array, least: float) -> tuple[float, Array]:
    count, (x, y), extent = len(clock), detections.z[:, :2].T, detections.extent
    reach = min(count // 3 + 1, _FOLLOWING)
    sampled = np.unique(np.linspace(0, count - reach - 1, _SAMPLED).astype(int))
    longest = max(float(np.median(clock[sampled + reach] - clock[sampled])), least)
    spans = np.unique(least * np.round(np.geomspace(1, longest / least, _SPANS))) * (1 + 1e-6)
    distances = np.empty((len(sampled), len(spans)))
    for row, i in enumerate(sampled):
        first = np.searchsorted(clock, clock[i], "right")
        later = slice(first, first + _FOLLOWING)
        squares = np.r_[extent**2, (x[later] - x[i]) ** 2 + (y[later] - y[i]) ** 2]
        within = np.searchsorted(clock[later], clock[i] + spans)
        distances[row] = np.sqrt(np.minimum.accumulate(squares)[within])
    floor = np.quantile(distances[distances > 0], 0.1) if distances.any() else extent
    excess = np.log(np.maximum(distances, floor)).mean(axis=0) + np.log(spans) / 2
    k = int(np.argmax(excess <= excess.min() + max((excess[0] - excess.min()) / 4, 0.15)))
    return float(spans[k]), distances[:, k]
