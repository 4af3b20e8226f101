"""The extended filter's compiled loop.

Each step's readings are linearised about the prediction and condensed to a fix, and the update is
the textbook's. The tape shows that fix as a position, so every monitor works as it always does.

A fitted model also judges. It weighs each reading by how surprising it is, linearises again about
the update until that settles, and allows for the curvature that is left. When most readings
disagree with the track it widens P, and if that does not help, it stops as lost.
"""

import math
from typing import Any, NamedTuple

from trackkit._base.types import Array, Matrix, Size
from trackkit._filter.fixes import write_fix
from trackkit._filter.screening import steer
from trackkit._filter.steps import predict, update_joseph
from trackkit._filter.tape import CALM, Inputs, Tape
from trackkit._sensors.geometry import (
    BEARING,
    ELEVATION,
    RESIDUAL,
    SIX,
    THREE,
    Rays,
    Space,
    bend_variance,
    dot,
    write_jacobian,
)
from trackkit._sensors.robust import (
    NOT_ROBUST,
    robust_loss,
    robust_weight,
)
from trackkit._sensors.weighing import centre, summed
from trackkit.kernels import (
    ONE,
    diagonal,
    eye,
    inline,
    kernel,
    load,
    peak,
    product,
    row,
    store,
    symmetric,
    total,
    where,
    whitener,
    zeros,
)

_COMPILES = "the filter for readings"
# The share of recent readings that were surprising is kept over a short and a long time, in these
# columns of `Tape.adapted`. Past these shares, the track is doubted and lost.
_RECENT, LONG_TERM = 2, 3
_DOUBTED, _LOST = 0.45, 0.25
SURPRISING = 9.0  # The NIS of a reading that is three standard deviations from its prediction.


class Noise(NamedTuple):
    """A row per reading."""

    variance: Array
    inflation: Array  # Where errors last, a reading counts for less by this factor.
    skew: Array  # The variance is multiplied by it if the reading is long, and else divided.


class Work(NamedTuple):
    """A row per reading, and for `cost` one per step."""

    jacobians: Array
    weight: Array
    nis: Array
    cost: Array  # What the readings' −2 log L has beyond that of their fix.


@inline
def updated(
    m: Size, x: Matrix, P: Matrix, H: Matrix, z: Matrix, R: Matrix
) -> tuple[Matrix, Matrix, Matrix, Matrix, Matrix]:
    """x, P, the gain, the innovation and its covariance. H is zero where z is missing."""
    innovation, V = where(z == z, z - H @ x, 0.0), symmetric(H @ P @ H.mT + R)
    P, K = update_joseph(P, H, R, V)
    return x + K @ innovation, P, K, innovation, V


@inline
def weigh_step(
    rays: Rays,
    tie: Array,
    noise: Noise,
    threshold: float,
    work: Work,
    first: int,
    stop: int,
    position: Matrix,
    spread: Matrix,
    bent: bool,
) -> float:
    """Weigh and centre a step's lines. Returns what their cost has beyond the sum of squares."""
    jacobians, weight, cost = work.jacobians, work.weight, 0.0
    for j in range(first, stop):
        weight[j] = 1 / (noise.variance[j] * noise.inflation[j])
    for _ in range(0 if threshold >= NOT_ROBUST and not bent else 4 if tie[first] >= 0 else 1):
        centre(jacobians, weight, tie, first, stop)
        cost = 0.0
        for j in range(first, stop):
            h, slope = zeros(SIX, ONE), 0.0
            for i in range(6):
                h, slope = (
                    h + row(eye(SIX), i).mT * jacobians[j, i],
                    slope + (i > 2) * jacobians[j, i] ** 2,
                )
            variance, inflation = noise.variance[j], noise.inflation[j]
            variance *= noise.skew[j] if jacobians[j, RESIDUAL] > 0 else 1 / noise.skew[j]
            bend = bend_variance(rays, j, position, spread, slope) if bent else 0.0
            nis = jacobians[j, RESIDUAL] ** 2 / (variance + bend + dot(h, spread @ h))
            work.nis[j], weight[j] = (
                nis,
                robust_weight(nis, threshold) / (variance * inflation + bend),
            )
            cost += (robust_loss(nis, threshold) - min(nis, threshold)) / inflation
            cost += math.log1p(bend / (variance * inflation))
    centre(jacobians, weight, tie, first, stop)
    return cost


@kernel
def run_extended(
    n: Size,
    m: Size,
    maps: Array,
    motions: Array,
    picks: Array,
    steered_step: float,
    judgement: tuple[Any, ...],
    seen: tuple[Any, ...],
    arrays: tuple[Array, ...],
    inputs: tuple[Array, ...],
    tape: tuple[Array, ...],
    span: tuple[int, int, int, int, int],
    seed: tuple[Array, Array],
) -> int:
    """Fill rows of the tape, as the linear filter does. Returns early at one where it is lost."""
    given, out, work = Inputs(*inputs), Tape(*tape), Work(*arrays)
    rays, space, firsts, tie, noise = (
        Rays(*seen[0]),
        Space(*seen[1]),
        seen[2],
        seen[3],
        Noise(*seen[4]),
    )
    (threshold, rounds, memory), (i, start, stop, sample, search_from) = judgement, span
    motion, R = load(motions, 0, SIX, n), load(given.R, 0, m, m)
    x, P = load(out.x, start - 1, n, ONE), load(out.P, start - 1, n, n)
    for k in range(start, stop):
        step, part = divmod(sample, len(picks))
        first, end = firsts[step], firsts[step + 1]
        recent, long_term = out.adapted[k - 1, _RECENT], out.adapted[k - 1, LONG_TERM]
        if long_term > _LOST and not part and first >= search_from:
            return k
        out.t[k], F = given.t[i], eye(n)
        for column in range(out.status.shape[1]):
            out.status[k, column] = 0
        if out.t[k] > out.t[k - 1]:
            F = load(given.F, i, n, n)
            x, P = predict(x, P, F, load(given.Q, i, n, n))
        if steered_step:
            x, P, F = steer(n, m, maps, steered_step, out, k, x, P, F)
            if not out.t[k] > out.t[k - 1]:
                out.status[k, CALM] = out.status[k - 1, CALM]
        if k == start and len(seed[0]):
            x, P, F, recent = load(seed[0], 0, n, ONE), load(seed[1], 0, n, n), F * 0.0, 0.0

        about, spread = x, P
        for turn in range(0 if part else rounds):
            now = motion @ about
            velocity, position = halves(now)
            for j in range(first, end):
                write_jacobian(rays, space, j, velocity, position, work.jacobians)
            uncertainty = symmetric(motion @ spread @ motion.mT)
            cost = weigh_step(
                rays, tie, noise, threshold, work, first, end, position, uncertainty, turn > 0
            )
            sums = summed(work.jacobians, work.weight, first, end)
            white = write_fix(n, m, sums, picks, motion, about, given.H, given.z, i)
            work.cost[step] = cost + peak(row(row(sums, RESIDUAL).mT, RESIDUAL)) - dot(white, white)
            if rounds == 1:
                break
            if not turn:
                surprises = 0.0
                for j in range(first, end):
                    surprises += work.nis[j] > SURPRISING
                count = end - first
                recent += (surprises / count - recent) * min(count / memory, 0.25)
                long_term += (surprises / count - long_term) * min(count / memory, 0.25) / 4
                P = P * (2.0 if recent > _DOUBTED and surprises else 1.0)
            if from_one_place(rays, first, end):
                break  # Each new line would pass for a second view, and draw the range in.
            before, about, spread = about, x, P
            for each in range(len(picks)):
                H, z = load(given.H, i + each, m, n), load(given.z, i + each, m, ONE)
                about, spread = updated(m, about, spread, H, z, R)[:2]
            moved = whitener(spread) @ (about - before)
            if turn and dot(moved, moved) < 0.01:
                break

        H, z = load(given.H, i, m, n), load(given.z, i, m, ONE)
        after, P_after, K, innovation, V = updated(m, x, P, H, z, R)
        to_position = load(maps, 0, m, n)
        _show(m, out, k, part + 1 == len(picks), to_position, x, P, H, z == z, R, K, innovation, V)
        x, P = after, P_after
        store(out.F, k, F)
        store(out.x, k, x)
        store(out.P, k, P)
        out.adapted[k, _RECENT], out.adapted[k, LONG_TERM] = recent, long_term
        i, sample = i + 1, sample + 1
    return stop


@inline
def halves(motion: Matrix) -> tuple[Matrix, Matrix]:
    velocity, position = zeros(THREE, ONE), zeros(THREE, ONE)
    for i in range(3):
        axis = row(eye(THREE), i).mT
        velocity, position = velocity + axis * row(motion, i), position + axis * row(motion, 3 + i)
    return velocity, position


@inline
def _show(
    m: Size,
    out: Tape,
    k: int,
    is_position: bool,
    position: Matrix,
    x: Matrix,
    P: Matrix,
    H: Matrix,
    present: Matrix,
    R: Matrix,
    K: Matrix,
    innovation: Matrix,
    V: Matrix,
) -> None:
    """Write a fix as monitors see it. One of the place is turned into a position.

    In a direction that it does not see, that is the prediction, and its whitener is zero.
    """
    W, count = whitener(V), peak(total(present))
    white, z = W @ innovation, innovation * math.nan
    out.score[k, 0] = dot(white, white) if count else math.nan
    out.score[k, 1] = peak(product(diagonal(W))) * math.sqrt(peak(product(diagonal(R))))
    out.score[k, 2] = count
    W = W * present
    if is_position:
        L = H @ position.mT
        root = whitener(symmetric(L @ L.mT))
        back, seen = L.mT @ (root.mT @ root), root @ L
        innovation, K, H, W = back @ innovation, K @ L, position, seen.mT @ W @ L
        R = symmetric(back @ R @ back.mT) if count else R
        R = R + (eye(m) - seen.mT @ seen) * (total(diagonal(R)) * (count < len(m)))
        V, z = symmetric(H @ P @ H.mT + R), H @ x + innovation
        W = whitener(V) if count == len(m) else W
        white = W @ innovation
    store(out.z, k, z)
    store(out.H, k, H)
    store(out.R, k, R)
    store(out.V, k, V)
    store(out.K, k, K)
    store(out.W, k, W)
    store(out.white, k, white)
    store(out.innovation, k, innovation)


@inline
def from_one_place(rays: Rays, first: int, end: int) -> bool:
    """Whether a step's readings are only angles, all taken from one place."""
    for j in range(first, end):
        apart = load(rays.sensor_position, j, THREE, ONE) - load(
            rays.sensor_position, first, THREE, ONE
        )
        if not BEARING <= rays.code[j] <= ELEVATION or dot(apart, apart) > 0:
            return False
    return True
