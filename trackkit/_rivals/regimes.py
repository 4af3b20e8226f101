"""When a turn, a change of speed or a change of climb has begun and ended, by the bank's estimate.

Each is a change of the velocity in one direction, as a share of the speed; for a turn that is an
angle. It has begun once the change of late is both worth telling and beyond its error. It has ended
once the bank no longer sees it, and Page's test favours no change over a change at its mean rate.

Time is counted in *beats*. A beat is the interval at which fixes have lately come, and on the globe
at least a second, since a vehicle's maneuver takes some seconds however often it is seen.
"""

import math
from typing import NamedTuple

import numpy as np

from trackkit._base.types import Array
from trackkit._rivals.trace import ACROSS, ALONG, OUTLIER, SPEED, Trace
from trackkit.kernels import inline, kernel
from trackkit.kernels._compile import Bound

_WORTH_TELLING = 0.07  # In radians, or as a share of the speed. It includes what the present rate
_LOOK_AHEAD = 4.0  # will add in so many beats,
_CONFIRMED = 0.9  # and must hold for so many.
_BANK_SHARE = 0.6  # Of the rate that is told. The rest is the smoothed change of the velocity.
_ERROR_KEPT = 0.5  # After a beat. A velocity that was thrown off takes some beats to come back.
_MOST_ERROR = 10.0  # As a share of the speed. At rest that is boundless, and would never fade.
_MEMORY, _SMOOTHING = 20.0, 2.0  # The beats over which the change is summed, and its rate.
# After a maneuver the velocity settles, which sums to a change with no acceleration behind it. So
# the bank's own rate must be one that could sum to a change worth telling. A turn gets the benefit
# of the doubt, since the bank can take a slow one for process noise.
_LEAST_RATE, _OF_A_TURN = _WORTH_TELLING / _MEMORY, 0.3
_REVERSED = 0.7  # The probability of an acceleration the other way, from which the sum begins anew.
_UNKNOWN = 1.6  # With a larger error, as a share of the speed, the velocity shows no change.
STARTING = 8  # Fixes in which the velocity is only being found.
# A maneuver is calm while its rate is below this share of its mean, and its acceleration is no more
# probable than the second number. Its end takes so many calm beats, and a step counts for the last
# at most.
_ENDED, _STILL_THERE, _CALM_BEATS, _CALM_STEP = 0.4, 0.6, 2.0, 1.5
_SHORTFALL = 0.6  # The threshold of Page's test, as a share of the change that a beginning needs.
_FIRST_BEATS, _MEAN_FADING = 2.0, 0.05  # The weight of the first rate in the mean, which fades so.
_BEAT_GAIN, _LONGEST_STEP = 0.2, 4.0  # The beat follows each step, taken as at most so many beats.
_SLOW = 0.05  # Of the target's usual speed. Changes below it are not told.
_SLOW_ON_GLOBE = 1.0  # The same in m/s: a parked receiver's fixes wander at less.
_DRIFTING = 0.78  # On the errors that a change must reach: the bank's are cautious under drift.

# What is found for each sample and direction: the sign of the maneuver under way, or zero; that
# before the sample; its rate a second; and for how many fixes it has probably had that sign.
SIGNS, BEFORE, RATES, AGES = range(4)

# What is remembered of each direction. Of a maneuver under way: its change and its beats, whose
# ratio is its mean rate; Page's sum; and its calm beats.
_SIGN, _SUM, _RATE, _AGE, _HELD, _TOLD_RATE, _LEAST, _CHANGE, _BEATS, _PAGE, _CALM = range(11)
# And of the latest fix that was used: its time and velocity, whether that was known, the count of
# fixes, what remains in the sums of the first velocity's variance, and the beat.
_TIME, _VX, _VY, _VZ, _KNOWN, _FIXES, _FIRST_VARIANCE, _BEAT = range(8)


class Settings(NamedTuple):
    shortest_beat: float
    least_speed: float
    errors: float  # The standard errors that a change must reach.

    @staticmethod
    def of(usual_step: float, on_globe: bool, drifts: bool, mtfa: float) -> "Settings":
        errors = math.sqrt(math.log(mtfa)) * (_DRIFTING if drifts else 1.0)
        return Settings(max(usual_step, 1.0 * on_globe), _SLOW_ON_GLOBE * on_globe, errors)


class Regimes:
    """For one target with `m` axes."""

    def __init__(self, m: int, settings: Settings) -> None:
        self._settings, self._state, self._last = settings, np.zeros((m, 11)), np.zeros(8)
        self._last[[_TIME, _BEAT]] = np.nan, settings.shortest_beat

    def advancing(self, t: Array, found: Trace, out: Array) -> Bound:
        """Its call fills `out` (N, 4, m), and returns how many samples have a sign that changed."""
        return Bound(_advance, self._settings[:], t, found[:], self._state, self._last, out)


@kernel
def _advance(
    given: tuple[float, float, float],
    t: Array,
    traced: tuple[Array, ...],
    state: Array,
    last: Array,
    out: Array,
) -> int:
    settings, found, changes = Settings(*given), Trace(*traced), 0
    for k in range(len(t)):
        for way in range(len(state)):
            out[k, BEFORE, way] = state[way, _SIGN]
        used = not math.isnan(np.fmax(found.z[k, 0], found.z[k, 1]))
        if used and found.numbers[k, OUTLIER] <= 0.5 and t[k] != last[_TIME]:
            _take_fix(settings, found, k, t[k] - last[_TIME], state, last)
            last[_TIME] = t[k]
        for way in range(len(state)):
            out[k, SIGNS, way], out[k, RATES, way] = state[way, _SIGN], state[way, _TOLD_RATE]
            out[k, AGES, way] = state[way, _AGE]
            changes += out[k, SIGNS, way] != out[k, BEFORE, way]
    return changes


@inline
def _take_fix(
    settings: Settings, found: Trace, k: int, step: float, state: Array, last: Array
) -> None:
    """Sample `k`, which comes a `step` after the last that was used; NaN if none was."""
    x, P, m = found.x[k], found.P[k], len(state)
    vx, vy, vz = x[1], x[3], x[5] * (m == 3)
    level = math.hypot(vx, vy) + 1e-300
    floor = max(settings.least_speed, _SLOW * found.numbers[k, SPEED])
    speed = max(math.hypot(level, vz), floor) + 1e-300
    known = P[1, 1] + P[3, 3] < 2 * (_UNKNOWN * speed) ** 2
    if step > 0:
        longer = min(step / last[_BEAT], _LONGEST_STEP) ** _BEAT_GAIN
        last[_BEAT] = max(last[_BEAT] * longer, settings.shortest_beat)
    beat = last[_BEAT]
    last[_FIXES] += 1
    last[_FIRST_VARIANCE] *= math.exp(-2 * step / beat / _MEMORY)
    if last[_FIXES] <= STARTING:
        known, last[_FIRST_VARIANCE] = False, (P[1, 1] + P[3, 3]) / 2
    for way in range(m if step > 0 else 0):
        ex, ey = (-vy / level, vx / level) if way == ACROSS else (vx / level, vy / level)
        acceleration, scale = ex * x[2 * m] + ey * x[2 * m + 1], speed
        variance = ex * ex * P[1, 1] + 2 * ex * ey * P[1, 3] + ey * ey * P[3, 3]
        if way == ACROSS:
            # A course means nothing at rest. In unknown units, that is a speed within two of its
            # errors. The error across the path will not do, since a hard turn makes it large.
            error = math.sqrt(abs(P[1, 1] + P[3, 3] - variance))
            moving = level > max(floor, settings.least_speed or 2 * error)
            change = math.atan2(last[_VX] * vy - last[_VY] * vx, last[_VX] * vx + last[_VY] * vy)
            change, acceleration = change * moving, acceleration * moving
            scale = max(level, floor)
        elif way == ALONG:
            change = (level - math.hypot(last[_VX], last[_VY])) / speed
        else:
            acceleration, variance, change = x[8], P[5, 5], (vz - last[_VZ]) / speed
        least = settings.errors * math.sqrt(abs(variance) + last[_FIRST_VARIANCE]) / scale
        least = min(least, _MOST_ERROR)
        change *= known and last[_KNOWN] > 0
        now = acceleration / scale * beat
        driven = abs(now) > _LEAST_RATE * (_OF_A_TURN if way == ACROSS else 1.0)
        rate = _follow(state[way], found.leaning[k, way], step / beat, change, now, least, driven)
        state[way, _TOLD_RATE] = rate / beat
    last[_VX], last[_VY], last[_VZ], last[_KNOWN] = vx, vy, vz, known


@inline
def _follow(
    own: Array, leaning: Array, beats: float, change: float, now: float, least: float, driven: bool
) -> float:
    """One direction, after this `change` in so many `beats`. `now` is the bank's own rate a beat,
    and `driven` whether that is enough for a maneuver. Returns the rate to tell."""
    own[_SUM] = own[_SUM] * math.exp(-beats / _MEMORY) + change
    if own[_SUM] * now <= 0 and leaning[0 if now > 0 else 1] > _REVERSED:
        own[_SUM], own[_AGE] = change, 0.0
    sign = 1.0 if own[_SUM] > 0 else -1.0
    own[_AGE] = own[_AGE] + 1 if leaning[0 if sign > 0 else 1] > 0.5 else 0.0
    own[_RATE] += (change / beats - own[_RATE]) * -math.expm1(-beats / _SMOOTHING)
    own[_LEAST] = least = max(least, own[_LEAST] * _ERROR_KEPT**beats)
    rate = own[_RATE] + (now - own[_RATE]) * _BANK_SHARE
    large = abs(own[_SUM]) + abs(now) * _LOOK_AHEAD > _WORTH_TELLING and abs(own[_SUM]) > least
    begins = sign != own[_SIGN] and rate * sign > 0 and now * sign > 0 and large and driven
    own[_HELD] = own[_HELD] + beats if begins else 0.0
    if own[_HELD] > _CONFIRMED:
        own[_SIGN], own[_PAGE], own[_CALM] = sign, 0.0, 0.0
        own[_CHANGE], own[_BEATS] = abs(rate) * _FIRST_BEATS, _FIRST_BEATS
    elif own[_SIGN] and _has_ended(own, leaning, beats, change * own[_SIGN], rate):
        own[_SIGN] = own[_SUM] = 0.0
    return rate


@inline
def _has_ended(own: Array, leaning: Array, beats: float, change: float, rate: float) -> bool:
    """For a maneuver under way, whose own direction is that of a positive `change`."""
    mean = own[_CHANGE] / own[_BEATS]
    own[_PAGE] = max(own[_PAGE] + mean * beats / 2 - change, 0.0)
    if not own[_PAGE]:
        kept = math.exp(-beats * _MEAN_FADING)
        own[_CHANGE], own[_BEATS] = own[_CHANGE] * kept + change, own[_BEATS] * kept + beats
    calm = abs(rate) < _ENDED * mean and leaning[0 if own[_SIGN] > 0 else 1] < _STILL_THERE
    own[_CALM] = own[_CALM] + min(beats, _CALM_STEP) if calm else 0.0
    return bool(own[_CALM] > _CALM_BEATS - 0.01 and own[_PAGE] > _SHORTFALL * own[_LEAST])
