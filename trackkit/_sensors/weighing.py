"""From linearised readings to the information that they hold together.

Each reading is weighted by the robust loss. An unknown constant that several share, such as the
time at which an event's wave was emitted, is eliminated by subtracting their weighted mean from
their Jacobians and residuals. That keeps the correlation which the shared constant causes.
"""

import numpy as np

from trackkit._base.types import Array, Matrix
from trackkit._sensors.geometry import RESIDUAL, SIX
from trackkit._sensors.robust import robust_loss, robust_weight
from trackkit.kernels import ONE, eye, inline, kernel, load, row, size, store, symmetric, zeros

SEVEN = size(7)


@inline
def centre(columns: Array, weight: Array, tie: Array, first: int, stop: int) -> None:
    """Subtract the weighted mean from each run of tied rows."""
    while first < stop:
        end, mass = first + 1, weight[first] + 1e-300
        while end < stop and tie[end] == tie[first] >= 0:
            end, mass = end + 1, mass + weight[end]
        for i in range(columns.shape[1] if tie[first] >= 0 else 0):
            # Measured from the first row, so that a lone reading becomes exactly zero.
            origin, mean = columns[first, i], 0.0
            for j in range(first, end):
                mean += (columns[j, i] - origin) * weight[j]
            mean /= mass
            for j in range(first, end):
                columns[j, i] = columns[j, i] - origin - mean
        first = end


@kernel
def centre_groups(columns: Array, weight: Array, tie: Array, first: Array) -> None:
    for group in range(len(first) - 1):
        centre(columns, weight, tie, first[group], first[group + 1])


@inline
def summed(jacobians: Array, weight: Array, first: int, stop: int) -> Matrix:
    """Σ w·lᵀl over rows l of `jacobians`: the information J, the score b and the sum of squares."""
    sums = zeros(SEVEN, SEVEN)
    for j in range(first, stop):
        jacobian = load(jacobians, j, ONE, SEVEN)
        sums = sums + (jacobian.mT * weight[j]) @ jacobian
    return symmetric(sums)


@inline
def parts_of(sums: Matrix) -> tuple[Matrix, Matrix]:
    """J and b."""
    cut = zeros(SIX, SEVEN)
    for i in range(6):
        cut = cut + row(eye(SIX), i).mT @ row(eye(SEVEN), i)
    return cut @ sums @ cut.mT, cut @ row(sums, RESIDUAL).mT


@kernel
def _sum_groups(jacobians: Array, weight: Array, first: Array, out: Array) -> None:
    for group in range(len(first) - 1):
        store(out, group, summed(jacobians, weight, first[group], first[group + 1]))


def sums_of(jacobians: Array, weight: Array, first: Array) -> Array:
    """(groups, 7, 7): `summed` for each group."""
    _sum_groups(jacobians, weight, first, sums := np.empty((len(first) - 1, 7, 7)))
    return sums


def weighed(
    jacobians: Array,
    variance: Array,
    tie: Array,
    first: Array,
    threshold: float,
    convex: bool = False,
) -> tuple[Array, Array]:
    """Each reading's weight and cost. Tied rows of `jacobians` are centred in place.

    A `convex` cost keeps growing with the residual, and so guides a search from far away.
    """
    weight, cost, tied = 1 / variance, np.empty(len(jacobians)), tie.max(initial=-1) >= 0
    residual = jacobians[:, RESIDUAL:].copy()
    for _ in range(4 if tied else 1):
        if tied:
            centre_groups(residual, weight, tie, first)
        _weigh(residual, variance, threshold, convex, weight, cost)
    if tied:
        centre_groups(jacobians, weight, tie, first)
    return weight, cost


@kernel
def _weigh(
    residual: Array, variance: Array, threshold: float, convex: bool, weight: Array, cost: Array
) -> None:
    for j in range(len(residual)):
        nis = residual[j, 0] ** 2 / variance[j]
        if nis < threshold:
            weight[j], cost[j] = 1 / variance[j], nis
        elif convex:
            root = np.sqrt(robust_weight(nis, threshold))
            weight[j], cost[j] = root / variance[j], 2 * threshold / root - threshold
        else:
            weight[j], cost[j] = (
                robust_weight(nis, threshold) / variance[j],
                robust_loss(nis, threshold),
            )


@kernel
def _quadratic(h: Array, P: Array, at: Array, out: Array) -> None:
    for j in range(len(h)):
        out[j] = 0.0
        for a in range(h.shape[1]):
            for b in range(h.shape[1]):
                out[j] += h[j, a] * P[at[j], a, b] * h[j, b]


def fitted_variance(h: Array, P: Array, at: Array, weight: Array, tie: Array) -> Array:
    """The variance of each reading's fitted value, for the estimate's covariance `P[at]`."""
    _quadratic(np.ascontiguousarray(h), np.ascontiguousarray(P), at, variance := np.empty(len(h)))
    run = np.r_[0, np.cumsum((tie[1:] != tie[:-1]) | (at[1:] != at[:-1]))]
    return np.abs(variance) + (tie >= 0) / (np.bincount(run, weight)[run] + 1e-300)
