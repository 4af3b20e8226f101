"""Hop along: try the chord over the next few samples, cut it back, then merge it with the last.

`hop-s` merges when the joint chord is admissible. `hop-f` only adds up bounds on the error, which
is simpler and merges less. That distinction is wholly a reconstruction.

T. Pavlidis, "Algorithms for Graphics and Image Processing", 1982.
"""

import math
from dataclasses import dataclass
from typing import Annotated

from trackkit import Knots, TrackkitError, hookimpl
from trackkit.kernels import Array, inline, kernel
from trackkit_plugins._chords import ChordSegmenter, distance, narrow, on_samples, worst


@dataclass(kw_only=True)
class HopF(ChordSegmenter):
    """Hop along, merging chords by a bound on their error."""

    hop: Annotated[int, "how many samples each trial chord spans"] = 10

    def __post_init__(self) -> None:
        if self.hop < 1:
            raise TrackkitError(f"hop must be at least 1, got {self.hop}")

    def split(self, t: Array, y: Array, threshold: float) -> Knots:
        return on_samples(_mark, t, y, threshold, min(self.hop, len(t)), False)


@dataclass(kw_only=True)
class HopS(HopF):
    """Hop along, merging chords by their actual error."""

    def split(self, t: Array, y: Array, threshold: float) -> Knots:
        return on_samples(_mark, t, y, threshold, min(self.hop, len(t)), True)


@kernel
def _mark(t: Array, y: Array, flags: Array, limit: float, hop: int, exact: bool) -> None:
    before, a, bound, low, high = 0, 0, 0.0, -math.inf, math.inf
    while a < len(t) - 1:
        b = min(a + hop, len(t) - 1)
        error, at = worst(t, y, a, b)
        while error > limit:
            b = at
            error, at = worst(t, y, a, b)
        if exact:
            low, high, merges = _through(t, y, before, a, b, limit, low, high)
        else:
            bound = max(bound, error) + distance(t, y, before, b, a)
            merges = bound <= limit
        if not merges:
            flags[a], before, bound = True, a, error
            low, high, _ = _through(t, y, a, a, b, limit, -math.inf, math.inf)
        a = b


@inline
def _through(
    t: Array, y: Array, apex: int, a: int, b: int, limit: float, low: float, high: float
) -> tuple[float, float, bool]:
    """`narrow` over the samples after a, up to b."""
    admissible = True
    for k in range(a + 1, b + 1):
        low, high, admissible = narrow(t, y, apex, k, limit, low, high)
    return low, high, admissible


@hookimpl
def trackkit_segmenters() -> dict[str, type]:
    return {"hop-f": HopF, "hop-s": HopS}
