"""The bank's compiled loop over readings.

Each step's readings are linearised about the bank's prediction, weighed against each other, and
condensed to an equivalent fix, which the bank takes as it takes any other.
"""

import math
from typing import Any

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
from trackkit._rivals.kinematics import POSITION, VELOCITY, squared
from trackkit._rivals.trace import Trace
from trackkit._sensors.geometry import SIX, Rays, Space, write_jacobian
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
_SAME_VIEW = 0.005  # Twice the squared angle, in radians, within which a direction is the same.
_UNSEEN = 1e-8  # The information in a direction that a fix does not see, over that in the others.


@kernel
def run(
    n: Size,
    m: Size,
    picks: Array,
    shapes: Array,
    settings: tuple[Any, ...],
    remembered: tuple[Any, ...],
    seen: tuple[Any, ...],
    arrays: tuple[Array, ...],
    found: tuple[Array, ...],
    span: tuple[int, int, int],
) -> int:
    """Take the steps of a span. Returns early at one before which the target is lost."""
    target, modes, motions, rows, unit, threshold, memory = (
        Target(*settings[0]),
        Modes(*settings[1]),
        settings[2],
        settings[3],
        settings[4],
        settings[5],
        settings[6],
    )
    state, unexplained, hidden = State(*remembered[0]), remembered[1], remembered[2]
    out, has_other_views = Trace(*found), settings[7]
    rays, space, t, firsts, tie, noise = (
        Rays(*seen[0]),
        Space(*seen[1]),
        seen[2],
        seen[3],
        seen[4],
        Noise(*seen[5]),
    )
    work, Hs, zs = Work(*arrays[:4]), arrays[4], arrays[5]
    (start, stop, search_from), numbers, h = span, state.numbers, target.usual_step
    motion, R = load(motions, 0, SIX, n), load(unit, 0, m, m)
    to_position, to_velocity = load(picks, POSITION, m, n), load(picks, VELOCITY, m, n)
    for k in range(start, stop):
        first, end, own = firsts[k], firsts[k + 1], out.numbers[k]
        if unexplained[0] > LOST and k >= search_from:
            return k
        step = t[k] - numbers[bank.TIME] if t[k] > numbers[bank.TIME] else 0.0
        F, Q = eye(n), zeros(n, n)
        if step:
            F, Q = bank.predict(
                n, m, picks, shapes, target, modes, state, step, zeros(m, m), numbers[bank.BLIND]
            )
        numbers[bank.TIME] = t[k]
        x, P = load(state.mean, 0, n, ONE), load(state.covariance, 0, n, n)

        # Readings that contradict a few others are outliers. Where they are too few for that, or
        # most disagree with the prediction, it is widened and the bank weighs the fix as a whole.
        about, spread, turn, widenings = x, P, 0, 0
        redundant = end - first > len(m) * len(rows) + (tie[first] >= 0)
        while turn < _ROUNDS:
            velocity, position = halves(motion @ about)
            for j in range(first, end):
                write_jacobian(rays, space, j, velocity, position, work.jacobians)
            uncertainty = symmetric(motion @ spread @ motion.mT)
            weigh_step(
                rays, tie, noise, threshold, work, first, end, position, uncertainty, turn > 0
            )
            if (
                not turn
                and widenings < _WIDENINGS
                and _surprises(work, first, end) > 0.5 * redundant
            ):
                G = to_position.mT * max(step, h) + to_velocity.mT
                size = peak(total(diagonal(to_position @ P @ to_position.mT))) + target.noise**2
                P = spread = symmetric(P + G @ G.mT * (size * _WIDER / max(step, h) ** 2))
                widenings += 1
                continue
            write_fix(
                n,
                m,
                summed(work.jacobians, work.weight, first, end),
                rows,
                motion,
                about,
                Hs,
                zs,
                0,
            )
            if from_one_place(rays, first, end):
                break  # Each new Jacobian would pass for a second view, and draw the range in.
            before, about, spread = about, x, P
            for part in range(len(rows)):
                about, spread = updated(
                    m, about, spread, load(Hs, part, m, n), load(zs, part, m, ONE), R
                )[:2]
            if turn and squared(whitener(spread) @ (about - before)) < _SETTLED:
                break
            turn += 1

        own[trace.NIS], last = math.nan, len(rows) - 1
        position_fix, position_R = _as_position(
            m, to_position, x, load(Hs, last, m, n), load(zs, last, m, ONE), R
        )
        unseen = len(m) - peak(total(load(zs, last, m, ONE) == load(zs, last, m, ONE)))
        moved = _correctable(n, m, picks, hidden, position_R, unseen * has_other_views)
        if step and peak(position_fix == position_fix):
            bank.look_back(m, state, position_fix, position_R, step / h)
        for part in range(len(rows)):
            H, z = load(Hs, part, m, n), load(zs, part, m, ONE)
            if not peak(z == z):
                continue
            error = where(z == z, z - H @ load(state.mean, 0, n, ONE), 0.0)
            nis = squared(
                whitener(symmetric(H @ load(state.covariance, 0, n, n) @ H.mT + R)) @ error
            )
            prior = bank.outlier_prior(target, state, nis)
            # One reading cannot show a leap, unless those before it were far out too.
            shown = not unseen or numbers[bank.IN_A_ROW] >= 2
            may_leap = 1.0 * (part == last and shown)
            prior = max(
                prior, own[trace.OUTLIER] / 2
            )  # A wild plot is often wild in all its parts.
            result = bank.update(
                n,
                m,
                picks,
                modes,
                state,
                z,
                H,
                R,
                max(step, h),
                prior,
                (may_leap, 0.0),
                moved if part == last else eye(n) + moved * 0.0,
            )
            own[trace.OUTLIER] = max(own[trace.OUTLIER], result.outlier)
            if part == last:
                numbers[bank.BLIND] = peak(total(z == z)) < len(m)
                bank.learn(n, m, picks, state, result, step / h)
                own[trace.NIS], own[trace.LOG_DENSITY] = result.nis, result.log_density
        share = max(_surprises(work, first, end), own[trace.OUTLIER])
        unexplained[0] += (share - unexplained[0]) * min((end - first) / memory, 0.25) / 2
        store(out.z, k, position_fix)
        store(out.R, k, position_R)
        store(out.F, k, F)
        store(out.Q, k, Q)
        trace.write(n, m, picks, h, modes, state, out, k)
    return stop


@inline
def _correctable(n: Size, m: Size, picks: Array, hidden: Array, R: Matrix, unseen: float) -> Matrix:
    """The projection onto the states that a fix may correct, given its covariance as a position.

    In a spell with one sensor, the same directions stay `unseen`. They could be inferred only from
    a straight course, and a slight turn would then throw them far out, so they are left to coast.
    `hidden` keeps the projection onto those of the fix before.
    """
    now = R * (unseen / peak(total(diagonal(R))))
    turned = now - load(hidden, 0, m, m)
    store(hidden, 0, now)
    kept, moved = now * (peak(total(turned * turned)) < _SAME_VIEW), eye(n) + zeros(n, n)
    for order in range(3):
        moved = moved - load(picks, order, m, n).mT @ kept @ load(picks, order, m, n)
    return moved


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
