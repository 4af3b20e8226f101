"""Bounded area deviation: a knot once the area between curve and chord outgrows the chord's length.

It is fast, but it bounds no error, and its result depends on the units of both axes.

Wall and Danielsson, "A Fast Sequential Method for Polygonal Approximation of Digitized Curves",
1984.
"""

import math
from dataclasses import dataclass

from trackkit import Knots, Segmenter, hookimpl
from trackkit.kernels import Array, kernel
from trackkit_plugins._chords import on_samples


@dataclass(kw_only=True)
class Bad(Segmenter):
    """Bounded area between the curve and its chord."""

    def split(self, t: Array, y: Array, threshold: float) -> Knots:
        return on_samples(_mark, t, y, threshold)


@kernel
def _mark(t: Array, y: Array, flags: Array, limit: float) -> None:
    a, twice_area = 0, 0.0
    for k in range(1, len(t)):
        run, rise = t[k] - t[a], y[k] - y[a]
        twice_area += run * (y[k] - y[k - 1]) - rise * (t[k] - t[k - 1])
        if abs(twice_area) > limit * math.sqrt(run * run + rise * rise):
            a, twice_area = k - 1, 0.0
            flags[a] = True


@hookimpl
def trackkit_segmenters() -> dict[str, type]:
    return {"bad": Bad}
