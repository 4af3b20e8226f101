"""Telling changes of regime from the texture of a signal.

A series that moves in fits and starts is best estimated with many small jumps, but they are not
what a person calls its changes. So a change must also separate two stretches that differ by much
more than the series varies within them, judged on the measurements and not on the model's noise.
"""

import math

import numpy as np

from trackkit._base.types import Array

_SHORTEST = 4


def significant_onsets(
    t: Array, z: Array, onsets: list[int], degree: int, floor: Array
) -> list[int]:
    """The onsets that separate regimes: polynomials of `degree`, with noise of at least `floor`."""
    edges, price = [0, *sorted(set(onsets) - {0}), len(t)], (2 + degree) * math.log(len(t))

    def evidence(i: int) -> float:
        return _evidence(t, z, edges[i - 1], edges[i], edges[i + 1], degree, floor)

    scores = [evidence(i) for i in range(1, len(edges) - 1)]
    while scores and scores[weakest := int(np.argmin(scores))] < price:
        del scores[weakest], edges[weakest + 1]
        for i in range(max(weakest - 1, 0), min(weakest + 1, len(scores))):
            scores[i] = evidence(i + 1)
    return edges[1:-1]


def _evidence(t: Array, z: Array, a: int, b: int, c: int, degree: int, floor: Array) -> float:
    """Twice the log-likelihood ratio of two regimes to one. Correlated samples count less."""
    total = 0.0
    for y, least in zip(z.T, floor, strict=True):
        left, right, whole = (
            _residuals(t[i:j], y[i:j], degree) for i, j in ((a, b), (b, c), (a, c))
        )
        if len(whole):
            apart, noise = np.concatenate([left, right]), len(whole) * least**2 + 1e-100
            rho = max(float(apart[1:] @ apart[:-1] / (apart @ apart + noise)), 0.0)
            ratio = math.log((whole @ whole + noise) / (apart @ apart + noise))
            # A regime that is too short scores below zero, so it is dropped first, weakest first.
            short = min(len(left), len(right)) < _SHORTEST + degree
            total += (
                -1 / (1 + max(ratio, 0)) if short else len(whole) * (1 - rho) / (1 + rho) * ratio
            )
    return total


def _residuals(t: Array, y: Array, degree: int) -> Array:
    t, y = t[~np.isnan(y)], y[~np.isnan(y)]
    if not len(y):
        return y
    t, y = t - t.mean(), y - y.mean()
    return y - t * (t @ y) / (t @ t) if degree and t.any() else y
