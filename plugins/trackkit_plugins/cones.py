"""Greedy segmenters that narrow a cone of slopes from each knot until it is empty.

`cim` is the fast way to a guaranteed peak error: Williams, "An Efficient Algorithm for the
Piecewise Linear Approximation of Planar Curves", 1978; Sklansky and Gonzalez, "Fast Polygonal
Approximation of Digitized Curves", 1979. `lsbpt` goes further at twice the peak error: Tomek, "Two
Algorithms for Piecewise Linear Continuous Approximation of Functions of One Variable", 1974.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

from trackkit import Knots, hookimpl
from trackkit.kernels import Array, kernel
from trackkit_plugins._chords import ChordSegmenter, narrow, on_samples


@dataclass(kw_only=True)
class Cim(ChordSegmenter):
    """Cone intersection: the farthest chord within the threshold."""

    def split(self, t: Array, y: Array, threshold: float) -> Knots:
        return on_samples(_mark, t, y, threshold, True)


@dataclass(kw_only=True)
class Lsbpt(ChordSegmenter):
    """The longest stretch that fits between two parallel lines."""

    peak_bound: ClassVar[float | None] = 2.0

    def split(self, t: Array, y: Array, threshold: float) -> Knots:
        return on_samples(_mark, t, y, threshold, False)


@kernel
def _mark(t: Array, y: Array, flags: Array, limit: float, only_admissible: bool) -> None:
    a = 0
    while a < len(t) - 1:
        low, high, last = -math.inf, math.inf, a + 1
        for b in range(a + 1, len(t)):
            low, high, admissible = narrow(t, y, a, b, limit, low, high)
            if low > high:
                break
            if admissible or not only_admissible:
                last = b
        a = last
        flags[a] = True


@hookimpl
def trackkit_segmenters() -> dict[str, type]:
    return {"cim": Cim, "lsbpt": Lsbpt}
