"""Weighing the bank's estimate against another's, by how well each has lately predicted."""

import math

import numpy as np

from trackkit._base.types import Array, Size
from trackkit._rivals.kinematics import POSITION, VELOCITY, picks_for, squared
from trackkit._rivals.trace import Trace
from trackkit._sensors.robust import robust_loss, robust_threshold
from trackkit.kernels import ONE, kernel, load, peak, size, store, symmetric, where, whitener

_FADING = 0.97  # Of the evidence, at each fix.
# In log odds: the most that the bank and the other can lead by. The other's lead is small, so that
# the bank takes over at once when a maneuver begins.
_BANK_LEAD, _OTHER_LEAD = 12.0, 1.5
_APART = 9.0  # The other counts for little once it is this NIS from the bank's estimate.


class Arbiter:
    def __init__(self, m: int) -> None:
        self._picks = np.ascontiguousarray(picks_for(m)[:2, :, : 2 * m])
        self._odds, self._last = np.array([-_OTHER_LEAD]), np.full((2, 2 * m), np.nan)

    def weighed(
        self, steps: Array, z: Array, found: Trace, x: Array, P: Array
    ) -> tuple[Array, Array]:
        """`x` and `P` are the other's estimates, and are overwritten."""
        m, n = self._picks.shape[1:]
        bank = np.ascontiguousarray(found.x[:, :n]), np.ascontiguousarray(found.P[:, :n, :n])
        _weigh(
            size(n), size(m), self._picks, steps, z, found.R, *bank, x, P, self._odds, self._last
        )
        return x, P


@kernel
def _weigh(
    n: Size,
    m: Size,
    picks: Array,
    steps: Array,
    zs: Array,
    Rs: Array,
    bank_x: Array,
    bank_P: Array,
    xs: Array,
    Ps: Array,
    odds: Array,
    last: Array,
) -> None:
    to_position, to_velocity = load(picks, POSITION, m, n), load(picks, VELOCITY, m, n)
    threshold = robust_threshold(len(m))
    for k in range(len(steps)):
        ours, P, theirs, z = (
            load(bank_x, k, n, ONE),
            load(bank_P, k, n, n),
            load(xs, k, n, ONE),
            load(zs, k, m, ONE),
        )
        ahead = to_position + to_velocity * steps[k]
        W = whitener(symmetric(load(Rs, k, m, m) + to_position @ P @ to_position.mT))
        gain = 0.0
        for which in range(2):
            error = where(z == z, z - ahead @ load(last, which, n, ONE), 0.0)
            gain += (0.5 - which) * robust_loss(squared(W @ error), threshold)
        if peak(z == z) and gain == gain:
            odds[0] = min(max(odds[0] * _FADING + gain, -_BANK_LEAD), _OTHER_LEAD)
        store(last, 0, ours)
        store(last, 1, theirs)
        d = theirs - ours
        apart = squared(whitener(P) @ d)
        if not apart < 10 * _APART:
            store(xs, k, ours)
            store(Ps, k, P)
            continue
        w = math.exp(-((apart / _APART) ** 2)) / (1 + math.exp(-odds[0]))
        store(xs, k, ours + d * w)
        store(Ps, k, symmetric(P + d @ d.mT * (w * (1 - w))))
