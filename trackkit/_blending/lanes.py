"""Smoothing several histories side by side. Given its history, a record is a linear system."""

import numpy as np

from trackkit._base.types import Array, Matrix, Size
from trackkit._blending.beam import Beam
from trackkit._blending.modes import NONE, RESTART, STEADY, TENTATIVE, TURN, Layout, Tables, turning
from trackkit._filter.steps import backward_gain, blank_missing, predict, reduced, step_back
from trackkit._filter.tape import Inputs
from trackkit.kernels import (
    LANES,
    ONE,
    across,
    bank,
    eye,
    for_sizes,
    inline,
    joseph,
    kernel,
    load,
    peak,
    size,
    store,
    symmetric,
    where,
    whitener,
)
from trackkit.kernels._algebra import sparse
from trackkit.kernels._memory import store_lower

_COMPILES = "the smoother"


class Lanes:
    """`x`, `P` and `nis` are banks with a pack for each sample, and a lane for each history.
    Only the lower triangles of `P` are kept up.

    `mean` and `covariance` are those of all the histories that have been included.
    """

    def __init__(self, samples: int, n: int) -> None:
        slots = samples * LANES
        self.x, self.P, self.nis = bank(slots, n), bank(slots, n, n), bank(slots)
        self.mean, self.covariance = np.zeros((samples, n)), np.zeros((samples, n, n))
        self._mass = np.zeros(samples)

    def clear(self) -> None:
        self.mean[:] = self.covariance[:] = self._mass[:] = 0.0

    def include(self, weights: Array, first: int) -> None:
        """Add the latest histories to the average, with this bank of weights."""
        n, sums = size(self.mean.shape[1]), (self._mass, self.mean, self.covariance)
        for_sizes(_include, n)(n, self.x, self.P, weights, first, *sums)

    def smooth(
        self,
        beam: Beam,
        inputs: Inputs,
        along: tuple[Array, Array, Array],
        history: tuple[Array, ...],
        first: int,
        start: tuple[Array, Array],
        covariances: bool = True,
    ) -> None:
        """From the state `start` at sample `first`.

        `along` has the wander, the beam's surprise, and the path about which turns are linearised.
        `history` has banks of each sample's mode, change and outlier flag. Without `covariances`,
        which are most of the work on the way back, `P` stays as it was filtered.
        """
        model, own = beam.modes.model, len(start[0])
        self.x[first], self.P[first] = 0.0, 0.0
        self.x[first, :own, 0], self.P[first, :own, :own] = start[0][:, None], start[1][..., None]
        n, m, found = size(model.n), size(model.m), (self.x, self.P, self.nis)
        given = beam.modes.layout, tuple(beam.tables), tuple(inputs), along, history
        for_sizes(_smooth, n)(n, m, *given, first, covariances, found)


@inline
def _transition(
    n: Size,
    m: Size,
    layout: Layout | None,
    tables: Tables,
    given: Inputs,
    along: tuple[Array, Array, Array],
    history: tuple[Array, ...],
    k: int,
) -> tuple[Matrix, Matrix, Matrix]:
    """Each history's F, Q and known input on the way to sample `k`."""
    (wander, surprise, about), factors = along, tables.factors
    mode, change = load(history[0], k, ONE, ONE), load(history[1], k, ONE, ONE)
    driven, still = (mode > STEADY) * (mode < TENTATIVE), mode * 0.0
    F, push = load(given.F, k, n, n) + still, load(given.push, k, n, ONE) + still
    Q = load(given.Q, k, n, n) * where(driven, factors[1], factors[0])
    Q = Q + load(wander, k, n, n) * (driven * factors[2])
    if layout is not None:  # noqa: SIM102 - numba drops a branch only for a test this plain.
        if peak(mode == TURN) > 0:
            x, dt = load(about, k - 1, n, ONE), given.t[k] - given.t[k - 1]
            shift, bend = turning(n, m, layout, tables, x, eye(n) * 0.0, dt)
            F = F + where(mode == TURN, bend, 0.0)
            push = push + where(mode == TURN, shift - bend @ x, 0.0)
    if peak(change) > NONE:
        prior = Q * 0.0
        for kind in range(NONE + 1, RESTART + 1):
            scale = surprise[k] if kind == RESTART else 1.0
            prior = where(change == kind, load(tables.priors, kind, n, n) * scale, prior)
        G = F if layout is None else sparse(F, layout[5])
        Q = Q + G @ symmetric(prior) @ G.mT
        F = F * where(change, load(tables.own, 0, n, ONE).mT, 1.0)
    return F if layout is None else sparse(F, layout[5]), symmetric(Q), push


@kernel
def _smooth(
    n: Size,
    m: Size,
    layout: Layout | None,
    table: tuple[Array, ...],
    inputs: tuple[Array, ...],
    along: tuple[Array, Array, Array],
    history: tuple[Array, ...],
    first: int,
    covariances: bool,
    found: tuple[Array, Array, Array],
) -> None:
    """Forward and then back. It is one loop so that the transition is compiled only once."""
    tables, given, (xs, Ps, nis), last = Tables(*table), Inputs(*inputs), found, len(inputs[0]) - 1
    for step in range(first + 1, 2 * last - first + 1):
        k = step if step <= last else 2 * last + 1 - step
        F, Q, push = _transition(n, m, layout, tables, given, along, history, k)
        x, P = load(xs, k - 1, n, ONE), symmetric(load(Ps, k - 1, n, n))
        moved = given.t[k] > given.t[k - 1]
        if step > last:
            later, J = load(xs, k, n, ONE), backward_gain(P, F, Q)
            store(xs, k - 1, step_back(x, J, F, later - push) if moved else later)
            if covariances:
                later_P = symmetric(load(Ps, k, n, n))
                store_lower(Ps, k - 1, joseph(P, J, F, Q + later_P) if moved else later_P)
            continue

        if moved:
            x, P = predict(x, P, F, Q)
            x = x + push
        z, R = load(given.z, k, m, ONE), load(given.R, k, m, m) * tables.factors[3]
        H, R = blank_missing(m, z == z, load(given.H, k, m, n), R)
        seen = H if layout is None else sparse(H, layout[1])
        outlying = load(history[2], k, ONE, ONE)
        W = where(outlying, 0.0, whitener(seen @ P @ seen.mT + R))
        white, spread = W @ where(z == z, z - seen @ x, 0.0), (W @ (seen @ P)).mT
        store(xs, k, x + spread @ white)
        store_lower(Ps, k, reduced(n, P, spread))
        store(nis, k, white.mT @ white)


@kernel
def _include(
    n: Size,
    xs: Array,
    Ps: Array,
    weights: Array,
    first: int,
    mass: Array,
    means: Array,
    covariances: Array,
) -> None:
    """Each term is a covariance or a square, so no variance can come out negative."""
    for k in range(first, len(xs)):
        w, x, old = load(weights, k, ONE, ONE), load(xs, k, n, ONE), load(means, k, n, ONE)
        whole = mass[k] + peak(across(w))
        w, kept = w / whole, mass[k] / whole
        mean = old + across(w * (x - old))
        new = across(w * (load(Ps, k, n, n) + (x - mean) @ (x - mean).mT))
        before = load(covariances, k, n, n) + (old - mean) @ (old - mean).mT
        store(covariances, k, symmetric(before * kept + new))
        store(means, k, mean)
        mass[k] = whole
