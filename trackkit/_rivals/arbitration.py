"""Weighing the bank's estimate against another's, by how well each has lately predicted."""

import math
from typing import NamedTuple

import numpy as np

from trackkit._base.types import Array, Matrix, Size
from trackkit._motion.states import position_and_velocity
from trackkit._rivals.kinematics import squared
from trackkit._sensors.robust import robust_loss, robust_threshold
from trackkit.kernels import ONE, inline, load, peak, store, symmetric, where, whitener

_FADING = 0.97  # Of the evidence, at each fix.
# In log odds: the most that the bank and the other can lead by. The other's lead is small, so that
# the bank takes over at once when a maneuver begins.
_BANK_LEAD, _OTHER_LEAD = 12.0, 1.5
_APART = 9.0  # The other counts for little once it is this NIS from the bank's estimate.


class Arbiter(NamedTuple):
    """What is remembered: the other's log odds, and the latest estimate of each."""

    odds: Array
    last: Array

    @staticmethod
    def blank(m: int) -> "Arbiter":
        return Arbiter(np.array([-_OTHER_LEAD]), np.full((2, 2 * m), np.nan))


@inline
def weighed(
    m: Size,
    state: Arbiter,
    step: float,
    z: Matrix,
    R: Matrix,
    ours: Matrix,
    P: Matrix,
    theirs: Matrix,
) -> tuple[Matrix, Matrix]:
    """The bank's position and velocity and their covariance, moved towards the other's."""
    n, odds = m + m, state.odds
    to_position, to_velocity = position_and_velocity(n, m)
    ahead, gain = to_position + to_velocity * step, 0.0
    W = whitener(symmetric(R + to_position @ P @ to_position.mT))
    for which in range(2):
        error = where(z == z, z - ahead @ load(state.last, which, n, ONE), 0.0)
        gain += (0.5 - which) * robust_loss(squared(W @ error), robust_threshold(len(m)))
    if peak(z == z) and gain == gain:
        odds[0] = min(max(odds[0] * _FADING + gain, -_BANK_LEAD), _OTHER_LEAD)
    store(state.last, 0, ours)
    store(state.last, 1, theirs)
    d = theirs - ours
    apart = squared(whitener(P) @ d)
    if not apart < 10 * _APART:
        return ours, P
    w = math.exp(-((apart / _APART) ** 2)) / (1 + math.exp(-odds[0]))
    return ours + d * w, symmetric(P + d @ d.mT * (w * (1 - w)))
