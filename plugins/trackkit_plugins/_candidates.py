"""A ring of candidate onsets.

Each candidate has a slot in some banks (see `trackkit.kernels`), so that one pass of arithmetic
serves several of them. The newest takes the slot of the oldest.
"""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from trackkit import Alarm, Block, Correction, LinearModel, Monitor, TrackkitError
from trackkit.kernels import (
    LANES,
    ONE,
    Array,
    Matrix,
    bank,
    inline,
    load,
    size,
    store,
    where,
    with_lane,
)


@dataclass(kw_only=True)
class CandidateMonitor(Monitor):
    """A monitor that keeps a likelihood ratio for each recent onset, and tests the largest."""

    window: Annotated[
        int | None, "how many onsets are tested; none for all since the last alarm"
    ] = 20

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.window is not None and not 1 <= self.window <= 1_000_000:
            raise TrackkitError(f"window must be 1 to 1,000,000 samples or none, got {self.window}")

    def shapes(self, n: int, m: int, p: int) -> list[tuple[int, int]]:
        """The shapes of the matrices that each candidate keeps."""
        raise NotImplementedError

    def run(self, block: Block, ring: tuple[Any, ...]) -> int:
        """Run the kernel. It returns the row of the alarm, or the block's length."""
        raise NotImplementedError

    def correction(self, slot: int) -> Correction | None:
        """The reinitialisation for the candidate in `slot`, or None to leave it to the tracker."""
        return None

    def start(self, model: LinearModel) -> None:
        self.n, self.m, self.p = size(model.n), size(model.m), size(model.D.shape[1])
        self._limit = self.limit
        self.banks: tuple[Array, ...] = ()
        self.scores = self.ages = bank(0)
        self._grow(self.window or 4 * LANES)

    def _grow(self, slots: int) -> None:
        old = [self.scores, self.ages, *self.banks]
        new = [
            bank(slots, *shape)
            for shape in [(1, 1), (1, 1), *self.shapes(len(self.n), len(self.m), len(self.p))]
        ]
        for before, after in zip(old, new, strict=False):
            after[: len(before)] = before
        new[1][len(self.ages) :] = -np.inf
        self.scores, self.ages, self.banks = new[0], new[1], tuple(new[2:])
        self.slots = slots

    def reset(self) -> None:
        self.seen = 0
        self.ages.fill(-np.inf)  # An empty slot never comes of age.

    def scan(self, block: Block) -> Alarm | None:
        count = len(block.t)
        if self.window is None and self.seen + count > self.slots:
            self._grow(2 * (self.seen + count))
        row = self.run(block, (self.seen, self.slots, self._limit, self.scores, self.ages))
        if row == count:
            self.seen += count
            return None
        slot = int(self.scores.ravel()[: self.seen + row + 1].argmax())
        index = block.start + row
        return Alarm(index, index - int(self.ages.item(slot)), self.correction(slot))


@inline
def turn_ring(seen: int, slots: int) -> tuple[int, int]:
    """After `seen` samples: the slot of the next candidate, and how many packs are then in use."""
    return seen % slots, min(seen, slots - 1) // LANES + 1


@inline
def grow_older(ages: Array, pack: int, lane: int) -> Matrix:
    """Add a sample to the ages in a pack, but zero the one in `lane`. Returns them."""
    age = with_lane(load(ages, pack, ONE, ONE) + 1.0, lane, 0.0)
    store(ages, pack, age)
    return age


@inline
def record(scores: Array, pack: int, age: Matrix, statistic: Matrix) -> Matrix:
    """Keep and return a pack's statistics, with zeros in the empty slots.

    Onsets at equal times or within a gap can tie. The kept copy is tilted a little, so that the
    oldest wins whatever the rounding: rejected samples are often the first signs of the jump.
    """
    score = where(age + 1.0, statistic, 0.0)
    store(scores, pack, where(age, score * (1.0 + 3e-8 * age), score))
    return score
