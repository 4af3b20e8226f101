"""When a turn, a change of speed or a change of climb has begun and ended, by the bank's estimate.

Each is a change of the velocity in one direction, as a share of the speed; for a turn that is an
angle. It has begun once the change of late is both worth telling and beyond its error, and has
ended when its rate has fallen to a fraction of what it was.
"""

import math

import numpy as np

from trackkit._base.types import Array
from trackkit._rivals.trace import ACROSS, ALONG, SPEED, Trace
from trackkit.kernels import inline, kernel

_WORTH_TELLING = 0.15  # In radians, or as a share of the speed. It includes what the present rate
_LOOK_AHEAD = 2.0  # will add in so many usual steps.
_MEMORY, _SMOOTHING = 20.0, 3.0  # The usual steps over which the change is summed, and its rate.
_REVERSED = 0.7  # The probability of an acceleration the other way, from which the sum begins anew.
_UNKNOWN = 1.2  # With a larger error, as a share of the speed, the velocity shows no change.
STARTING = 8  # Steps in which the velocity is only being found.
_ENDED, _CALM_STEPS, _PEAK_FADING = 0.2, 3.0, 0.02
_SLOW = 0.05  # Of the target's usual speed. Changes below it are not told.
SLOW_ON_GLOBE = 1.0  # The same in m/s: a parked receiver's fixes wander at less.

# What is remembered of each direction.
_SIGN, _SUM, _RATE, _PEAK, _CALM, _AGE = range(6)


class Regimes:
    """For one target. `errors` is how many standard errors a change must reach."""

    def __init__(self, m: int, usual_step: float, least_speed: float, errors: float) -> None:
        self._settings = usual_step, least_speed, errors
        self._state, self._last = np.zeros((m, 6)), np.r_[np.full(5, np.nan), 0.0, 0.0]

    def advance(self, t: Array, found: Trace) -> tuple[Array, Array, Array]:
        """For each sample and direction: the sign of the maneuver under way or zero, its rate a
        second, and for how many samples the acceleration has leaned its way."""
        signs, rates, ages = np.zeros((3, len(t), len(self._state)))
        given = t, found.x, found.P, found.leaning, found.numbers
        _advance(*self._settings, given, self._state, self._last, signs, rates, ages)
        return signs, rates, ages


@kernel
def _advance(
    h: float,
    least_speed: float,
    errors: float,
    given: tuple[Array, ...],
    state: Array,
    last: Array,
    signs: Array,
    rates: Array,
    ages: Array,
) -> None:
    """`last` has the latest time, the velocity, whether that was known, the count of steps, and
    what remains in the sums of the first velocity's error."""
    (t, x, P, leaning, numbers), m = given, len(state)
    for k in range(len(t)):
        vx, vy, vz, step = x[k, 1], x[k, 3], x[k, 5] * (m == 3), t[k] - last[0]
        level, floor = math.hypot(vx, vy) + 1e-300, max(least_speed, _SLOW * numbers[k, SPEED])
        speed = max(math.hypot(level, vz), floor) + 1e-300
        known = P[k, 1, 1] + P[k, 3, 3] < 2 * (_UNKNOWN * speed) ** 2
        last[5] += step > 0
        if last[5] <= STARTING:
            known, last[6] = False, (P[k, 1, 1] + P[k, 3, 3]) / 2
        elif step > 0:
            last[6] *= math.exp(-2 * step / h / _MEMORY)
        for way in range(m if step > 0 else 0):
            ex, ey = (-vy / level, vx / level) if way == ACROSS else (vx / level, vy / level)
            if way <= ALONG:
                acceleration = ex * x[k, 2 * m] + ey * x[k, 2 * m + 1]
                variance = ex * ex * P[k, 1, 1] + 2 * ex * ey * P[k, 1, 3] + ey * ey * P[k, 3, 3]
                change, scale = level - math.hypot(last[1], last[2]), speed
            else:
                acceleration, variance, change, scale = x[k, 8], P[k, 5, 5], vz - last[3], speed
            change /= scale
            if way == ACROSS:  # A course means nothing at rest.
                change = math.atan2(last[1] * vy - last[2] * vx, last[1] * vx + last[2] * vy)
                change, scale = change * (level > floor), max(level, floor)
                acceleration *= level > floor
            least = errors * math.sqrt(abs(variance) + last[6]) / scale
            change *= known and last[4] > 0
            rates[k, way] = (
                _follow(
                    state[way], leaning[k, way], step / h, change, acceleration / scale * h, least
                )
                / h
            )
        for way in range(m):
            signs[k, way], ages[k, way] = state[way, _SIGN], state[way, _AGE]
        last[0], last[1], last[2], last[3], last[4] = t[k], vx, vy, vz, known


@inline
def _follow(
    own: Array, leaning: Array, steps: float, change: float, now: float, least: float
) -> float:
    """One direction, after this `change` in so many usual `steps`. `now` is the bank's own rate a
    step. Returns the rate to tell."""
    own[_SUM] = own[_SUM] * math.exp(-steps / _MEMORY) + change
    if own[_SUM] * now <= 0 and leaning[0 if now > 0 else 1] > _REVERSED:
        own[_SUM], own[_AGE] = change, 0.0
    sign = 1.0 if own[_SUM] > 0 else -1.0
    own[_AGE] = own[_AGE] + 1 if leaning[0 if sign > 0 else 1] > 0.5 else 0.0
    own[_RATE] += (change / steps - own[_RATE]) * -math.expm1(-steps / _SMOOTHING)
    rate = (own[_RATE] + now) / 2
    large = abs(own[_SUM]) + abs(now) * _LOOK_AHEAD > _WORTH_TELLING and abs(own[_SUM]) > least
    if sign != own[_SIGN] and rate * sign > 0 and now * sign > 0 and large:
        own[_SIGN], own[_PEAK], own[_CALM] = sign, abs(rate), 0.0
    elif own[_SIGN]:
        own[_PEAK] = max(own[_PEAK] * math.exp(-_PEAK_FADING * steps), rate * own[_SIGN])
        own[_CALM] = own[_CALM] + steps if abs(rate) < _ENDED * own[_PEAK] else 0.0
        if own[_CALM] >= _CALM_STEPS:
            own[_SIGN] = own[_SUM] = 0.0
    return rate
