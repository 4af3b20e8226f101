"""The compiled steps on either side of the quiet filter: from the bank's trace to that filter's
inputs, and from the two estimates to the one that is reported."""

import math
from typing import Any, NamedTuple

import numpy as np

from trackkit._base.types import Array, Size
from trackkit._motion.states import position_and_velocity
from trackkit._rivals import trace
from trackkit._rivals.arbitration import Arbiter, weighed
from trackkit._rivals.kinematics import ACCELERATION, picks, squared
from trackkit._rivals.regimes import SIGNS
from trackkit._rivals.trace import Trace
from trackkit._tracking.finishing import Judged, finished, mean_variance
from trackkit.kernels import ONE, inline, kernel, load, peak, store, total
from trackkit.kernels._algebra import selection

_FAR, _DOUBTED = 3.0, 0.1  # In the fix's errors; and the probability that it is an outlier.
_SURE_POWER = 4  # A forecast's change of speed is scaled by this power of how sure its sign is.


class Quiet(NamedTuple):
    """The quiet filter's inputs, and the step in time to each."""

    z: Array
    F: Array
    Q: Array
    R: Array
    steps: Array

    @staticmethod
    def blank(rows: int, n: int, m: int) -> "Quiet":
        return Quiet(*(np.empty((rows, *shape)) for shape in ((m,), (n, n), (n, n), (m, m), ())))


class Reported(NamedTuple):
    """A row per sample, as `Result` has them."""

    x: Array
    P: Array
    score: Array
    maneuver: Array
    flags: Array  # Whether the fix is an outlier, is stale, or is a jump of the sensor.

    @staticmethod
    def blank(rows: int, m: int) -> "Reported":
        shapes = (2 * m,), (2 * m, 2 * m), (3,), (m + 2,)
        x, P, score, maneuver = (np.empty((rows, *shape)) for shape in shapes)
        return Reported(x, P, score, maneuver, np.empty((rows, 3), dtype=bool))


@kernel
def judge(
    size: Size,
    m: Size,
    embedding: Array,
    given: tuple[Array, ...],
    traced: tuple[Array, ...],
    regimes: Array,
    time: Array,
    quiet: tuple[Array, ...],
) -> None:
    """The filter has this `size`. In a maneuver that has been told, its acceleration wanders."""
    (t, Fs, Qs), found, out, n = given, Trace(*traced), Quiet(*quiet), m + m + m
    E, drive = load(embedding, 0, size, n), picks(n, m)[ACCELERATION]
    for k in range(len(t)):
        numbers, maneuvering = found.numbers[k], False
        out.steps[k], time[0] = (t[k] - time[0] if time[0] == time[0] else 0.0), t[k]
        for way in range(len(m)):
            maneuvering |= regimes[k, SIGNS, way] != 0
        jerk, F = numbers[trace.JERK] * out.steps[k] * maneuvering, load(Fs, k, size, size)
        Q = load(found.Q, k, n, n) + drive.mT @ drive * jerk
        store(out.F, k, F + E @ (load(found.F, k, n, n) - E.mT @ F @ E) @ E.mT)
        store(out.Q, k, load(Qs, k, size, size) + E @ Q @ E.mT)
        store(
            out.z, k, load(found.z, k, m, ONE) * (math.nan if numbers[trace.OUTLIER] > 0.5 else 1)
        )
        # A local variance that is low by chance would raise the rate of false alarms.
        local = max(min(numbers[trace.LOCAL_VARIANCE], 1.0), 1e-3)
        store(out.R, k, load(found.R, k, m, m) / local)


@kernel
def conclude(
    m: Size,
    given: tuple[Array, ...],
    traced: tuple[Array, ...],
    quiet: tuple[Array, ...],
    others: tuple[Array, ...],
    state: tuple[Any, ...],
    reported: tuple[Array, ...],
) -> None:
    """`others` has the other estimate and the quiet filter's scores, and the first row of each."""
    (zs, Rs), found, out, own, n = given, Trace(*traced), Reported(*reported), m + m, m + m + m
    (theirs, scores, firsts), filtered = others, Quiet(*quiet)
    kept = selection(own, n, (), ONE)
    to_position, to_velocity = position_and_velocity(own, m)
    for k in range(len(zs)):
        numbers, z, R = found.numbers[k], load(found.z, k, m, ONE), load(found.R, k, m, m)
        for j in range(len(own)):
            out.x[k, j] = theirs[firsts[0] + k, j]
        bank = kept @ load(found.x, k, n, ONE), kept @ load(found.P, k, n, n) @ kept.mT
        used, other = load(filtered.z, k, m, ONE), load(out.x, k, own, ONE)
        x, P = weighed(m, Arbiter(*state[0]), filtered.steps[k], used, R, *bank, other)

        nis, outlier, count = numbers[trace.NIS], numbers[trace.OUTLIER] > 0.5, peak(total(z == z))
        root = math.exp(min(numbers[trace.LOG_DENSITY] + (nis / 2 if nis == nis else 0.0), 700.0))
        if math.isnan(scores[firsts[1] + k, 0]) and not outlier:  # It was spent on the start.
            nis, root, count = math.nan, 1.0, 0.0
        stale, jump = numbers[trace.STALE] > 0, numbers[trace.JUMP] > 0
        scatter, local = mean_variance(m, R), numbers[trace.LOCAL_VARIANCE]
        judged = Judged(scatter, numbers[trace.DRIFT], local, nis, root, outlier, stale or jump)
        # A fix that is only half believed can leave the estimate far from it.
        left = squared(z - to_position @ x) > _FAR**2 * scatter * len(m)
        outlier |= left and numbers[trace.OUTLIER] > _DOUBTED
        fix = mean_variance(m, load(Rs, k, m, m)), load(zs, k, m, ONE), used
        x, P, ignored = finished(m, state[1], k, to_position, to_velocity, judged, *fix, x, P)

        store(out.x, k, x)
        store(out.P, k, P)
        out.score[k, 0], out.score[k, 1], out.score[k, 2] = nis, root, count
        out.flags[k, 0], out.flags[k, 1], out.flags[k, 2] = outlier or ignored, stale, jump
        _maneuver(len(m), found, k, squared(to_velocity @ x) > 0, out.maneuver[k])


@inline
def _maneuver(m: int, found: Trace, k: int, moving: bool, out: Array) -> None:
    """For forecasts: the acceleration to carry on, its variance, and the jerk to expect."""
    x, P, leaning = found.x[k], found.P[k], found.leaning[k]
    v, a = complex(x[1], x[3]), complex(x[2 * m], x[2 * m + 1])
    square = x[1] ** 2 + x[3] ** 2
    heading = v / math.sqrt(square) if square else 1 + 0j
    own, known = a * heading.conjugate(), square / (square + P[1, 1] + P[3, 3] + 1e-300)
    along = own.real * (leaning[trace.ALONG, 0] - leaning[trace.ALONG, 1]) ** _SURE_POWER
    a = heading * complex(along, own.imag * known) * moving
    out[0], out[1] = a.real, a.imag
    if m > 2:
        out[2] = x[-1] * (leaning[trace.UP, 0] - leaning[trace.UP, 1]) ** _SURE_POWER * moving
    out[m], out[m + 1] = (
        (P[2 * m, 2 * m] + P[2 * m + 1, 2 * m + 1]) / 2,
        found.numbers[k, trace.FUTURE],
    )
