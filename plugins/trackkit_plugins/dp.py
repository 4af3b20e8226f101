"""The fewest knots on samples for a peak error: the shortest path over the admissible chords.

Its time grows with samples × segment length, which is quadratic for a nearly straight record.

Papakonstantinou, "Optimal Polygonal Approximation of Digital Curves", 1985; Dunham, "Optimum
Uniform Piecewise Linear Approximation of Planar Curves", 1986.
"""

import math
from dataclasses import dataclass

import numpy as np

from trackkit import Knots, hookimpl
from trackkit.kernels import Array, kernel
from trackkit_plugins._chords import ChordSegmenter, narrow, on_samples


@dataclass(kw_only=True)
class Dp(ChordSegmenter):
    """The fewest chords within the threshold, by dynamic programming."""

    def split(self, t: Array, y: Array, threshold: float) -> Knots:
        return on_samples(_mark, t, y, threshold, np.full(len(t), len(t)), np.zeros(len(t), int))


@kernel
def _mark(t: Array, y: Array, flags: Array, limit: float, chords: Array, previous: Array) -> None:
    chords[0] = 0
    for a in range(len(t) - 1):
        if chords[a] + 1 >= chords[-1]:
            continue
        low, high = -math.inf, math.inf
        for b in range(a + 1, len(t)):
            low, high, admissible = narrow(t, y, a, b, limit, low, high)
            if low > high:
                break
            if admissible and chords[a] + 1 < chords[b]:
                chords[b], previous[b] = chords[a] + 1, a
    b = len(t) - 1
    while b:
        flags[b], b = True, previous[b]


@hookimpl
def trackkit_segmenters() -> dict[str, type]:
    return {"dp": Dp}
