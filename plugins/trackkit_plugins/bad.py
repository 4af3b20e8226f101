"""Bounded area deviation: a knot once the area between curve and chord outgrows the chord's length.

It is fast, but it bounds no error. A length in the plane of time and value depends on the units of
both, and where values dwarf times it hides a spike's area behind the spike's height. So unless a
raw threshold is given, the length is that in time alone.

Wall and Danielsson, "A Fast Sequential Method for Polygonal Approximation of Digitized Curves",
1984.
"""

import math
from dataclasses import dataclass, replace
from typing import Annotated

from trackkit import Knots, Segmenter, TrackkitError, hookimpl
from trackkit.kernels import Array, kernel
from trackkit_plugins._chords import on_samples


@dataclass(kw_only=True)
class Bad(Segmenter):
    """Bounded area between the curve and its chord."""

    aspect: Annotated[
        float | None, "the time that a unit of value counts as; 1 with a raw threshold, else 0"
    ] = None

    def __post_init__(self) -> None:
        if not 0 <= (self.aspect or 0) < 1e100:
            raise TrackkitError(f"aspect must not be negative, got {self.aspect}")

    def split(self, t: Array, y: Array, threshold: float) -> Knots:
        return on_samples(
            _mark, t, y, threshold, 1.0 if self.aspect is None else float(self.aspect)
        )

    def to_count(self, t: Array, y: Array, count: int) -> Knots:
        return Segmenter.to_count(self._unit_free(), t, y, count)

    def to_tolerance(self, t: Array, y: Array, tolerance: float) -> Knots:
        return Segmenter.to_tolerance(self._unit_free(), t, y, tolerance)

    def to_noise(self, t: Array, y: Array, sigma: Array) -> Knots:
        return Segmenter.to_noise(self._unit_free(), t, y, sigma)

    def _unit_free(self) -> "Bad":
        return replace(self, aspect=self.aspect or 0.0)


@kernel
def _mark(t: Array, y: Array, flags: Array, limit: float, aspect: float) -> None:
    a, twice_area = 0, 0.0
    for k in range(1, len(t)):
        run, rise = t[k] - t[a], y[k] - y[a]
        twice_area += run * (y[k] - y[k - 1]) - rise * (t[k] - t[k - 1])
        if abs(twice_area) > limit * math.sqrt(run * run + (aspect * rise) ** 2):
            a, twice_area = k - 1, 0.0
            flags[a] = True


@hookimpl
def trackkit_segmenters() -> dict[str, type]:
    return {"bad": Bad}
