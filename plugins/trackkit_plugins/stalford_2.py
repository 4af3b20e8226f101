"""Stalford's Algorithm II: a Kalman filter on the constant Δy of each candidate.

All the filters have the same measurement matrix ΔH, and none propagates a signature. A
candidate's statistic is how much better its filter has predicted the residuals than zero did.
Stalford meant it for frequent jumps. See `_stalford` for the source.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from trackkit import Block, Correction, LinearModel, hookimpl
from trackkit.kernels import (
    LANES,
    ONE,
    Array,
    Matrix,
    Size,
    eye,
    for_sizes,
    inline,
    kernel,
    load,
    load_slot,
    peak,
    row,
    store,
    symmetric,
    with_lane,
)
from trackkit_plugins._candidates import grow_older, record, turn_ring
from trackkit_plugins._glr import gains_at, gains_of, update_constant
from trackkit_plugins._stalford import StalfordMonitor, checked_inverse, through_update


@dataclass(kw_only=True)
class Stalford2(StalfordMonitor):
    """GLR test by constant-state filters on one shared signature."""

    def shapes(self, n: int, m: int, p: int) -> list[tuple[int, int]]:
        return [(n, 1), (n, n), (1, 1), (n, p)]

    def start(self, model: LinearModel) -> None:
        super().start(model)
        self._fixed = self.n, self.m, self.p, self.D, self.spread(model), self.expected[0]
        self._scan = for_sizes(_scan, self.n, self.m)

    def run(self, block: Block, ring: tuple[Any, ...]) -> int:
        shared, gains = self.shared(block), gains_of(block)
        return self._scan(*self._fixed, shared, self.banks, ring, gains, block.statistic)

    def correction(self, slot: int) -> Correction:
        # The alarm ended the epoch, so Ψ = I. B is kept only to state Δŷ as a jump along D.
        (dy, dP, _, Bs), n, scale = self.banks, self.n, self.scale[0]
        B = load_slot(Bs, slot, n, self.p)
        back = np.linalg.pinv(B / scale[:, None]) / scale
        jump, S = back @ load_slot(dy, slot, n, ONE), back @ load_slot(dP, slot, n, n) @ back.T
        return Correction(B, jump[:, 0], S)


@inline
def _end_epoch(n: Size, p: Size, banks: tuple[Array, ...], packs: int, Psi: Matrix) -> None:
    dys, dPs, _, Bs = banks
    for pack in range(packs):
        store(dys, pack, Psi @ load(dys, pack, n, ONE))
        store(dPs, pack, symmetric(Psi @ load(dPs, pack, n, n) @ Psi.mT))
        store(Bs, pack, Psi @ load(Bs, pack, n, p))


@kernel
def _scan(
    n: Size,
    m: Size,
    p: Size,
    D: Array,
    Sigma: Array,
    mean: Array,
    shared: tuple[Any, ...],
    banks: tuple[Array, ...],
    ring: tuple[Any, ...],
    gains: tuple[Array, ...],
    statistic: Array,
) -> int:
    dys, dPs, ratios, Bs = banks
    Psis, scale, posterior, R = shared
    seen, slots, threshold, scores, ages = ring
    Psi = load(Psis, 0, n, n)
    for k in range(len(statistic)):
        F, H, K, W, white = gains_at(n, m, gains, k)
        newest, packs = turn_ring(seen + k, slots)
        Psi = F @ Psi
        inverse, sound = checked_inverse(n, Psi, load(scale, 0, n, ONE))
        if not sound:
            _end_epoch(n, p, banks, packs, Psi)
            Psi, inverse = eye(n), eye(n)

        B, (pack, lane) = inverse @ load(D, 0, n, p), divmod(newest, LANES)
        store(Bs, pack, with_lane(load(Bs, pack, n, p), lane, B))
        first_dP = symmetric(B @ load(Sigma, 0, p, p) @ B.mT)

        Psi, dH, dz = through_update(Psi, H, K, W, white, load(R, k, m, m), posterior)
        for pack in range(packs):
            lane = newest - pack * LANES
            dy = with_lane(load(dys, pack, n, ONE), lane, B @ load(mean, 0, p, ONE))
            dP = with_lane(load(dPs, pack, n, n), lane, first_dP)
            ratio = with_lane(load(ratios, pack, ONE, ONE), lane, 0.0) + dz.mT @ dz
            for i in range(len(m)):
                dy, dP, nis = update_constant(dy, dP, row(dH, i), row(dz, i))
                ratio = ratio - nis
            store(dys, pack, dy)
            store(dPs, pack, dP)
            store(ratios, pack, ratio)
            score = record(scores, pack, grow_older(ages, pack, lane), ratio)
            statistic[k] = max(statistic[k], peak(score))
        if statistic[k] > threshold:
            _end_epoch(n, p, banks, packs, Psi)
            return k
    store(Psis, 0, Psi)
    return len(statistic)


@hookimpl
def trackkit_monitors() -> dict[str, type]:
    return {"stalford-2": Stalford2}
