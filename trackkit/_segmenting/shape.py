"""Simplifying a path by its shape alone, whatever its times.

The fix that is farthest from the polyline becomes a knot, again and again. Its distance is from the
segment and not from the whole line, so a path that doubles back keeps its far end.

D. Douglas and T. Peucker, "Algorithms for the Reduction of the Number of Points Required to
Represent a Digitized Line or its Caricature", 1973.
"""

import heapq
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trackkit._base import checks
from trackkit._base.errors import TrackkitError
from trackkit._base.numerics import any_in_row
from trackkit._base.samples import Samples
from trackkit._base.types import Array
from trackkit._fitting.initial import noise_of
from trackkit._segmenting.polyline import Polyline

# The default tolerance, in noise deviations. It is wide since the knots are noisy too.
_NOISES = 6.0


def _offsets(points: Array, starts: Array, ends: Array) -> Array:
    """Each point's offset from the nearest point of its segment."""
    chords, away = ends - starts, points - starts
    shares = (away * chords).sum(axis=-1) / ((chords * chords).sum(axis=-1) + 1e-300)
    return away - shares.clip(0, 1)[:, None] * chords


@dataclass(frozen=True, eq=False, repr=False)
class _Outline(Polyline):
    @cached_property
    def error(self) -> Array:
        z = self._samples.z
        at = (np.searchsorted(self.index, np.arange(len(z))) - 1).clip(0, len(self) - 2)
        return _offsets(z, self.y[at], self.y[at + 1])


def simplified(samples: Samples, knots: int | None, tolerance: float | None) -> Polyline:
    rows = np.flatnonzero(~any_in_row(np.isnan(samples.z)))
    z = samples.z[rows]
    if z.shape[1] < 2 or len(z) < 2:
        raise TrackkitError("--shape needs a path: two columns or more, and two samples or more")
    if knots is not None and tolerance is not None:
        raise TrackkitError("give only one of knots and tolerance")
    if knots is not None and checks.whole(knots, "knots", least=2) > len(z):
        raise TrackkitError(f"knots must be at most the {len(z)} samples, got {knots}")
    if tolerance is not None:
        checks.positive(tolerance, "tolerance", or_zero=True)
    else:
        tolerance = -1.0 if knots else _NOISES * noise_of(samples.seconds[rows], z).max()
    chosen, waiting = [0, len(z) - 1], list[tuple[float, int, int, int]]()

    def consider(first: int, last: int) -> None:
        if last > first + 1:
            distances = np.linalg.norm(_offsets(z[first + 1 : last], z[first], z[last]), axis=1)
            # Of fixes that are equally far, the middle one keeps the work from growing as a square.
            farthest = np.flatnonzero(distances == distances.max())
            k = int(farthest[len(farthest) // 2])
            heapq.heappush(waiting, (-distances[k], first, first + 1 + k, last))

    consider(0, len(z) - 1)
    while waiting and -waiting[0][0] > tolerance and len(chosen) != knots:
        _, first, knot, last = heapq.heappop(waiting)
        chosen.append(knot)
        consider(first, knot)
        consider(knot, last)
    index = rows[np.sort(chosen)]
    return _Outline(samples.t[index], samples.z[index], index, "shape", samples)
