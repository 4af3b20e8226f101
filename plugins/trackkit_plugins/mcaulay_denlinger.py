"""A matched filter for the bias that a maneuver leaves in the innovations.

The bias is taken to grow as (t − onset)² on each axis. That ignores the filter's own response, so
no signature is propagated and the cost does not depend on the number of states. Choose it when a
slow constant-velocity filter is to watch for accelerations. The details are a reconstruction.

R. J. McAulay and E. J. Denlinger, "A Decision-Directed Adaptive Tracker", 1973. The signature is
as Steinberg gives it, in the report that `_line` cites.
"""

from dataclasses import dataclass
from typing import Any

from trackkit import Block, hookimpl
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
    with_lane,
)
from trackkit_plugins._candidates import CandidateMonitor, grow_older, record, turn_ring


@dataclass(kw_only=True)
class McAulayDenlinger(CandidateMonitor):
    """Matched filter for an innovation bias that grows as a parabola."""

    @property
    def degrees(self) -> int:
        return len(self.m)

    @property
    def memory(self) -> int:
        return (self.window or 1000) + 10

    def shapes(self, n: int, m: int, p: int) -> list[tuple[int, int]]:
        return [(1, 1), (m, m), (m, 1)]

    def run(self, block: Block, ring: tuple[Any, ...]) -> int:
        scan = for_sizes(_scan, self.m)
        return scan(self.m, self.banks, ring, block.t, block.W, block.white, block.statistic)


@kernel
def _scan(
    m: Size,
    banks: tuple[Array, ...],
    ring: tuple[Any, ...],
    t: Array,
    Ws: Array,
    white: Array,
    statistic: Array,
) -> int:
    onsets, Cs, ds = banks
    seen, slots, threshold, scores, ages = ring
    for k in range(len(statistic)):
        W = load(Ws, k, m, m)
        weight, weighted = W.mT @ W, W.mT @ load(white, k, m, ONE)
        newest, packs = turn_ring(seen + k, slots)
        for pack in range(packs):
            lane = newest - pack * LANES
            onset = with_lane(load(onsets, pack, ONE, ONE), lane, t[k])
            G = (t[k] - onset) * (t[k] - onset)
            C = with_lane(load(Cs, pack, m, m), lane, 0.0) + G * G * weight
            d = with_lane(load(ds, pack, m, ONE), lane, 0.0) + G * weighted
            store(onsets, pack, onset)
            store(Cs, pack, C)
            store(ds, pack, d)
            score = record(scores, pack, grow_older(ages, pack, lane), jump_statistic(C, d, 1.0))
            statistic[k] = max(statistic[k], peak(score))
        if statistic[k] > threshold:
            return k
    return len(statistic)


@hookimpl
def trackkit_monitors() -> dict[str, type]:
    return {"mcaulay-denlinger": McAulayDenlinger}
