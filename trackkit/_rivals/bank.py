"""A bank of filters, one for each explanation of the motion: an interacting multiple model.

    steady   no acceleration; the model's process noise, or almost none
    rungs    an acceleration that turns with the target and wanders, on a ladder of sizes that
             reaches from a steady turn to the hardest maneuver that its speed allows
    onset    a step in acceleration, of the model's agility
    leap     a change of velocity, as large as the innovation needs
    jump     a jump of the sensor, as large as the innovation needs

Each also has a twin in which this one sample is an outlier. Nothing is gated, and every mode is
always alive, so the bank needs no past to be ready for a maneuver. What leaves a mode is pooled and
enters the others in proportion to how often the target has used them.

H. A. P. Blom and Y. Bar-Shalom, "The Interacting Multiple Model Algorithm for Systems with
Markovian Switching Coefficients", 1988.
"""

import math
from typing import NamedTuple

import numpy as np

from trackkit._base.types import Array, Matrix, Size
from trackkit._filter.steps import blank_missing
from trackkit._motion.limits import forgotten
from trackkit._rivals.kinematics import (
    ACCELERATION,
    POSITION,
    VELOCITY,
    driven_part,
    jerk_noise,
    picks,
    squared,
    steady_transition,
    turn_rate,
    white_noise,
)
from trackkit.kernels import (
    LANES,
    ONE,
    across,
    bank,
    diagonal,
    exp,
    eye,
    inline,
    joseph,
    load,
    magnitude,
    peak,
    product,
    sqrt,
    store,
    symmetric,
    total,
    where,
    whitener,
    zeros,
)
from trackkit.kernels._memory import store_lower

PACKS = 3  # Of modes.

# Chances and rates are for one usual step. They were set on simulated scenes and on real flights
# and drives, where the error changes by under a per cent when any is halved or doubled.
_LEAVING = 0.02
_STEADY_ENTRY, _RUNG_ENTRY, _LEAP_ENTRY, _JUMP_ENTRY = 0.01, 0.001, 0.0002, 0.00012
_CALMEST, _WHITE_IN_MANEUVER = 0.001, 0.01  # Factors on the model's process noise.
# A hard maneuver changes the acceleration, in one step, by this share of the speed over a step. The
# rungs are powers of the ratio. The top one, which is seldom entered, is for a jet between two
# scans of a slow radar, and the last are for quick fixes.
_HARDEST, _TOP_ENTRY = 0.2, 0.0001
_RUNG_RATIO, _RUNGS = 2.5, (-1.2, 0.2, 1.4, 2.6, 3.8, 5.3, 7.5)
_TOP_RUNG = _HARDEST * _RUNG_RATIO ** -_RUNGS[0]
_LEAST_SPEED = 0.3  # In the sensor's errors a step, so that a target at rest can set off.
_ALONG = 0.2  # The variance of a maneuver along the path, over that across it.
_GAP_FADING = 0.07  # Of an acceleration, in each step that has no fix.
# The same where a direction is unseen. Maneuvers then favour no direction either, or noise in the
# direction that is seen would be magnified into the other.
_BLIND_FADING = 0.3
_LEAST_OUTLIER = 30.0  # In the sensor's errors.
_LEAST_LEAP = 30.0  # The squared size of a leap or a jump, in variances of the innovation.
_FIRST_OUTLIER_RATE, _LEAST_OUTLIER_RATE, _AFTER_OUTLIER = 0.005, 0.001, 0.03
_PRIOR_STEPS, _LEARNING = 20.0, 0.02  # Usage is a plain mean at first, and then fades at this rate.
_OUTLIER_LEARNING, _SLOWING = 0.5, 0.01  # The outlier rate's share of that; the same for the speed.
_LOOK_BACK_DEGREES = 8.0  # Of Student's t, so that an outlier does not rewrite the fix before it.
_UNSETTLED = 7  # Steps that may bear the mark of a wild first fix, and so teach nothing.
FAR_BEYOND = (
    12.0  # In the prediction's errors, beyond where a target would be that had turned about.
)
BURST = 4  # Such fixes are believed after so many. Until then they may be a burst of outliers.
_FOREVER = 1e3  # The leaving rate of a mode that lasts for one sample.


class Modes(NamedTuple):
    """Banks with a number for each mode."""

    leaving: Array  # The rate at which it is left, in each usual step.
    entry: Array  # The least chance that it is entered in one, whatever the past.
    white: Array  # A factor on the model's process noise.
    rung: Array  # The variance of its jerk over a usual step, over that of a hard maneuver.
    driven: Array  # 1 if it has an acceleration.
    onset: Array
    leap: Array
    jump: Array


def modes_for(jumps: bool) -> Modes:
    """`jumps` is whether the sensor can."""
    rungs, white = _RUNG_RATIO ** (-2 * np.array(_RUNGS)), _WHITE_IN_MANEUVER
    rows = [(_LEAVING, _STEADY_ENTRY, factor, 0, 0, 0, 0, 0) for factor in (_CALMEST, 1.0)]
    rows.append((_LEAVING, _TOP_ENTRY, white, rungs[0], 1, 0, 0, 0))
    rows += [(_LEAVING, _RUNG_ENTRY, white, rung, 1, 0, 0, 0) for rung in rungs[1:]]
    rows.append((_FOREVER, _RUNG_ENTRY, white, 0, 1, 1, 0, 0))
    rows.append((_FOREVER, _LEAP_ENTRY, 1.0, 0, 0, 0, 1, 0))
    rows.append((_FOREVER, _JUMP_ENTRY * jumps, white, 0, 1, 0, 0, 1))
    return Modes(*map(_banked, np.transpose(rows)))


def _banked(values: Array) -> Array:
    packed = bank(len(values))
    packed[:, 0, 0] = values.reshape(-1, LANES)
    return packed


class Target(NamedTuple):
    """What the model says, in plain numbers."""

    usual_step: float
    agility: float
    memory: float  # The seconds after which an unseen target's velocity is forgotten.
    noise: float  # The sensor's usual error on one axis.
    gate: float  # As the user states it; zero where outliers are only weighed.


# The items of `State.numbers`.
TIME, UNSEEN, SPEED, STEPS, OUTLIER_RATE, LAST_OUTLIER, VARIANCE, HARDEST, IN_A_ROW = range(9)
BLIND, WILD, NUMBERS = 9, 10, 11


class State(NamedTuple):
    """All that the bank remembers."""

    x: Array  # Banks, with an item for each mode.
    P: Array  # Only its lower triangle is kept.
    weight: Array
    usage: Array  # The mean weight of late.
    inlier: Array  # The probability, in each mode, that the latest fix was no outlier.
    ahead: Array  # Where each mode of the fix before expects this one, with its covariance,
    ahead_P: Array
    before: Array  # and the weight and the probability of an inlier that it had then.
    was_inlier: Array
    mean: Array  # (1, n) and (1, n, n): the mixture's.
    covariance: Array
    numbers: Array

    @staticmethod
    def blank(m: int) -> "State":
        n, slots, numbers = 3 * m, PACKS * LANES, np.zeros(NUMBERS)
        numbers[[TIME, VARIANCE, OUTLIER_RATE]] = np.nan, 1.0, _FIRST_OUTLIER_RATE
        banks = (
            bank(slots, n),
            bank(slots, n, n),
            bank(slots),
            bank(slots),
            bank(slots),
            bank(slots, m),
            bank(slots, m, m),
            bank(slots),
            bank(slots),
        )
        return State(*banks, np.zeros((1, n)), np.zeros((1, n, n)), numbers)

    def seed(self, modes: Modes, x: Array, P: Array) -> None:
        """Start every mode from this estimate, which may leave out the acceleration."""
        more = len(self.mean[0]) - len(x)
        self.mean[0], self.covariance[0] = np.pad(x, (0, more)), np.pad(P, (0, more))
        self.x[:], self.P[:] = self.mean[0][:, None, None], self.covariance[0][:, :, None]
        self.weight[:], self.inlier[:] = modes.entry / modes.entry.sum(), 1.0


@inline
def _mix(n: Size, state: State, origin: Matrix) -> None:
    """Set the mixture's mean and covariance, summed about an `origin` that is near."""
    shift, spread = _wide_zeros(n, ONE, state), _wide_zeros(n, n, state)
    for pack in range(PACKS):
        w, d = load(state.weight, pack, ONE, ONE), load(state.x, pack, n, ONE) - origin
        shift = shift + w * d
    mean = across(shift)
    for pack in range(PACKS):
        w, d = load(state.weight, pack, ONE, ONE), load(state.x, pack, n, ONE) - origin - mean
        spread = symmetric(spread + w * (load(state.P, pack, n, n) + d @ d.mT))
    store(state.mean, 0, origin + mean)
    store(state.covariance, 0, symmetric(across(symmetric(spread))))


@inline
def _wide_zeros(rows: Size, cols: Size, state: State) -> Matrix:
    """In which to sum the packs, so that the lanes need be summed only once."""
    return zeros(rows, cols) + where(load(state.weight, 0, ONE, ONE), 0.0, 0.0)


@inline
def predict(
    n: Size,
    m: Size,
    shapes: Array,
    target: Target,
    modes: Modes,
    state: State,
    step: float,
    drift: Matrix,
    blind: float,
) -> tuple[Matrix, Matrix]:
    """Carry every mode over a step. `drift` (m, m) is what the sensor's adds to the position.

    `shapes` has the model's process noise, and each axis's share of a maneuver. `blind` is 1 if
    the latest fix left a direction unseen. Returns the F of a target that accelerates, and the part
    of Q that is in every mode.
    """
    h, numbers = target.usual_step, state.numbers
    mean, covariance = load(state.mean, 0, n, ONE), load(state.covariance, 0, n, n)
    to_position, to_velocity = picks(n, m)[:2]
    v, steps = to_velocity @ mean, step / h

    # The pool of what leaves the modes, and the estimate of those that accelerate.
    left = entry = drives = _wide_zeros(ONE, ONE, state)
    shifts = turns = _wide_zeros(n, ONE, state)
    spreads = _wide_zeros(n, n, state)
    for pack in range(PACKS):
        w, d = load(state.weight, pack, ONE, ONE), load(state.x, pack, n, ONE) - mean
        leaving = w * (1.0 - exp(load(modes.leaving, pack, ONE, ONE) * -steps))
        left, shifts, entry = (
            left + leaving,
            shifts + leaving * d,
            entry + _entry(modes, state, pack),
        )
        spreads = symmetric(spreads + leaving * (load(state.P, pack, n, n) + d @ d.mT))
        w = w * load(modes.driven, pack, ONE, ONE)
        drives, turns = drives + w, turns + w * d
    pooled, entering, driven = (
        peak(across(left)) + 1e-300,
        peak(across(entry)),
        peak(across(drives)),
    )
    shift, turning = across(shifts) / pooled, across(turns)
    pool_x, pool_P = mean + shift, symmetric(across(symmetric(spreads)) / pooled - shift @ shift.mT)
    rate = turn_rate(n, m, mean + turning / (driven + 1e-300), covariance, h)

    # In a gap the acceleration fades, and in a long one the velocity is forgotten.
    F = steady_transition(n, m, step)
    fading = max(1 - 1 / steps, 0.0) * _GAP_FADING + blind * _BLIND_FADING
    push = driven_part(n, m, step, rate, fading / h)
    numbers[UNSEEN] += step
    lost, kick = (
        forgotten(target.memory, numbers[UNSEEN], step),
        to_position.mT * step + to_velocity.mT,
    )
    F, push = F - kick @ to_velocity * lost, push * (1 - lost)
    common = to_position.mT @ drift @ to_position + kick @ kick.mT * (squared(v) * lost)
    # Where a pause ends says nothing of the velocity with which the target goes on.
    common = common + to_velocity.mT @ to_velocity * (squared(v) * lost / 2)

    hardest = _HARDEST * max(numbers[SPEED], target.noise * _LEAST_SPEED / h) / h
    known = squared(v) + peak(total(diagonal(to_velocity @ covariance @ to_velocity.mT))) + 1e-300
    shape = load(shapes, 1, m, m)
    shape = symmetric(shape - shape @ v @ v.mT @ shape * ((1 - _ALONG) * (1 - blind) / known))
    jerk = jerk_noise(n, m, step, shape * (hardest * hardest / h))
    white = white_noise(n, m, step, load(shapes, 0, m, m))
    to_acceleration = picks(n, m)[ACCELERATION]
    onset = to_acceleration.mT @ load(shapes, 1, m, m) @ to_acceleration * target.agility**2
    for pack in range(PACKS):
        w = load(state.weight, pack, ONE, ONE)
        stay = w * exp(load(modes.leaving, pack, ONE, ONE) * -steps)
        enter = _entry(modes, state, pack) * (pooled / entering)
        share = enter / (stay + enter + 1e-300)
        x, P = load(state.x, pack, n, ONE), symmetric(load(state.P, pack, n, n))
        own = F + push * load(modes.driven, pack, ONE, ONE)
        Q = (
            white * load(modes.white, pack, ONE, ONE)
            + jerk * load(modes.rung, pack, ONE, ONE)
            + common
        )
        d, seen = pool_x - x, to_position @ own
        store(state.ahead, pack, seen @ x)
        store(state.ahead_P, pack, symmetric(seen @ P @ seen.mT + to_position @ Q @ to_position.mT))
        store(state.before, pack, w)
        store(state.was_inlier, pack, load(state.inlier, pack, ONE, ONE))
        store(state.inlier, pack, w * 0.0 + 1.0)
        P = P * (1.0 - share) + (pool_P + d @ d.mT * (1.0 - share)) * share
        P = symmetric(P + onset * load(modes.onset, pack, ONE, ONE))
        store(state.x, pack, own @ (x + d * share))
        store_lower(state.P, pack, symmetric(own @ P @ own.mT + Q))
        store(state.weight, pack, stay + enter)
    _mix(n, state, F @ mean)
    numbers[HARDEST] = hardest
    return F + push, common


@inline
def push(n: Size, m: Size, state: State, shift: Matrix) -> None:
    """Add what a known input did in the step just predicted."""
    if squared(shift) > 0:
        for pack in range(PACKS):
            store(state.x, pack, load(state.x, pack, n, ONE) + shift)
            store(
                state.ahead,
                pack,
                load(state.ahead, pack, m, ONE) + picks(n, m)[POSITION] @ shift,
            )
        store(state.mean, 0, load(state.mean, 0, n, ONE) + shift)


@inline
def _entry(modes: Modes, state: State, pack: int) -> Matrix:
    """In proportion to the chance that each mode is entered: as often as it has been left."""
    left = 1.0 - exp(0.0 - load(modes.leaving, pack, ONE, ONE))
    return load(modes.entry, pack, ONE, ONE) + load(state.usage, pack, ONE, ONE) * left


class Outcome(NamedTuple):
    """Of one update."""

    outlier: float  # The probability that the sample is one.
    log_density: float  # Of the sample, but for its factors of 2π.
    size: float  # Of the measurement noise, and its degrees of freedom.
    freedom: float
    nis: float  # The mean over the modes.


@inline
def update(
    n: Size,
    m: Size,
    modes: Modes,
    state: State,
    z: Matrix,
    H: Matrix,
    R: Matrix,
    step: float,
    prior: float,
    sudden: tuple[float, float],
    moved: Matrix,
) -> Outcome:
    """Weigh and update every mode by a sample, with NaN in what is missing.

    `prior` is the chance of an outlier. `sudden` has 1 for the leap, and for the jump, if it may
    take the size that the innovation needs. A leap is taken to have begun `step` before. `moved`
    projects onto the states that may be corrected; the rest are only considered, as by Schmidt.
    """
    present = z == z
    H, R = blank_missing(m, present, H, R)
    z, count = where(present, z, 0.0), peak(total(present))
    mean, covariance = load(state.mean, 0, n, ONE), load(state.covariance, 0, n, n)
    W = whitener(R)
    unit, error = peak(product(diagonal(W))), W @ (z - H @ mean)

    shifted = picks(n, m)[POSITION].mT
    kicked = shifted * step + picks(n, m)[VELOCITY].mT
    # None is small, or it would explain ordinary noise better than the sensor's own.
    usual = peak(total(diagonal(W @ H @ covariance @ H.mT @ W.mT)))
    square = max(squared(error), _LEAST_LEAP * (usual + count))
    leap, jump = (
        _as_large_as(square * sudden[0], W @ H, kicked),
        _as_large_as(square * sudden[1], W @ H, shifted),
    )
    variance = (max(squared(error), _LEAST_OUTLIER**2) + usual) / count
    outlying = prior * math.exp(-squared(error) / variance / 2) * variance ** (-count / 2)
    wild = max(squared(error) - _LEAST_LEAP * usual, _LEAST_OUTLIER**2)
    outlying *= wild / (wild + usual)  # After a gap, even an outlier is better than the prediction.
    outlying += 1e-150  # So that some explanation is always left.

    mass = rejected = size = freedom = nis = 0.0
    for pack in range(PACKS):
        x, P = load(state.x, pack, n, ONE), symmetric(load(state.P, pack, n, n))
        P = P + leap * load(modes.leap, pack, ONE, ONE) + jump * load(modes.jump, pack, ONE, ONE)
        P, w = symmetric(P), load(state.weight, pack, ONE, ONE)
        root = whitener(symmetric(H @ P @ H.mT + R))
        white, gain = root @ (z - H @ x), moved @ (root @ (H @ P)).mT
        own = white.mT @ white
        inlying = exp(own * -0.5) * product(diagonal(root)) * ((1 - prior) / unit)
        share, change = inlying / (inlying + outlying + 1e-300), gain @ white
        before = symmetric(load(state.P, pack, n, n))
        after = joseph(P, gain @ root, H, R)
        store(state.x, pack, x + change * share)
        P = before * (1.0 - share) + (after + change @ change.mT * (1.0 - share)) * share
        store_lower(state.P, pack, symmetric(P))
        store(state.weight, pack, w * (inlying + outlying))
        store(state.inlier, pack, share)
        mass += peak(across(w * (inlying + outlying)))
        rejected += peak(across(w)) * outlying
        w, u = w * inlying, root.mT @ white
        size += peak(across(w * (u.mT @ (R * (present @ present.mT)) @ u)))
        freedom += peak(across(w * total(root.mT @ root * R * (present @ present.mT))))
        nis += peak(across(w * own))
    mass += 1e-300
    for pack in range(PACKS):
        store(state.weight, pack, load(state.weight, pack, ONE, ONE) / mass + 1e-100)
    _mix(n, state, mean)
    return Outcome(
        rejected / mass, math.log(mass) + math.log(unit), size / mass, freedom / mass, nis / mass
    )


@inline
def _as_large_as(square: float, WH: Matrix, G: Matrix) -> Matrix:
    """The covariance along G that would give a whitened innovation with this square."""
    seen = WH @ G
    return G @ G.mT * (square / (peak(total(seen * seen)) + 1e-300))


@inline
def look_back(m: Size, state: State, z: Matrix, R: Matrix, steps: float) -> None:
    """Learn how often each mode is used, and how often a fix is an outlier.

    A surprising fix cannot say which it was, but the next one can. So the weights at the latest
    fix are revised by this one, which is so many usual `steps` later.
    """
    numbers, present = state.numbers, z == z
    L, R = blank_missing(m, present, eye(m), R)
    z = where(present, z, 0.0)
    unit, mass, outliers = peak(product(diagonal(whitener(R)))), 1e-300, 0.0
    for pack in range(PACKS):
        root = whitener(symmetric(L @ load(state.ahead_P, pack, m, m) @ L.mT + R))
        white = root @ (z - L @ load(state.ahead, pack, m, ONE))
        inverse = 1.0 / (1.0 + white.mT @ white / _LOOK_BACK_DEGREES)
        density = product(diagonal(root)) / unit * inverse * inverse * inverse * inverse * inverse
        w = load(state.before, pack, ONE, ONE) * density
        store(state.before, pack, w)
        mass += peak(across(w))
        outliers += peak(across(w * (1.0 - load(state.was_inlier, pack, ONE, ONE))))
    numbers[STEPS] += min(steps, 1.0)
    gain = min(steps, 1.0) * max(1 / (numbers[STEPS] + _PRIOR_STEPS), _LEARNING)
    gain *= numbers[STEPS] > _UNSETTLED
    for pack in range(PACKS):
        usage = load(state.usage, pack, ONE, ONE)
        store(state.usage, pack, usage + (load(state.before, pack, ONE, ONE) / mass - usage) * gain)
    numbers[OUTLIER_RATE] += (outliers / mass - numbers[OUTLIER_RATE]) * gain * _OUTLIER_LEARNING


@inline
def learn(n: Size, m: Size, state: State, found: Outcome, steps: float) -> None:
    """After a fix, which is so many usual `steps` on."""
    numbers, gain = state.numbers, min(steps, 1.0) * _SLOWING
    numbers[LAST_OUTLIER] = found.outlier
    numbers[IN_A_ROW] = numbers[IN_A_ROW] + 1 if found.outlier > 0.5 else 0.0
    numbers[UNSEEN] *= found.outlier
    to_velocity = picks(n, m)[VELOCITY]
    v, spread = (
        to_velocity @ load(state.mean, 0, n, ONE),
        to_velocity @ load(state.covariance, 0, n, n) @ to_velocity.mT,
    )
    speed = math.sqrt(max(squared(v) - peak(total(diagonal(spread))), 0.0))
    speed *= numbers[STEPS] > _UNSETTLED / 2
    settled = numbers[STEPS] > _UNSETTLED and speed < numbers[SPEED]
    numbers[SPEED] += (speed - numbers[SPEED]) * (gain if settled else 1.0)


@inline
def outlier_prior(target: Target, state: State, nis: float) -> float:
    """The chance that the next fix is an outlier. A stated gate decides, by the fix's `nis`, unless
    it has just rejected two."""
    numbers = state.numbers
    if target.gate and numbers[IN_A_ROW] < 2:
        return 1.0 if nis > target.gate else 0.0
    rate = max(numbers[OUTLIER_RATE], _LEAST_OUTLIER_RATE)
    return min(rate + _AFTER_OUTLIER * numbers[LAST_OUTLIER], 0.5)


@inline
def turning_reach(target: Target, state: State) -> float:
    """How far from its prediction the hardest turn can have taken the target since its last fix."""
    h, unseen = target.usual_step, state.numbers[UNSEEN]
    return state.numbers[SPEED] * unseen * min(_TOP_RUNG * unseen / h, 1.0)


@inline
def wild_in_a_row(state: State, nis: float, square: float) -> float:
    """For a fix that no maneuver could reach, the outliers just before it; for another, infinity.

    `square` is its squared distance from the prediction.
    """
    numbers = state.numbers
    beyond = 1 - 2 * numbers[SPEED] * numbers[UNSEEN] / (math.sqrt(square) + 1e-300)
    still = numbers[WILD] > 0 and numbers[IN_A_ROW] > 0
    numbers[WILD] = still or beyond * math.sqrt(nis) > FAR_BEYOND
    return numbers[IN_A_ROW] if numbers[WILD] else math.inf


@inline
def weight_of(state: State, mask: Array) -> float:
    """The probability of the modes that have 1 in this bank."""
    mass = 0.0
    for pack in range(PACKS):
        mass += peak(across(load(state.weight, pack, ONE, ONE) * load(mask, pack, ONE, ONE)))
    return mass


@inline
def leaning(n: Size, state: State, direction: Matrix) -> tuple[float, float]:
    """The probabilities that the state has a positive, and a negative, part along a row."""
    positive = negative = 0.0
    for pack in range(PACKS):
        variance = direction @ symmetric(load(state.P, pack, n, n)) @ direction.mT
        w = where(variance, load(state.weight, pack, ONE, ONE), 0.0)
        s = direction @ load(state.x, pack, n, ONE) / sqrt(magnitude(variance) + 1e-300)
        s = where(s > 8.0, 8.0, where(s < -8.0, -8.0, s))
        below = 1.0 / (1.0 + exp(s * (1.5976 + 0.070566 * s * s)))  # Page's form of Φ(−s).
        positive, negative = (
            positive + peak(across(w * (1.0 - below))),
            negative + peak(across(w * below)),
        )
    return positive, negative
