"""The bank's compiled loop over the fixes of a position, with the faults of their sensor."""

import math
from typing import Any, NamedTuple

import numpy as np

from trackkit._base.types import Array, Matrix, Size
from trackkit._motion.limits import SHARP, reach
from trackkit._rivals import bank, trace
from trackkit._rivals.bank import Modes, Outcome, State, Target
from trackkit._rivals.kinematics import identity, picks, squared
from trackkit._rivals.trace import Trace
from trackkit._sensors.drift import SETTLING
from trackkit._sensors.faults import Faults
from trackkit._sensors.outliers import is_repeat, is_stale
from trackkit._sensors.timing import with_jitter
from trackkit.kernels import (
    ONE,
    diagonal,
    eye,
    inline,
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

_COMPILES = "the tracker"
_VELOCITY_OUTLIERS = 0.01
_HARD = 40.0  # In m/s²: a racing car's 2 g, and as much again for a velocity that lags behind.
_WITHIN_REACH = 0.01  # A factor on the chance of an outlier that such a maneuver could explain.
# The sensor's local variance follows its innovations at this rate a fix, and faster if it drifts.
# One fix counts for at most the next number, and the variance keeps within the last two.
_WHITE_GAIN, _DRIFT_GAIN, _LARGEST_EXCESS, _QUIETEST, _LOUDEST = 0.02, 0.12, 10.0, 0.7, 1e6
# A white one rises by this factor at so many fixes that zigzag by more, and falls at the last.
_ROUGHER, _ROUGH_FIXES, _CALM_FIXES = 4.0, 4, 7
_SURPRISING, _SURPRISES_KEPT = 30.0, 10  # A fix's NIS; and how many such fixes are learnt from.
_OUTLIER_EXCESS = 5.0  # What an outlier or a jump counts for, in a sensor that drifts.
# The sensor has jumped if the position moves by this NIS, and the velocity would explain less than
# this share of the move.
_JUMP_NIS, _JUMP_SHARE = 200.0, 0.3
_EXPECTED_MOVE = 4.0  # An NIS. A smaller move only settles a doubt, as after a turn in a gap.
_FAR_OUT, _MOST_MISTIMED = 3.0, 1  # A factor on a fix's variance; such fixes in a row, on one side.
_LONGEST_JUMP = 2.5  # Usual steps. In a longer gap a maneuver can leave the velocity as it was.
_MOST_STALE = 20  # Repeats in a row. After more, a target that could have stopped has done so.
_BRAKING = 4.0  # The usual steps before a stop in which the estimate may not yet show the braking.
_SURELY_FAST = 10  # Fresh fixes in a row. A speed that fewer show may come from a jump.
_STARTING = 3  # Steps in which any fix may be the wild one, so that the newest is not doubted.


class Memory(NamedTuple):
    """What is remembered of the sensor. Each array but the last is (1, m)."""

    held: Array  # Its latest fix.
    offset: Array  # A jump that is not yet believed.
    coasting: Array  # (2, m): the position and the velocity that a surprising fix contradicted.
    differences: Array  # (3, m): the latest fix that was used, and its first and second.
    numbers: Array

    @staticmethod
    def blank(m: int) -> "Memory":
        held, differences = np.full((1, m), np.nan), np.full((3, m), np.nan)
        return Memory(held, np.zeros((1, m)), np.zeros((2, m)), differences, np.zeros(9))


# The items of `Memory.numbers`. The counts of fixes in a row that are stale, doubted, mistimed,
# rough, smooth and too fast to stop; the squared distance of the latest if it was a surprise; the
# count of surprises; and the share of them after which the fixes came back.
_STALE, _DOUBTED, _MISTIMED, _ROUGH, _SMOOTH, _FAST, _SURPRISE, _SURPRISES, _CAME_BACK = range(9)


@kernel
def run(
    n: Size,
    m: Size,
    shapes: Array,
    settings: tuple[Any, ...],
    remembered: tuple[Any, ...],
    given: tuple[Array, ...],
    found: tuple[Array, ...],
    first: int,
) -> None:
    """Take the samples from `first` on."""
    target, modes, faults = Target(*settings[0]), Modes(*settings[1]), Faults(*settings[2])
    metres, learns_noise = settings[3], settings[4]
    white = learns_noise and not faults.drift
    state, memory, out = State(*remembered[0]), Memory(*remembered[1]), Trace(*found)
    (t, zs, Rs, velocities, stds, pushes), numbers, h = given, state.numbers, target.usual_step
    to_position, to_velocity = picks(n, m)[:2]
    for k in range(first, len(t)):
        z, own = load(zs, k, m, ONE), out.numbers[k]
        own[:] = 0.0
        R = load(Rs, k, m, m) * numbers[bank.VARIANCE]
        step = t[k] - numbers[bank.TIME] if t[k] > numbers[bank.TIME] else 0.0
        drift, F, Q = R * (faults.drift * min(step / h, SETTLING)), eye(n), zeros(n, n)
        if step:
            F, Q = bank.predict(n, m, shapes, target, modes, state, step, drift, 0.0)
            bank.push(n, m, state, load(pushes, k, n, ONE))
        numbers[bank.TIME], own[trace.NIS] = t[k], math.nan
        own[trace.DRIFT] = peak(total(diagonal(drift))) / len(m)
        x, P = load(state.mean, 0, n, ONE), load(state.covariance, 0, n, n)
        v, spread = to_velocity @ x, symmetric(to_position @ P @ to_position.mT)

        too_fast = metres and squared(v) > (SHARP * _BRAKING * h) ** 2
        if faults.stale and _is_stale(
            m, faults, memory, z, R, step, v, to_velocity @ P @ to_velocity.mT, too_fast
        ):
            z, own[trace.STALE] = z * math.nan, 1.0
        error = where(z == z, z - to_position @ x, 0.0)
        if faults.jitter > 0:
            R = _with_jitter(m, faults, memory, R, spread, error, v, step)
        elif white and step and peak(z == z):
            factor = _roughening(m, memory, z, R, step / h, numbers[bank.VARIANCE])
            numbers[bank.VARIANCE], R = numbers[bank.VARIANCE] * factor, R * factor
        W = whitener(symmetric(spread + R))
        for is_position in (False, True):  # Any reported velocity comes first.
            if is_position and peak(z == z):
                y, H, noise = z, to_position, R
                nis = squared(W @ error)
                _note_surprise(m, memory, z, to_position @ x, v, step, nis)
                wild = memory.numbers[_CAME_BACK]
                prior, allowed = _doubt(target, state, metres, nis, squared(error), wild)
                offset = load(memory.offset, 0, m, ONE)
                if squared(error + offset) < _JUMP_SHARE**2 * squared(offset):  # A burst has ended.
                    prior, allowed = 0.0, (0.0, 1.0)
                if step:
                    bank.look_back(m, state, z, R, step / h)
            elif not is_position and len(stds) and stds[k] > 0:
                y, H = load(velocities, k, m, ONE), to_velocity
                noise, prior, allowed = eye(m) * stds[k] ** 2, _VELOCITY_OUTLIERS, (0.0, 0.0)
            else:
                continue
            result = bank.update(
                n,
                m,
                modes,
                state,
                y,
                H,
                noise,
                max(step, h),
                prior,
                allowed,
                identity(n),
            )
            if is_position:
                bank.learn(n, m, state, result, step / h)
                own[trace.OUTLIER], own[trace.NIS] = result.outlier, result.nis
                own[trace.LOG_DENSITY] = result.log_density
                if learns_noise:
                    _learn_noise(m, faults, state, result, bank.weight_of(state, modes.jump))

        change = load(state.mean, 0, n, ONE) - x
        moved = to_position @ change
        by_velocity = squared(to_velocity @ change) * max(step, h) ** 2
        sudden = by_velocity < _JUMP_SHARE**2 * squared(moved) and step < _LONGEST_JUMP * h
        far = squared(whitener(symmetric(R + drift)) @ moved) > _JUMP_NIS
        far &= squared(W @ moved) > _EXPECTED_MOVE
        far &= not metres or squared(moved) > reach(SHARP, max(step, h)) ** 2
        own[trace.JUMP] = sudden and far and numbers[bank.STEPS] > bank.BURST
        store(out.z, k, z)
        store(out.R, k, R)
        store(out.F, k, F)
        # A wild first fix has misled the filters that follow the bank too, so they start afresh.
        misled = numbers[bank.STEPS] <= _STARTING + 1 and squared(W @ error) > bank.FAR_BEYOND**2
        fresh = to_position.mT @ to_position + to_velocity.mT @ to_velocity / h**2
        store(out.Q, k, Q + fresh * (misled * bank.FAR_BEYOND**2 * squared(error)))
        trace.write(n, m, h, modes, state, out, k)
        _hold_back_jump(n, m, to_position, memory, out, k, moved)


@inline
def _doubt(
    target: Target, state: State, metres: bool, nis: float, square: float, wild: float
) -> tuple[float, tuple[float, float]]:
    """The chance that a fix is an outlier, and whether a leap, and a jump, may explain it instead.

    `square` is its squared distance from the prediction. One that no maneuver could reach may
    be a jump if it is the second in a row, and a leap only once it has outlasted a burst. One
    within reach is believed, except so far as such fixes have proved `wild`.
    """
    numbers, prior = state.numbers, bank.outlier_prior(target, state, nis)
    if numbers[bank.STEPS] < _STARTING:
        return 0.0, (1.0, 1.0)
    sharp = reach(_HARD, numbers[bank.UNSEEN]) if metres else bank.turning_reach(target, state)
    sharp *= sharp
    if square < sharp:
        return prior * (max(min(_WITHIN_REACH, square / sharp), wild**2) if prior < 1 else 1.0), (
            1.0,
            1.0,
        )
    in_a_row = bank.wild_in_a_row(state, nis, square)
    return prior, (1.0 * (in_a_row >= bank.BURST), 1.0 * (in_a_row >= 1))


@inline
def _note_surprise(
    m: Size, memory: Memory, z: Matrix, position: Matrix, v: Matrix, step: float, nis: float
) -> None:
    """Learn whether this sensor's surprises are outliers, by whether the next fix comes back."""
    numbers, came_back = memory.numbers, False
    if numbers[_SURPRISE]:
        coasted = load(memory.coasting, 0, m, ONE) + load(memory.coasting, 1, m, ONE) * step
        came_back = squared(where(z == z, z - coasted, 0.0)) < _JUMP_SHARE * numbers[_SURPRISE]
        numbers[_SURPRISES] = min(numbers[_SURPRISES] + 1, _SURPRISES_KEPT)
        numbers[_CAME_BACK] += (came_back - numbers[_CAME_BACK]) / numbers[_SURPRISES]
    fresh = nis > _SURPRISING and not numbers[_SURPRISE]
    numbers[_SURPRISE] = squared(where(z == z, z - position, 0.0)) * fresh
    store(memory.coasting, 0, position)
    store(memory.coasting, 1, v)


@inline
def _roughening(
    m: Size, memory: Memory, z: Matrix, R: Matrix, steps: float, variance: float
) -> float:
    """A factor on the noise R, if the fixes have lately zigzagged far more or less than it allows.

    For noise, successive second differences have a covariance of −4·R. For a maneuver it is
    positive, so this needs no estimate of the motion. The local `variance` is already in R.
    """
    first = (z - load(memory.differences, 0, m, ONE)) / max(steps, 1.0)
    second, before = (
        first - load(memory.differences, 1, m, ONE),
        load(memory.differences, 2, m, ONE),
    )
    # Beside an outlier, one of the two is far the larger.
    smaller = min(squared(second), squared(before))
    zigzag, usual = min(-peak(second.mT @ before), 5 * smaller) / 4, peak(total(diagonal(R)))
    store(memory.differences, 0, z)
    store(memory.differences, 1, first)
    store(memory.differences, 2, second)
    rough, numbers = zigzag > _ROUGHER * usual, memory.numbers
    count = numbers[_ROUGH] + (1 if rough else -1)
    numbers[_ROUGH] = min(max(count, 0), _ROUGH_FIXES)
    numbers[_SMOOTH] = (numbers[_SMOOTH] + 1) * (squared(second) / 6 < usual / _ROUGHER)
    if rough and count >= _ROUGH_FIXES:
        return min(_ROUGHER, _LOUDEST / variance)
    return 1 / min(_ROUGHER, variance) if numbers[_SMOOTH] >= _CALM_FIXES and variance > 1 else 1.0


@inline
def _is_stale(
    m: Size,
    faults: Faults,
    memory: Memory,
    z: Matrix,
    R: Matrix,
    step: float,
    v: Matrix,
    spread: Matrix,
    too_fast: bool,
) -> bool:
    """Whether a target that is known to move has its last fix repeated. A feed mostly lags
    briefly, so after more repeats the target has stopped, unless it was `too_fast` to."""
    held, count = load(memory.held, 0, m, ONE), memory.numbers[_STALE]
    store(memory.held, 0, where(z == z, z, held))
    repeat = is_repeat(z, held, R)
    stale = repeat and step < faults.gap and count < _MOST_STALE and is_stale(v, spread, count > 0)
    memory.numbers[_FAST] = (memory.numbers[_FAST] + (not repeat)) * too_fast
    stale |= repeat and memory.numbers[_FAST] > _SURELY_FAST
    memory.numbers[_STALE] = count + 1 if stale else _MOST_STALE * (repeat and count > 0)
    return stale


@inline
def _with_jitter(
    m: Size,
    faults: Faults,
    memory: Memory,
    R: Matrix,
    spread: Matrix,
    error: Matrix,
    v: Matrix,
    step: float,
) -> Matrix:
    """A stamp can be far out, but fixes that stay ahead or behind show a change of speed."""
    step *= step < faults.gap
    usual = with_jitter(m, R, spread, error * 0.0, v, faults.jitter, step)
    needed = with_jitter(m, R, spread, error, v, faults.jitter, step)
    far = peak(total(diagonal(needed))) > _FAR_OUT * peak(total(diagonal(usual)))
    side = far * (1.0 if peak(error.mT @ v) > 0 else -1.0)
    in_a_row = memory.numbers[_MISTIMED] + side if side * memory.numbers[_MISTIMED] > 0 else side
    memory.numbers[_MISTIMED] = in_a_row
    return usual if abs(in_a_row) > _MOST_MISTIMED else needed


@inline
def _learn_noise(m: Size, faults: Faults, state: State, found: Outcome, jump: float) -> None:
    excess = min(found.size - found.freedom, _LARGEST_EXCESS)
    if faults.drift > 0:
        excess += _OUTLIER_EXCESS * (jump + found.outlier)
    factor = math.exp((_DRIFT_GAIN if faults.drift > 0 else _WHITE_GAIN) * excess / len(m))
    state.numbers[bank.VARIANCE] = min(
        max(state.numbers[bank.VARIANCE] * factor, _QUIETEST), _LOUDEST
    )


@inline
def _hold_back_jump(
    n: Size, m: Size, to_position: Matrix, memory: Memory, out: Trace, k: int, moved: Matrix
) -> None:
    """The bank follows a jump at once, but what is reported waits to see if the fixes come back."""
    offset, z = load(memory.offset, 0, m, ONE), load(out.z, k, m, ONE)
    if out.numbers[k, trace.JUMP]:
        back = squared(offset + moved) < _JUMP_SHARE**2 * squared(moved)
        offset = offset * 0.0 if back else offset + moved
    doubted = out.numbers[k, trace.OUTLIER] > 0.5
    memory.numbers[_DOUBTED] = (memory.numbers[_DOUBTED] + peak(z == z)) * (
        doubted or squared(offset) > 0
    )
    believed = memory.numbers[_DOUBTED] > bank.BURST and squared(offset) > 0 and not doubted
    out.numbers[k, trace.JUMP] = believed
    if believed:
        store(out.Q, k, load(out.Q, k, n, n) + to_position.mT @ to_position * squared(offset))
        offset = offset * 0.0
    store(memory.offset, 0, offset)
    if squared(offset) > 0:
        shift = to_position.mT @ offset
        x = load(out.x, k, n, ONE) - shift
        store(out.x, k, x)
        store(out.P, k, load(out.P, k, n, n) + shift @ shift.mT * _JUMP_SHARE)
        error = where(z == z, z - to_position @ x, 0.0)
        out.numbers[k, trace.OUTLIER] = squared(error) > _JUMP_SHARE**2 * squared(offset)
