"""The bank's compiled loop over readings.

Each step's readings are linearised about the bank's prediction, weighed against each other, and
condensed to an equivalent fix, which the bank takes as it takes any other.
"""

import math
from typing import Any, NamedTuple

from trackkit._base.types import Array, Matrix, Size
from trackkit._filter.fixes import write_fix
from trackkit._filter.relinearising import (
    SURPRISING,
    Noise,
    Work,
    from_one_place,
    halves,
    updated,
    weigh_step,
)
from trackkit._rivals import bank, trace
from trackkit._rivals.bank import Modes, State, Target
from trackkit._rivals.kinematics import POSITION, identity, picks, squared
from trackkit._rivals.trace import Trace
from trackkit._sensors.geometry import RANGE, SIX, Rays, Space, bend_variance, write_jacobian
from trackkit._sensors.weighing import summed
from trackkit.kernels import (
    ONE,
    diagonal,
    eye,
    inline,
    invert,
    kernel,
    load,
    peak,
    store,
    symmetric,
    total,
    where,
    whitener,
    zeros,
)

_COMPILES = "the tracker for readings"
_ROUNDS, _SETTLED = 8, 0.01  # Of linearising; and the squared move, in errors, at which that ends.
_WIDENINGS, _WIDER = 8, 10.0  # Of a prediction that the readings disagree with.
LOST = 0.25  # The share of recent readings that the estimate cannot explain, when it is lost.
_ALL_WILD, _MOST_SPARE = 0.1, 4  # A factor on the chance of an outlier for each reading to spare.
# The items of `doubts`: that share; the readings still to come before a search, or −1 when it is
# due; and the variance of the position when the wait began.
UNEXPLAINED, AWAITED, VAGUENESS = range(3)
_CURVED = 0.02  # The share of a range by which it must bend: an error of a sixth of it, across.
AWAITED_EACH = 4  # Readings for each axis: twice what a straight line needs.
_SAME_VIEW = 0.005  # Twice the squared angle, in radians, within which a direction is the same.
_UNSEEN = 1e-8  # The information in a direction that a fix does not see, over that in the others.


class Settings(NamedTuple):
    motion: Array  # (1, 6, n): from the state to a velocity and a position in space.
    rows: Array  # The parts of a step's fix: any velocity, then the position.
    unit: Array  # (1, m, m): the R of each part.
    threshold: float  # Of the robust loss.
    memory: float  # The readings over which the share of unexplained ones is kept.
    searching: bool  # Whether the sensors can place the target at all.


class Given(NamedTuple):
    """A row per reading, but for the times and first readings of the steps."""

    rays: Rays
    space: Space
    t: Array
    firsts: Array
    tie: Array
    noise: Noise


class Fix(NamedTuple):
    """A step's readings as they were weighed, and the fix that they come to, by part."""

    work: Work
    H: Array
    z: Array


@kernel
def run(
    n: Size,
    m: Size,
    shapes: Array,
    fixed: tuple[Any, ...],
    remembered: tuple[Any, ...],
    seen: tuple[Any, ...],
    arrays: tuple[Array, ...],
    found: tuple[Array, ...],
    span: tuple[int, int, int],
) -> int:
    """Take the steps of a span. Returns early at one before which a search is due."""
    target, modes, settings = Target(*fixed[0]), Modes(*fixed[1]), Settings(*fixed[2])
    state, doubts, hidden, out = State(*remembered[0]), remembered[1], remembered[2], Trace(*found)
    given = Given(Rays(*seen[0]), Space(*seen[1]), seen[2], seen[3], seen[4], Noise(*seen[5]))
    fix, last = Fix(Work(*arrays[:4]), arrays[4], arrays[5]), len(settings.rows) - 1
    (start, stop, search_from), numbers, h = span, state.numbers, target.usual_step
    R, to_position = load(settings.unit, 0, m, m), picks(n, m)[POSITION]
    for k in range(start, stop):
        if (doubts[UNEXPLAINED] > LOST and k >= search_from) or doubts[AWAITED] < 0:
            return k
        t, first, end, own = given.t[k], given.firsts[k], given.firsts[k + 1], out.numbers[k]
        own[:] = 0.0
        step = t - numbers[bank.TIME] if t > numbers[bank.TIME] else 0.0
        F, Q, blind = eye(n), zeros(n, n), numbers[bank.BLIND]
        if step:
            # While a search is awaited, the position is kept vague. Each range then moves it to the
            # nearest place that fits, and not far along a tangent, and leaves the velocity alone.
            vague = eye(m) * (doubts[VAGUENESS] * (doubts[AWAITED] != 0))
            F, Q = bank.predict(n, m, shapes, target, modes, state, step, vague, blind)
        numbers[bank.TIME], own[trace.NIS] = t, math.nan
        x, span_of_leap = load(state.mean, 0, n, ONE), max(step, h)
        _condense(n, m, target, settings, given, state, doubts, fix, k, span_of_leap)

        # Each reading that was rejected also needed another to show it.
        surprises = _surprises(fix.work, first, end)
        agreeing = round((end - first) * (1 - 2 * surprises)) - (given.tie[first] >= 0)
        spare = agreeing - len(m) * (last + 1)
        H, z = load(fix.H, last, m, n), load(fix.z, last, m, ONE)
        position, position_R = _as_position(m, to_position, x, H, z, R)
        unseen = len(m) - peak(total(z == z))
        moved = _correctable(n, m, hidden, position_R, unseen * settings.searching)
        if step and peak(position == position) and not doubts[AWAITED]:
            bank.look_back(m, state, position, position_R, step / h)
        for part in range(last, -1, -1):
            H, z = load(fix.H, part, m, n), load(fix.z, part, m, ONE)
            if not peak(z == z):
                continue
            error = where(z == z, z - H @ load(state.mean, 0, n, ONE), 0.0)
            V = symmetric(H @ load(state.covariance, 0, n, n) @ H.mT + R)
            nis, may_leap = squared(whitener(V) @ error), False
            prior = bank.outlier_prior(target, state, nis)
            if prior < 1:  # Readings that agree with each other are seldom all wild.
                prior *= _ALL_WILD ** min(max(spare, 0), _MOST_SPARE)
            prior = max(prior, own[trace.OUTLIER] / 2)  # A wild plot is often wild in every part.
            if part == last:
                may_leap = _may_leap(state, unseen, spare, nis, squared(position - to_position @ x))
            free = moved if part == last else identity(n) + moved * 0.0
            sudden = 1.0 * may_leap, 0.0
            result = bank.update(n, m, modes, state, z, H, R, span_of_leap, prior, sudden, free)
            own[trace.OUTLIER] = max(own[trace.OUTLIER], result.outlier)
            if part == last:
                numbers[bank.BLIND], speed = unseen > 0, numbers[bank.SPEED]
                bank.learn(n, m, state, result, step / h)
                numbers[bank.SPEED] = speed if doubts[AWAITED] else numbers[bank.SPEED]
                own[trace.NIS], own[trace.LOG_DENSITY] = result.nis, result.log_density
        share = max(surprises, own[trace.OUTLIER])
        gain = min((end - first) / settings.memory, 0.25) / 2
        doubts[UNEXPLAINED] += (share - doubts[UNEXPLAINED]) * gain
        store(out.z, k, position)
        store(out.R, k, position_R)
        store(out.F, k, F)
        store(out.Q, k, Q)
        trace.write(n, m, h, modes, state, out, k)
    return stop


@inline
def _condense(
    n: Size,
    m: Size,
    target: Target,
    settings: Settings,
    given: Given,
    state: State,
    doubts: Array,
    fix: Fix,
    k: int,
    step: float,
) -> None:
    """Write the fix of step `k`, linearised about its own update until that settles.

    Readings that contradict a few others are outliers. Where they are too few for that, or most
    disagree with the prediction, it is widened and the bank weighs the fix as a whole.
    """
    first, end, work, rays = given.firsts[k], given.firsts[k + 1], fix.work, given.rays
    motion, R = load(settings.motion, 0, SIX, n), load(settings.unit, 0, m, m)
    to_position, to_velocity = picks(n, m)[:2]
    x, P = load(state.mean, 0, n, ONE), load(state.covariance, 0, n, n)
    count, parts = end - first - (given.tie[first] >= 0), len(settings.rows)
    partial, redundant = count < len(m), count > len(m) * parts
    if not partial:
        doubts[AWAITED] = 0.0
    elif doubts[AWAITED]:
        doubts[AWAITED] = doubts[AWAITED] - count or -1.0
    elif settings.searching and _is_vague(
        given, first, halves(motion @ x)[1], motion @ P @ motion.mT
    ):
        doubts[AWAITED] = AWAITED_EACH * len(m) - count
        variance = peak(total(diagonal(to_position @ P @ to_position.mT))) / len(m)
        doubts[VAGUENESS] = min(variance, rays.value[first] ** 2)

    about, spread, turn, widenings = x, P, 0, 0
    while turn < _ROUNDS:
        velocity, position = halves(motion @ about)
        for j in range(first, end):
            write_jacobian(rays, given.space, j, velocity, position, work.jacobians)
        uncertainty = symmetric(motion @ spread @ motion.mT)
        bent = turn > 0 or doubts[AWAITED] != 0
        judged = settings.threshold, work, first, end, position, uncertainty, bent
        weigh_step(rays, given.tie, given.noise, *judged)
        if not turn and widenings < _WIDENINGS and _surprises(work, first, end) > 0.5 * redundant:
            G = to_position.mT * step + to_velocity.mT
            size = peak(total(diagonal(to_position @ P @ to_position.mT))) + target.noise**2
            P = spread = symmetric(P + G @ G.mT * (size * _WIDER / step**2))
            widenings += 1
            continue
        sums = summed(work.jacobians, work.weight, first, end)
        write_fix(n, m, sums, settings.rows, motion, about, fix.H, fix.z, 0)
        if from_one_place(rays, first, end):
            break  # Each new Jacobian would pass for a second view, and draw the range in.
        before, about, spread = about, x, P
        for part in range(parts):
            H, z = load(fix.H, part, m, n), load(fix.z, part, m, ONE)
            about, spread = updated(m, about, spread, H, z, R)[:2]
        if turn and squared(whitener(spread) @ (about - before)) < _SETTLED:
            break
        turn += 1


@inline
def _is_vague(given: Given, j: int, position: Matrix, spread: Matrix) -> bool:
    """Whether a range is far from straight within the prediction's error. A filter that is given
    such ranges one by one soon trusts a wrong place, so a search must follow."""
    if given.rays.code[j] != RANGE:
        return False
    least = max(given.noise.variance[j], (_CURVED * given.rays.value[j]) ** 2)
    return bend_variance(given.rays, j, position, spread, 1.0) > least


@inline
def _may_leap(state: State, unseen: float, spare: int, nis: float, square: float) -> bool:
    """Whether a sudden change of velocity may explain a fix at this squared distance."""
    if unseen:  # One reading cannot show a leap, unless those before it were far out too.
        return state.numbers[bank.IN_A_ROW] >= 2
    if spare > 1 or state.numbers[bank.STEPS] <= bank.BURST:
        return True
    return bank.wild_in_a_row(state, nis, square) >= bank.BURST


@inline
def _correctable(n: Size, m: Size, hidden: Array, R: Matrix, unseen: float) -> Matrix:
    """The projection onto the states that a fix may correct, given its covariance as a position.

    In a spell with one sensor, the same directions stay `unseen`. They could be inferred only from
    a straight course, and a slight turn would then throw them far out, so they are left to coast.
    `hidden` keeps the projection onto those of the fix before.
    """
    now = R * (unseen / peak(total(diagonal(R))))
    turned = now - load(hidden, 0, m, m)
    store(hidden, 0, now)
    kept, (p, v, a) = now * (peak(total(turned * turned)) < _SAME_VIEW), picks(n, m)
    return identity(n) - p.mT @ kept @ p - v.mT @ kept @ v - a.mT @ kept @ a


@inline
def _surprises(work: Work, first: int, end: int) -> float:
    """Their share of a step's readings."""
    count = 0
    for j in range(first, end):
        count += work.nis[j] > SURPRISING
    return count / (end - first)


@inline
def _as_position(
    m: Size, to_position: Matrix, x: Matrix, H: Matrix, z: Matrix, R: Matrix
) -> tuple[Matrix, Matrix]:
    """An equivalent fix as a position and its covariance. In a direction that the fix does not see,
    those are the prediction and a vast variance."""
    W = whitener(R)
    L, error = W @ where(z == z, H, 0.0) @ to_position.mT, W @ where(z == z, z - H @ x, 0.0)
    J = symmetric(L.mT @ L)
    if not peak(J) > 0:
        return z * math.nan, R
    covariance = symmetric(invert(J + eye(m) * (_UNSEEN * peak(J))))
    return to_position @ x + covariance @ (L.mT @ error), covariance
