"""What the segmenters share whose knots lie on samples.

A chord is *admissible* if every sample between its ends lies within the threshold of it,
vertically. The *cone* from a sample is the range of slopes that keep all samples so far that near.
Steinberg names these methods without defining them, so their details are reconstructions.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from trackkit import Knots, Segmenter
from trackkit.kernels import Array, inline


@dataclass(kw_only=True)
class ChordSegmenter(Segmenter):
    peak_bound: ClassVar[float | None] = 1.0


def on_samples(mark: Callable[..., None], t: Array, y: Array, *settings: object) -> Knots:
    """The knots that the kernel `mark` flags, with the first and the last sample."""
    flags, y = np.zeros(len(t), dtype=np.bool_), np.ascontiguousarray(y)
    mark(t, y, flags, *settings)
    flags[[0, -1]] = True
    return Knots(np.flatnonzero(flags), y[flags])


@inline
def narrow(
    t: Array, y: Array, a: int, b: int, limit: float, low: float, high: float
) -> tuple[float, float, bool]:
    """The cone from a once it takes in b, and whether the chord from a to b lies in it."""
    rise, run = y[b] - y[a], t[b] - t[a]
    low, high = max(low, (rise - limit) / run), min(high, (rise + limit) / run)
    return low, high, low <= rise / run <= high


@inline
def distance(t: Array, y: Array, a: int, b: int, k: int) -> float:
    """How far sample k lies from the chord from a to b."""
    return abs(y[k] - y[a] - (y[b] - y[a]) * (t[k] - t[a]) / (t[b] - t[a]))


@inline
def worst(t: Array, y: Array, a: int, b: int) -> tuple[float, int]:
    """The largest distance from the chord from a to b, and the first sample that has it."""
    largest, at = 0.0, b
    for k in range(a + 1, b):
        if distance(t, y, a, b, k) > largest:
            largest, at = distance(t, y, a, b, k), k
    return largest, at
