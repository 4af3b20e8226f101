"""Rest as a mode: the velocity is exactly zero, and all that moves the fixes is the sensor.

A second filter, for a target that stands still, runs beside the filter for a target that moves.
Page's test sums their log-likelihood ratio, and the still filter restarts whenever the sum is back
at zero. In the still filter the drift has a state of its own, since at rest it is observable: drift
wanders about one position, where a slow target would leave.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from trackkit._base.types import Array, Matrix, Size
from trackkit._sensors.robust import (
    robust_loss,
    robust_threshold,
)
from trackkit.kernels import ONE, inline, kernel, load, peak, size, store

AT_REST, _SURE = 6.0, 12.0  # The sum above which the target is at rest, and the cap on the sum.
_MOST_EACH = 4.0  # Of one fix, so that a wild one cannot bring a target to rest.
_FADING = 0.9  # The share of the drift that remains after a step.


class Rest(NamedTuple):
    """The test for one track: Page's sum with the still filter's variances, and its two means."""

    scalars: Array
    means: Array  # The position if the target is at rest, and the drift.

    @staticmethod
    def blank(axes: int) -> "Rest":
        return Rest(np.zeros(4), np.zeros((2, axes)))


def evidence_of_rest(z: Array, scatter: Array, drift: Array, moving: Array) -> Array:
    """Page's sum after each fix. `moving` has the other filter's scores, as its tape does."""
    evidence, m = np.empty(len(z)), z.shape[1]
    z, scatter, drift, moving = map(np.ascontiguousarray, (z, scatter, drift, moving[:, :2]))
    _advance(size(m), Rest.blank(m)[:], z, scatter, drift, moving, evidence)
    return evidence


def stops(evidence: Array) -> Array:
    """With hindsight: a stop lasts from where the sum left zero to where it last stood highest."""
    resting = np.zeros(len(evidence), dtype=bool)
    for first, end in runs(evidence > 0):
        if (top := evidence[first:end].max()) > AT_REST:
            resting[first : first + np.flatnonzero(evidence[first:end] == top)[-1] + 1] = True
    return resting


def runs(flags: Array) -> list[list[int]]:
    """The first row of each run of true flags, and the row after its last."""
    return np.flatnonzero(np.diff(np.r_[0, flags, 0])).reshape(-1, 2).tolist()


@kernel
def _advance(
    m: Size, state: Any, z: Array, scatter: Array, drift: Array, moving: Array, evidence: Array
) -> None:
    for k in range(len(z)):
        fix, scores = load(z, k, m, ONE), (moving[k, 0], moving[k, 1])
        evidence[k] = weigh_rest(m, Rest(*state), fix, scatter[k], drift[k], *scores)


@inline
def weigh_rest(
    m: Size, rest: Rest, z: Matrix, scatter: float, drift: float, nis: float, root: float
) -> float:
    """Page's sum after a fix. One with NaN changes nothing.

    `scatter` and `drift` are variances on one axis. The other filter had this `nis`, and the
    determinant of its whitener is `root`.
    """
    total, Pp, Ppb, Pb = rest.scalars[0], rest.scalars[1], rest.scalars[2], rest.scalars[3]
    position, offset = load(rest.means, 0, m, ONE), load(rest.means, 1, m, ONE) * _FADING
    error, threshold = z - position - offset, robust_threshold(len(m))
    squared = peak(error.mT @ error)
    if math.isnan(squared + nis):
        return float(total)
    Ppb, Pb = _FADING * Ppb, _FADING**2 * Pb + drift
    V = Pp + 2 * Ppb + Pb + scatter
    # Both losses are robust, so that one outlier does not end a stop.
    odds = robust_loss(nis, threshold) - robust_loss(squared / V, threshold) - len(m) * math.log(V)
    total = min(total + min(odds / 2 - math.log(root), _MOST_EACH), _SURE) if Pp else 0.0
    Kp, Kb = (Pp + Ppb) / V, (Ppb + Pb) / V
    position, offset = position + error * Kp, offset + error * Kb
    Pp, Ppb, Pb = Pp - Kp * Kp * V, Ppb - Kp * Kb * V, Pb - Kb * Kb * V
    if not total > 0:
        total, Pb, position, offset = 0.0, drift / (1 - _FADING**2), z, z * 0.0
        Pp, Ppb = Pb + scatter, -Pb
    store(rest.means, 0, position)
    store(rest.means, 1, offset)
    rest.scalars[0], rest.scalars[1], rest.scalars[2], rest.scalars[3] = total, Pp, Ppb, Pb
    return float(total)
