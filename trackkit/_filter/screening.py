"""What the filter does between its two steps for a fitted model: it judges the reading.

The sensor's faults and the motion's limits make the judgements. Here they become changes to P and
R, so that the update stays the textbook's and monitors see an ordinary linear filter. The tape
keeps those changes, and the beam and the smoothers take them from it.
"""

import math
from typing import NamedTuple

import numpy as np

from trackkit._base.types import Array, Matrix, Size
from trackkit._filter.steps import blank_missing, update_joseph
from trackkit._filter.tape import (
    CALM,
    DIFFUSE,
    DRIFT,
    HITS,
    KICK,
    LOCAL_VARIANCE,
    LOST,
    MISSES,
    SUSPECT,
    UNSEEN,
    VERDICT,
    Inputs,
    Tape,
)
from trackkit._models.linear import LinearModel
from trackkit._motion.agility import CALM_SAMPLES, is_negligible, wander
from trackkit._motion.limits import EVERYDAY, SHARP, Limits, forgotten, reach
from trackkit._sensors.drift import SETTLING, next_local_variance
from trackkit._sensors.faults import Faults
from trackkit._sensors.outliers import (
    DOUBTED,
    JUMPED,
    OUTLIER,
    RESTARTED,
    STALE,
    USED,
    Gating,
    gated,
    is_repeat,
    is_stale,
)
from trackkit._sensors.robust import (
    robust_threshold,
    robust_weight,
)
from trackkit._sensors.timing import with_jitter
from trackkit.kernels import (
    ONE,
    diagonal,
    eye,
    inline,
    invert,
    least,
    load,
    peak,
    store,
    symmetric,
    total,
    where,
    whitener,
)

_FLAGGED = 200.0  # Past this NIS, a fix that passed the gate is flagged as an outlier or a jump.
_LONGEST_COAST = 10.0  # No acceleration is carried over more usual steps than this without a fix.


def maps_of(model: LinearModel) -> Array:
    """(3, m, n): from the state to the position, to its rate, and to an acceleration that is
    carried. They are zeros where there is no such thing."""
    maps = np.zeros((3, model.m, model.n))
    if model.motion.rate is not None:
        maps[:2] = model.motion.position, model.motion.rate
    if model.motion.agility.carried:
        maps[2, :, -model.m :] = np.eye(model.m)
    return maps


class Reading(NamedTuple):
    """A sample beside its prediction, and what the sensor's faults make of it."""

    verdict: int
    present: Matrix
    H: Matrix
    R: Matrix
    innovation: Matrix
    V: Matrix
    W: Matrix


@inline
def compared(
    m: Size, verdict: int, z: Matrix, H: Matrix, R: Matrix, x: Matrix, P: Matrix
) -> Reading:
    present = where(z == z, 1.0 if verdict == USED else 0.0, 0.0)
    H, R = blank_missing(m, present, H, R)
    V = symmetric(H @ P @ H.mT + R)
    return Reading(verdict, present, H, R, where(present, z - H @ x, 0.0), V, whitener(V))


@inline
def believed(
    n: Size, m: Size, given: Inputs, i: int, out: Tape, k: int, x: Matrix, P: Matrix
) -> Reading:
    """Sample `i`, from a sensor that has no faults."""
    z = load(given.z, i, m, ONE)
    store(out.z, k, z)
    for column in (HITS, MISSES, SUSPECT):
        out.status[k, column] = out.status[k - 1, column]
    out.status[k, VERDICT] = USED
    return compared(m, USED, z, load(given.H, i, m, n), load(given.R, i, m, m), x, P)


@inline
def _pushed(n: Size, m: Size, maps: Array, step: float) -> Matrix:
    """What a change of velocity at the start of a step does to the state at its end."""
    return load(maps, 0, m, n).mT * step + load(maps, 1, m, n).mT


@inline
def steer(
    n: Size,
    m: Size,
    maps: Array,
    usual_step: float,
    out: Tape,
    k: int,
    x: Matrix,
    P: Matrix,
    F: Matrix,
) -> tuple[Matrix, Matrix, Matrix]:
    """x, P and F of a prediction whose acceleration wanders, or has died away."""
    drive, step = load(maps, 2, m, n), out.t[k] - out.t[k - 1]
    a, spread, calm = drive @ x, symmetric(drive @ P @ drive.mT), 0
    if peak(spread) > 0 and step > 0:
        calm = out.status[k - 1, CALM] + 1 if is_negligible(a, spread) else 0
        if calm >= CALM_SAMPLES or step > _LONGEST_COAST * usual_step:
            # Either it is measured as zero, or it has long ended and what it did is undone.
            moved = (load(maps, 0, m, n).mT * (step / 2) + load(maps, 1, m, n).mT) * step
            K = P @ drive.mT @ invert(spread) if calm >= CALM_SAMPLES else moved
            kept = (eye(n) - drive.mT @ drive) @ (eye(n) - K @ drive)
            x, P, F, calm = kept @ x, symmetric(kept @ P @ kept.mT), kept @ F, 0
        else:
            v = load(maps, 1, m, n) @ x
            P = P + drive.mT @ wander(m, a, v, step, usual_step) @ drive
    out.status[k, CALM] = calm
    return x, P, F


@inline
def _with_velocity(
    m: Size, to_velocity: Matrix, reported: Matrix, std: float, x: Matrix, P: Matrix, F: Matrix
) -> tuple[Matrix, Matrix, Matrix]:
    """An update by a reported velocity, which has long tails. To a monitor it is part of F."""
    error, spread = reported - to_velocity @ x, symmetric(to_velocity @ P @ to_velocity.mT)
    white = whitener(spread + eye(m) * (std * std)) @ error
    surprise = 1 - robust_weight(peak(white.mT @ white), robust_threshold(len(m)))
    R = eye(m) * (std * std + peak(error.mT @ error) * surprise)
    after, K = update_joseph(P, to_velocity, R, spread + R)
    return x + K @ error, after, F - K @ (to_velocity @ F)


@inline
def widen(
    n: Size,
    m: Size,
    faults: Faults,
    limits: Limits,
    maps: Array,
    given: Inputs,
    i: int,
    out: Tape,
    k: int,
    x: Matrix,
    P: Matrix,
    F: Matrix,
) -> tuple[Matrix, Matrix, Matrix]:
    """x, P and F of a position's prediction: with the velocity forgotten, the sensor's drift, and
    any velocity that the receiver reported."""
    step = out.t[k] - out.t[k - 1] if out.t[k] > out.t[k - 1] else 0.0
    local_variance, unseen = out.adapted[k - 1, LOCAL_VARIANCE], out.adapted[k - 1, UNSEEN] + step
    to_position, to_velocity = load(maps, 0, m, n), load(maps, 1, m, n)
    lost = kick = drift = 0.0
    if not out.status[k - 1, DIFFUSE]:
        lost = forgotten(limits.memory, unseen, step)
        if lost > 0:
            G, v = _pushed(n, m, maps, step), to_velocity @ x
            kick, fade = peak(v.mT @ v) * lost, eye(n) - G @ to_velocity * lost
            x, P, F = fade @ x, symmetric(fade @ P @ fade.mT + G @ G.mT * kick), fade @ F
        drift = local_variance * faults.drift * min(step / faults.usual_step, SETTLING)
        P = symmetric(P + to_position.mT @ load(given.R, i, m, m) @ to_position * drift)
        if len(given.velocity) and given.velocity_std[i, 0] > 0:
            reported, std = load(given.velocity, i, m, ONE), given.velocity_std[i, 0]
            x, P, F = _with_velocity(m, to_velocity, reported, std, x, P, F)
    adapted = out.adapted
    adapted[k, LOCAL_VARIANCE], adapted[k, UNSEEN], adapted[k, LOST] = local_variance, unseen, lost
    adapted[k, KICK], adapted[k, DRIFT] = kick, drift
    return x, P, F


@inline
def screen(
    n: Size,
    m: Size,
    faults: Faults,
    limits: Limits,
    maps: Array,
    given: Inputs,
    i: int,
    out: Tape,
    k: int,
    x: Matrix,
    P: Matrix,
) -> tuple[Reading, Matrix]:
    """Compare sample `i` with its prediction and judge it. Also gives the P to update."""
    z, H, R = load(given.z, i, m, ONE), load(given.H, i, m, n), load(given.R, i, m, m)
    step, status = out.t[k] - out.t[k - 1], out.status
    settled, verdict = status[k - 1, DIFFUSE] == 0, USED
    store(out.z, k, z)
    if faults.drift > 0:
        R = R * out.adapted[k, LOCAL_VARIANCE]
    if faults.jitter > 0 and settled:
        error, velocity = where(z == z, z - H @ x, 0.0), load(maps, 1, m, n) @ x
        late = step * (step < faults.gap)
        R = with_jitter(m, R, H @ P @ H.mT, error, velocity, faults.jitter, late)
    if faults.stale:
        J, held = load(maps, 1, m, n), load(out.held, k - 1, m, ONE)
        store(out.held, k, where(z == z, z, held))
        if settled and step < faults.gap and is_repeat(z, held, R):
            was_stale = status[k - 1, VERDICT] == STALE
            verdict = STALE if is_stale(J @ x, J @ P @ J.mT, was_stale) else USED

    _, present, H, R, innovation, V, W = compared(m, verdict, z, H, R, x, P)
    gating = Gating(status[k - 1, HITS], status[k - 1, MISSES], status[k - 1, SUSPECT])
    if faults.gate < math.inf or faults.jumps:
        rejected, judged = load(out.rejected, k - 1, m, ONE), settled and peak(present) > 0
        previous = load(out.innovation, k - 1, m, ONE)
        if judged:
            # What a sharp maneuver could explain is never rejected.
            distance, shown = math.sqrt(peak(innovation.mT @ innovation)), innovation
            if limits.metres and distance < reach(SHARP, out.adapted[k, UNSEEN]):
                shown = innovation * 0.0
            coasted = H @ (x - load(out.x, k - 1, n, ONE))
            verdict, gating = gated(
                faults, gating, present, shown, previous, rejected, V, W, step, coasted
            )
        store(out.rejected, k, innovation if verdict == OUTLIER else rejected)
        if faults.jumps and peak(present) > 0 and verdict != OUTLIER:
            if (
                judged
                and verdict != RESTARTED
                and (faults.drift or limits.metres or verdict == JUMPED)
            ):
                reading = Reading(verdict, present, H, R, innovation, V, W)
                P, R = _explain(n, m, faults, limits, maps, given, i, out, k, reading, P)
                V = symmetric(H @ P @ H.mT + R)
                W = whitener(V)
                if faults.drift > 0 and verdict == USED:
                    drift = load(given.R, i, m, m) * out.adapted[k, DRIFT]
                    verdict = _dominant_fault(reading, R, drift, W)
            # One fix after a long time tells the place, but hardly yet the velocity.
            out.adapted[k, UNSEEN] = min(out.adapted[k, UNSEEN] / 4, 3 * faults.usual_step)
    status[k, HITS], status[k, MISSES], status[k, SUSPECT] = gating
    status[k, VERDICT] = verdict
    return Reading(verdict, present, H, R, innovation, V, W), P


@inline
def _explain(
    n: Size,
    m: Size,
    faults: Faults,
    limits: Limits,
    maps: Array,
    given: Inputs,
    i: int,
    out: Tape,
    k: int,
    reading: Reading,
    P: Matrix,
) -> tuple[Matrix, Matrix]:
    """P and R, with a surprising fix put down to whatever can have caused it."""
    verdict, present, _, R, innovation, V, W = reading
    adapted, to_position, noise = out.adapted, load(maps, 0, m, n), load(given.R, i, m, m)
    step, unseen = out.t[k] - out.t[k - 1], adapted[k, UNSEEN]
    white, squared = W @ innovation, peak(innovation.mT @ innovation)
    excess, drift = peak(white.mT @ white) / robust_threshold(len(m)) - 1, 0.0
    if verdict == JUMPED:
        drift, excess = squared / peak(least(diagonal(noise))), 0.0
    elif excess > 0 and step > 0 and limits.metres:
        leap = min(squared, reach(EVERYDAY, min(unseen, 2 * step)) ** 2)
        G, kick = _pushed(n, m, maps, step), leap / step**2
        P, adapted[k, KICK] = P + G @ G.mT * kick, adapted[k, KICK] + kick
        excess = min(excess, squared / leap / robust_threshold(len(m)) - 1)
    if faults.drift > 0 and verdict != JUMPED:
        sensor = R + noise * adapted[k, DRIFT]
        share = peak(total(diagonal(sensor) * present)) / peak(total(diagonal(V) * present))
        change = W @ (innovation - load(out.innovation, k - 1, m, ONE))
        adapted[k, LOCAL_VARIANCE] = next_local_variance(
            adapted[k, LOCAL_VARIANCE], change, peak(total(present)), share
        )
        if excess > 0:
            R, drift = R * (1 + excess), adapted[k, DRIFT] * excess
    adapted[k, DRIFT] += drift
    return symmetric(P + to_position.mT @ noise @ to_position * drift), R


@inline
def _dominant_fault(reading: Reading, R: Matrix, drift: Matrix, W: Matrix) -> int:
    """The verdict on a reading that passed the gate, by the source that has taken most of it."""
    white, weighed = reading.W @ reading.innovation, W.mT @ (W @ reading.innovation)
    if peak(white.mT @ white) < _FLAGGED:
        return USED
    whole = peak(reading.innovation.mT @ reading.innovation)
    if peak(reading.innovation.mT @ (R @ weighed)) > whole / 2:
        return DOUBTED
    return JUMPED if peak(reading.innovation.mT @ (drift @ weighed)) > whole / 2 else USED


def as_judged(
    model: LinearModel, inputs: Inputs, tape: Tape, rows: slice, followed: float = 1.0
) -> tuple[Inputs, Array]:
    """The `inputs` of `model`, as the filter judged their samples in these rows of its tape.

    Also gives the process noise beyond Q, with the share of the drift that is `followed`.
    `model` may have other states than that filter.
    """
    adapted, verdict = tape.adapted[rows], tape.status[rows, VERDICT]
    to_position, to_velocity, _ = maps_of(model)
    drift = adapted[:, DRIFT] * np.where(verdict == JUMPED, 1.0, followed)
    extra = drift[:, None, None] * (to_position.T @ inputs.R @ to_position)
    F, moved = inputs.F, np.flatnonzero(adapted[:, LOST] + adapted[:, KICK])
    if len(moved):
        steps = tape.t[rows][moved] - tape.t[rows.start - 1 :][moved]
        G = steps[:, None, None] * to_position.T + to_velocity.T
        extra[moved] += adapted[moved, KICK, None, None] * (G @ G.mT)
        F = np.broadcast_to(F, extra.shape).copy()
        F[moved] -= adapted[moved, LOST, None, None] * (G @ to_velocity @ F[moved])
    z = np.where(np.isin(verdict, (STALE, OUTLIER))[:, None], np.nan, inputs.z)
    return inputs._replace(F=F, z=z, R=tape.R[rows].copy()), extra


def in_burst(tape: Tape, rows: slice) -> Array:
    """Which of these samples were rejected, and agree with a rejected one just before."""
    latest, earlier = tape.rejected[rows], tape.rejected[rows.start - 1 : rows.stop - 1]
    agree = np.linalg.norm(latest - earlier, axis=1) < 0.3 * np.linalg.norm(latest, axis=1)
    return agree & (tape.status[rows, VERDICT] == OUTLIER) & (tape.status[rows, MISSES] > 1)
