"""The generalised likelihood ratio test, in its original form. The one to choose by default.

Each candidate onset carries X, the error that a unit jump then would have left in the filter by
now, and the sums C = Σ GᵀV⁻¹G and d = Σ GᵀV⁻¹γ of its signature G = HX. The statistic is the
largest dᵀC⁻¹d. A prior N(ν₀, Σ) starts C at Σ⁻¹ and d at Σ⁻¹ν₀, and ν₀ᵀΣ⁻¹ν₀ is taken off.

A. S. Willsky and H. L. Jones, "A Generalized Likelihood Ratio Approach to the Detection and
Estimation of Jumps in Linear Systems", 1976.
"""

from dataclasses import dataclass
from typing import Any

from trackkit import Block, Correction, LinearModel, hookimpl
from trackkit.kernels import (
    LANES,
    ONE,
    Array,
    Size,
    for_sizes,
    jump_statistic,
    kernel,
    load,
    peak,
    store,
    symmetric,
    where,
    with_lane,
)
from trackkit_plugins._candidates import (
    grow_older,
    record,
    turn_ring,
)
from trackkit_plugins._glr import GlrMonitor, gains_at, gains_of

_COMPILES = "the monitor"


@dataclass(kw_only=True)
class WillskyJones(GlrMonitor):
    """GLR test that follows the signature of every candidate onset."""

    def shapes(self, n: int, m: int, p: int) -> list[tuple[int, int]]:
        return [(n, p), (p, p), (p, 1)]

    def start(self, model: LinearModel) -> None:
        super().start(model)
        self._fixed = self.n, self.m, self.p, self.D, self.information(), self.expected
        self._scan = for_sizes(_scan, self.n, self.m)

    def run(self, block: Block, ring: tuple[Any, ...]) -> int:
        return self._scan(*self._fixed, self.banks, ring, gains_of(block), block.statistic)

    def correction(self, slot: int) -> Correction:
        X, C, d = self.banks
        return self.least_squares(X, C, d, slot)


@kernel
def _scan(
    n: Size,
    m: Size,
    p: Size,
    D: Array,
    information: Array,
    expected: tuple[Any, ...],
    banks: tuple[Array, ...],
    ring: tuple[Any, ...],
    gains: tuple[Array, ...],
    statistic: Array,
) -> int:
    Xs, Cs, ds = banks
    seen, slots, threshold, scores, ages = ring
    for k in range(len(statistic)):
        F, H, K, W, white = gains_at(n, m, gains, k)
        # What this sample shows of X, and what it leaves of it.
        HF = H @ F
        shown, left = W @ HF, F - K @ HF
        newest, packs = turn_ring(seen + k, slots)
        for pack in range(packs):
            X, C, d = load(Xs, pack, n, p), load(Cs, pack, p, p), load(ds, pack, p, ONE)
            G, X, lane = shown @ X, left @ X, newest - pack * LANES
            if 0 <= lane < LANES:
                jump = load(D, 0, n, p)
                G, X = with_lane(G, lane, W @ (H @ jump)), with_lane(X, lane, jump - K @ (H @ jump))
                C = with_lane(C, lane, load(information, 0, p, p))
                d = with_lane(d, lane, load(expected[1], 0, p, ONE))
            store(Xs, pack, X)
            store(Cs, pack, symmetric(C + G.mT @ G))
            store(ds, pack, d + G.mT @ white)

        # In a loop of their own, the packs' divisions can overlap.
        largest = where(load(ages, 0, ONE, ONE), 0.0, 0.0)
        for pack in range(packs):
            C, d = symmetric(load(Cs, pack, p, p)), load(ds, pack, p, ONE)
            age = grow_older(ages, pack, newest - pack * LANES)
            score = record(scores, pack, age, jump_statistic(C, d, age > len(n) - 1) - expected[2])
            largest = where(score > largest, score, largest)
        statistic[k] = peak(largest)
        if statistic[k] > threshold:
            return k
    return len(statistic)


@hookimpl
def trackkit_monitors() -> dict[str, type]:
    return {"willsky-jones": WillskyJones}
