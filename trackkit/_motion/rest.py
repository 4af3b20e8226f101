"""Rest as a mode: the velocity is exactly zero, and all that moves the fixes is the sensor.

A second filter, for a target that stands still, runs beside the filter for a target that moves.
Page's test sums their log-likelihood ratio, and the still filter restarts whenever the sum is back
at zero. In the still filter the drift has a state of its own, since at rest it is observable: drift
wanders about one position, where a slow target would leave.
"""

import math
from typing import Any

import numpy as np

from trackkit._base.types import Array
from trackkit._sensors.robust import (
    robust_loss,
    robust_threshold,
)
from trackkit.kernels import kernel

_AT_REST, _SURE = 6.0, 12.0  # The sum above which the target is at rest, and the cap on the sum.
_MOST_EACH = 4.0  # Of one fix, so that a wild one cannot bring a target to rest.
_FADING = 0.9  # The share of the drift that remains after a step.


class Rest:
    """The test for one track."""

    def __init__(self, axes: int) -> None:
        self._scalars, self._means = np.zeros(4), np.zeros((2, axes))

    def advance(self, z: Array, scatter: Array, drift: Array, moving: Array) -> tuple[Array, Array]:
        """Page's sum after each fix, and the target's position if it is at rest.

        `scatter` and `drift` are variances on one axis. `moving` (N, 2) has the other filter's
        NIS and the determinant of its whitener. A fix with NaN changes nothing.
        """
        evidence, position = np.empty(len(z)), np.empty(z.shape)
        given: Any = (np.ascontiguousarray(a) for a in (z, scatter, drift, moving[:, :2]))
        _advance(*(*given, self._scalars, self._means, evidence, position))
        return evidence, position


def is_at_rest(evidence: Array) -> Array:
    return evidence > _AT_REST


def stops(evidence: Array) -> Array:
    """With hindsight: a stop lasts from where the sum left zero to where it last stood highest."""
    resting = np.zeros(len(evidence), dtype=bool)
    for first, end in runs(evidence > 0):
        if (top := evidence[first:end].max()) > _AT_REST:
            resting[first : first + np.flatnonzero(evidence[first:end] == top)[-1] + 1] = True
    return resting


def runs(flags: Array) -> list[list[int]]:
    """The first row of each run of true flags, and the row after its last."""
    return np.flatnonzero(np.diff(np.r_[0, flags, 0])).reshape(-1, 2).tolist()


@kernel
def _advance(
    z: Array,
    scatter: Array,
    drift: Array,
    moving: Array,
    scalars: Array,
    means: Array,
    evidence: Array,
    position: Array,
) -> None:
    total, Pp, Ppb, Pb = scalars[0], scalars[1], scalars[2], scalars[3]
    m = z.shape[1]
    threshold = robust_threshold(m)
    for k in range(len(z)):
        squared = 0.0
        for j in range(m):
            squared += (z[k, j] - means[0, j] - _FADING * means[1, j]) ** 2
        if squared == squared and moving[k, 0] == moving[k, 0]:
            Ppb, Pb = _FADING * Ppb, _FADING**2 * Pb + drift[k]
            V = Pp + 2 * Ppb + Pb + scatter[k]
            # Both losses are robust, so that one outlier does not end a stop.
            odds = robust_loss(moving[k, 0], threshold) - robust_loss(squared / V, threshold)
            odds -= m * math.log(V)
            gain = min(odds / 2 - math.log(moving[k, 1]), _MOST_EACH)
            total = min(total + gain, _SURE) if Pp else 0.0
            Kp, Kb = (Pp + Ppb) / V, (Ppb + Pb) / V
            for j in range(m):
                error = z[k, j] - means[0, j] - _FADING * means[1, j]
                means[0, j] += Kp * error
                means[1, j] = _FADING * means[1, j] + Kb * error
            Pp, Ppb, Pb = Pp - Kp * Kp * V, Ppb - Kp * Kb * V, Pb - Kb * Kb * V
            if not total > 0:
                total, Pb = 0.0, drift[k] / (1 - _FADING**2)
                Pp, Ppb = Pb + scatter[k], -Pb
                for j in range(m):
                    means[0, j], means[1, j] = z[k, j], 0.0
        evidence[k] = total
        for j in range(m):
            position[k, j] = means[0, j]
    scalars[0], scalars[1], scalars[2], scalars[3] = total, Pp, Ppb, Pb
