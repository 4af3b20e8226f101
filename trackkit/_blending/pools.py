"""The beam's slots: pooling their histories, merging old ones, and giving birth to new ones."""

import math
from typing import Any, NamedTuple

import numpy as np

from trackkit._base.types import Array, Matrix, Size
from trackkit._blending.modes import MERGE, MODE_AFTER, RESTART, STEADY, TURN, Tables
from trackkit.kernels import (
    ONE,
    across,
    bank,
    inline,
    load,
    peak,
    symmetric,
    where,
    zeros,
)
from trackkit.kernels._memory import store_slot

SLOTS = 32
OLD = 20  # Histories in one mode that have agreed for this many samples are merged.
_RESTART_CHANCE = 1e-6

# What is marked of each slot at each sample, so that histories can be traced back.
MODE, CHANGE, OUTLYING, MERGED = range(4)

# Σw, Σw·x and Σw·(P + xxᵀ) over some histories, with x measured from a common centre.
Pool = tuple[float, Matrix, Matrix]


class Slots(NamedTuple):
    """The histories, as banks. `weights` and `modes` are flat views of their banks."""

    x: Array
    P: Array  # Only the lower triangles are kept up.
    believed: Array  # Whether each history used the latest sample, or took it for an outlier.
    weight_bank: Array
    mode_bank: Array
    weights: Array
    modes: Array
    ages: Array
    births: Array  # The change that began each history.

    @classmethod
    def blank(cls, n: int, count: int) -> "Slots":
        weights, modes = bank(count), bank(count)
        states = bank(count, n), bank(count, n, n), bank(count)
        counts = np.zeros((2, count), int)
        return cls._make([*states, weights, modes, weights.ravel(), modes.ravel(), *counts])


@inline
def heaviest(weights: Array) -> int:
    best = 0
    for slot in range(len(weights)):
        best = slot if weights[slot] > weights[best] else best
    return best


@inline
def pool(n: Size, slots: Slots, centre: Matrix, first: int, last: int) -> Pool:
    """The pool of the modes `first` to `last`."""
    nothing = where(load(slots.weight_bank, 0, ONE, ONE), 0.0, 0.0)
    mass, mean, square = nothing, nothing + zeros(n, ONE), nothing + zeros(n, n)
    for pack in range(len(slots.x)):
        mode = load(slots.mode_bank, pack, ONE, ONE)
        w = load(slots.weight_bank, pack, ONE, ONE) * (mode > first - 1) * (mode < last + 1)
        x = where(w, load(slots.x, pack, n, ONE) - centre, 0.0)
        mass, mean = mass + w, mean + w * x
        square = symmetric(square + w * (where(w, load(slots.P, pack, n, n), 0.0) + x @ x.mT))
    return peak(across(mass)), across(mean), symmetric(across(square))


@inline
def mixed(one: Pool, a: float, other: Pool, b: float, centre: Matrix) -> tuple[Any, ...]:
    """The mass, mean and covariance of a share `a` of one pool and `b` of another."""
    mass = a * one[0] + b * other[0]
    a, b = a / mass, b / mass
    mean = one[1] * a + other[1] * b
    return mass, centre + mean, symmetric(one[2] * a + other[2] * b - mean @ mean.mT)


@inline
def merge_old(n: Size, slots: Slots, mode: int, centre: Matrix, marks: Array, k: int) -> None:
    """Merge a mode's old histories. Those that differ only long ago would fill every slot."""
    weights, modes = slots.weights, slots.modes
    count, last, mass = 0, 0, 0.0
    for slot in range(len(slots.weights)):
        if modes[slot] == mode and slots.ages[slot] >= OLD and weights[slot] > 0:
            count, last, modes[slot] = count + 1, slot, -1.0
    if count > 1:
        old = pool(n, slots, centre, -1, -1)
        mass, x, P = mixed(old, 1.0, old, 0.0, centre)
        store_slot(slots.x, last, x)
        store_slot(slots.P, last, P)
    for slot in range(len(slots.weights)):
        if modes[slot] < 0 and count > 1:
            weights[slot] = mass if slot == last else 0.0
            if len(marks):
                marks[k, slot, MERGED], marks[k, last, CHANGE] = 1, MERGE
        modes[slot] = mode if modes[slot] < 0 else modes[slot]


@inline
def _weakest(slots: Slots) -> int:
    """The slot for a new history: that of least weight, sparing histories born at this sample."""
    worst, least = 0, math.inf
    for slot in range(len(slots.weights)):
        if slots.weights[slot] < least and slots.ages[slot] > 0:
            worst, least = slot, slots.weights[slot]
    return worst


@inline
def give_birth(
    n: Size,
    slots: Slots,
    tables: Tables,
    steady: Pool,
    moving: Pool,
    centre: Matrix,
    elapsed: float,
    surprise: float,
    marks: Array,
    k: int,
) -> None:
    """Start a history for each change that `elapsed` seconds may hold, and one afresh if there
    is a `surprise`."""
    from_steady = from_moving = 1e-300
    for change in range(RESTART):
        from_steady += tables.rates[change, 0]
        from_moving += tables.rates[change, 1]
    leaving = -math.expm1(-from_steady * elapsed), -math.expm1(-from_moving * elapsed)
    for slot in range(len(slots.weights)):
        slots.weights[slot] *= 1 - leaving[1 if STEADY < slots.modes[slot] <= TURN else 0]
        slots.ages[slot] += 1

    own = load(tables.own, 0, n, ONE)
    for change in range(RESTART + (surprise > 0)):
        a = leaving[0] * tables.rates[change, 0] / from_steady
        b = leaving[1] * tables.rates[change, 1] / from_moving
        if change == RESTART:
            # The chance falls as an outlier's density does, so no single sample forces a restart,
            # however far out it lies.
            a = b = _RESTART_CHANCE / math.sqrt(1 + surprise / 1e6)
        mass = a * steady[0] + b * moving[0]
        slot = _weakest(slots) if mass > 0 else 0
        if mass > slots.weights[slot] or change == RESTART:
            slots.weights[slot], x, P = mixed(steady, a, moving, b, centre)
            prior = load(tables.priors, change, n, n) * (surprise if change == RESTART else 1.0)
            store_slot(slots.x, slot, x * own)
            store_slot(slots.P, slot, P * (own * own.mT) + prior)
            slots.modes[slot], slots.ages[slot], slots.births[slot] = MODE_AFTER[change], 0, change
            if len(marks):
                marks[k, slot, CHANGE] = change
