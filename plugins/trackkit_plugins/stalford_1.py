"""Stalford's Algorithm I: one pair of running sums serves every candidate.

A candidate's C and d are the growth of the shared sums since its onset, reduced by its B. So only
the search costs anything per candidate, and a gate can skip that while the innovations look
normal. Choose it, with the gate, for a long window and rare jumps. See `_stalford` for the source.
"""

import math
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from trackkit import Block, Correction, LinearModel, hookimpl
from trackkit.kernels import (
    LANES,
    ONE,
    Array,
    Matrix,
    Size,
    diagonal,
    eye,
    for_sizes,
    inline,
    jump_statistic,
    kernel,
    load,
    peak,
    store,
    symmetric,
    with_lane,
    zeros,
)
from trackkit_plugins._candidates import grow_older, record, turn_ring
from trackkit_plugins._glr import gains_at, gains_of
from trackkit_plugins._stalford import StalfordMonitor, checked_inverse, through_update


@dataclass(kw_only=True)
class Stalford1(StalfordMonitor):
    """GLR test from shared running sums, for rare jumps."""

    gate: Annotated[float | None, "search only at samples whose NIS exceeds this"] = None

    @property
    def degrees(self) -> int | None:
        return super().degrees if self.gate is None else None

    def shapes(self, n: int, m: int, p: int) -> list[tuple[int, int]]:
        return [(n, p), (p, p), (p, 1)]

    def start(self, model: LinearModel) -> None:
        super().start(model)
        self._sums = np.zeros((1, model.n, model.n)), np.zeros((1, model.n))
        gate = -math.inf if self.gate is None else float(self.gate)
        floor = 1e-14 / model.noticeable()[None] ** 2
        prior = self.information(), self.expected
        self._fixed = self.n, self.m, self.p, self.D, *prior, floor, gate, self._sums
        self._scan = for_sizes(_scan, self.n, self.m)

    def reset(self) -> None:
        super().reset()
        for running in self._sums:
            running.fill(0.0)

    def run(self, block: Block, ring: tuple[Any, ...]) -> int:
        shared, gains = self.shared(block), gains_of(block)
        return self._scan(*self._fixed, shared, self.banks, ring, gains, block.statistic)

    def correction(self, slot: int) -> Correction:
        X, C, d = self.banks  # The alarm ended the epoch, so B has become X.
        return self.least_squares(X, C, d, slot)


@inline
def _own_sums(
    n: Size, p: Size, banks: tuple[Array, ...], pack: int, C: Matrix, d: Matrix, floor: Matrix
) -> tuple[Matrix, Matrix]:
    """The candidates' C and d, given the shared ones."""
    B = load(banks[0], pack, n, p)
    reduced = symmetric(B.mT @ C @ B)
    own = load(banks[1], pack, p, p) + reduced
    # Rounding in the difference, or in Ψ⁻¹, must not pass for information.
    real = diagonal(own) > 1e-9 * diagonal(reduced) + floor
    return own * (real * real.mT), (load(banks[2], pack, p, ONE) + B.mT @ d) * real


@inline
def _end_epoch(
    n: Size,
    p: Size,
    banks: tuple[Array, ...],
    packs: int,
    Psi: Matrix,
    C: Matrix,
    d: Matrix,
    floor: Matrix,
) -> None:
    for pack in range(packs):
        own_C, own_d = _own_sums(n, p, banks, pack, C, d, floor)
        store(banks[0], pack, Psi @ load(banks[0], pack, n, p))
        store(banks[1], pack, own_C)
        store(banks[2], pack, own_d)


@kernel
def _scan(
    n: Size,
    m: Size,
    p: Size,
    D: Array,
    information: Array,
    expected: tuple[Any, ...],
    floors: Array,
    gate: float,
    sums: tuple[Array, ...],
    shared: tuple[Any, ...],
    banks: tuple[Array, ...],
    ring: tuple[Any, ...],
    gains: tuple[Array, ...],
    statistic: Array,
) -> int:
    Bs, Cs, ds = banks
    Psis, scale, posterior, R = shared
    seen, slots, threshold, scores, ages = ring
    Psi, C, d = load(Psis, 0, n, n), load(sums[0], 0, n, n), load(sums[1], 0, n, ONE)
    floor = load(floors, 0, p, ONE)
    for k in range(len(statistic)):
        F, H, K, W, white = gains_at(n, m, gains, k)
        newest, packs = turn_ring(seen + k, slots)
        Psi = F @ Psi
        inverse, sound = checked_inverse(n, Psi, load(scale, 0, n, ONE))
        if not sound:
            _end_epoch(n, p, banks, packs, Psi, C, d, floor)
            Psi, inverse, C, d = eye(n), eye(n), zeros(n, n), zeros(n, ONE)

        # The new candidate starts from minus the sums so far.
        B, (pack, lane) = inverse @ load(D, 0, n, p), divmod(newest, LANES)
        first_C = load(information, 0, p, p) - symmetric(B.mT @ C @ B)
        first_d = load(expected[1], 0, p, ONE) - B.mT @ d
        store(Bs, pack, with_lane(load(Bs, pack, n, p), lane, B))
        store(Cs, pack, with_lane(load(Cs, pack, p, p), lane, first_C))
        store(ds, pack, with_lane(load(ds, pack, p, ONE), lane, first_d))

        Psi, dH, dz = through_update(Psi, H, K, W, white, load(R, k, m, m), posterior)
        C, d = symmetric(C + dH.mT @ dH), d + dH.mT @ dz
        for pack in range(packs):
            age = grow_older(ages, pack, newest - pack * LANES)
            if peak(white.mT @ white) > gate:
                own_C, own_d = _own_sums(n, p, banks, pack, C, d, floor)
                ratio = jump_statistic(own_C, own_d, age > len(n) - 1) - expected[2]
                score = record(scores, pack, age, ratio)
                statistic[k] = max(statistic[k], peak(score))
        if statistic[k] > threshold:
            _end_epoch(n, p, banks, packs, Psi, C, d, floor)
            return k
    store(Psis, 0, Psi)
    store(sums[0], 0, C)
    store(sums[1], 0, d)
    return len(statistic)


@hookimpl
def trackkit_monitors() -> dict[str, type]:
    return {"stalford-1": Stalford1}
