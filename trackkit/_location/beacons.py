"""Receivers' clocks from beacons: emitters whose places are known, but not when they emit.

Each arrival, less its time of flight, is its event's time plus its receiver's clock error. That is
a spline in the receiver's own time, with as many knots as the description length allows. Echoes
come late, so the fit is robust.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from trackkit._base.types import Array
from trackkit._sensors.robust import robust_loss, robust_threshold, robust_weight

_ROUNDS = 12
_FEWEST_EACH = 4  # Events for each coefficient of a spline.
_MOST_UNKNOWNS = 3000
_PULL = 1e-6  # In arrivals.


@dataclass(frozen=True, eq=False)
class Splines:
    """One for each receiver. Beyond its ends it goes on in a straight line."""

    knots: Array
    degree: int
    coefficients: Array  # (receivers, terms)
    noise: float = 0.0  # Of an arrival about them.

    def basis(self, t: Array) -> Any:
        from scipy.interpolate import BSpline

        return BSpline.design_matrix(t.clip(self.knots[0], self.knots[-1]), self.knots, self.degree)

    def at(self, receiver: Array, t: Array) -> Array:
        terms = self.basis(t).tocoo()
        inside = np.bincount(
            terms.row, terms.data * self.coefficients[receiver[terms.row], terms.col], len(t)
        )
        return np.asarray(
            inside + self.drift[receiver] * (t - t.clip(self.knots[0], self.knots[-1]))
        )

    @property
    def drift(self) -> Array:
        return np.asarray((self.coefficients[:, -1] - self.coefficients[:, 0]) / np.ptp(self.knots))


def linked(receiver: Array, event: Array, count: int) -> Array:
    """Whether each receiver is in the largest set that the events tie together."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    size = count + event.max() + 1
    graph = coo_array((np.ones(len(event)), (receiver, count + event)), shape=(size, size))
    part = connected_components(graph, directed=False)[1][:count]
    return np.asarray(part == np.bincount(part).argmax())


def fit_clocks(receiver: Array, event: Array, t: Array, late: Array, count: int) -> Splines:
    """`late` is each arrival less its time of flight, from any origin in each event."""
    events, best, least = len(np.unique(event)), None, np.inf
    first, last = t.min(), max(t.max(), t.min() + 1)
    for degree, pieces in [(0, 1), (1, 1), *((2, 2**k) for k in range(10))]:
        terms = degree + pieces
        if best and (terms > max(events / _FEWEST_EACH, 2) or terms * count > _MOST_UNKNOWNS):
            break
        knots = np.r_[[first] * degree, np.linspace(first, last, pieces + 1), [last] * degree]
        start = best.at(receiver, t) if best else np.zeros(len(t))
        found, misfit = _fitted(
            Splines(knots, degree, np.zeros((count, terms))), receiver, event, t, late, start
        )
        length = misfit + terms * count * np.log(len(t))
        if best and length > least and degree == 2 and pieces > 2:
            break
        if length < least:
            best, least = found, length
    assert best
    return best


def _fitted(
    blank: Splines, receiver: Array, event: Array, t: Array, late: Array, start: Array
) -> tuple[Splines, float]:
    """By reweighted least squares, with each event's time eliminated. Also gives −2 log L."""
    from scipy.sparse import csr_array, diags_array

    count, width = blank.coefficients.shape
    terms, rows = blank.basis(t).tocoo(), np.arange(len(t))
    A = csr_array(
        (terms.data, (terms.row, receiver[terms.row] * width + terms.col)), (len(t), count * width)
    )
    E, threshold = csr_array((np.ones(len(t)), (rows, event))), robust_threshold(1)
    # A weak pull on the bends carries a clock through a stretch in which it heard no beacon.
    bends = np.diff(np.eye(width), 2, axis=0)
    pull = np.kron(np.eye(count), _PULL * bends.T @ bends)
    # Only differences show, so the mean clock is held to be right. Left free, it would run slow,
    # since that shrinks the noise.
    present = np.isin(np.arange(count), receiver)
    pull += np.kron(np.outer(present, present), np.eye(width)) * len(t) / count**2
    weight, residual = np.ones(len(t)), late - start
    spare = max(len(t) - E.shape[1] - A.shape[1], 1)
    coefficients = np.zeros(A.shape[1])
    for turn in range(_ROUNDS):
        for _ in range(3):
            residual -= (E.T @ (weight * residual) / (E.T @ weight + 1e-300))[event]
            noise = 1.483 * np.median(np.abs(residual)) * np.sqrt(len(t) / spare) + 1e-13
            weight = robust_weight((residual / noise) ** 2, threshold)
        if turn < _ROUNDS - 1:
            weighted, inverse = diags_array(weight) @ A, diags_array(1 / (E.T @ weight + 1e-300))
            both, left = E.T @ weighted, late - A @ coefficients
            normal = (
                (A.T @ weighted - both.T @ inverse @ both).toarray()
                + pull
                + 1e-9 * np.eye(len(pull))
            )
            score = weighted.T @ left - both.T @ (inverse @ (E.T @ (weight * left)))
            coefficients = coefficients + np.linalg.solve(normal, score - pull @ coefficients)
            residual = late - A @ coefficients
    misfit = robust_loss((residual / noise) ** 2, threshold).sum() + 2 * len(t) * np.log(noise)
    table = coefficients.reshape(count, width)
    return Splines(blank.knots, blank.degree, table, float(noise)), float(misfit)
