"""From each knot, the farthest admissible sample, by testing every chord directly.

It finds the knots of `cim` in time that grows with samples × knots, and is here for comparison.

McLaughlin and Zacharski, "Segmented Approximation", 1980.
"""

from dataclasses import dataclass

from trackkit import Knots, hookimpl
from trackkit.kernels import Array, kernel
from trackkit_plugins._chords import ChordSegmenter, distance, on_samples


@dataclass(kw_only=True)
class Emk(ChordSegmenter):
    """The farthest chord within the threshold, by exhaustive search."""

    def split(self, t: Array, y: Array, threshold: float) -> Knots:
        return on_samples(_mark, t, y, threshold)


@kernel
def _mark(t: Array, y: Array, flags: Array, limit: float) -> None:
    a = 0
    while a < len(t) - 1:
        b, culprit = len(t) - 1, a + 1
        while b > a + 1:
            # The sample that ruled out the last chord usually rules out this one.
            if culprit >= b or distance(t, y, a, b, culprit) <= limit:
                culprit = a + 1
                while culprit < b and distance(t, y, a, b, culprit) <= limit:
                    culprit += 1
                if culprit == b:
                    break
            b -= 1
        a = b
        flags[a] = True


@hookimpl
def trackkit_segmenters() -> dict[str, type]:
    return {"emk": Emk}
