"""The disturbance smoother, which also says how large each component of the noise was.

The state has a position, a velocity and a fading acceleration on each axis. The noise is a sum of
the components named below, each with a variance of its own at every sample. One backward pass gives
de Jong's u, D, r and N. A component that adds C to R then has the squared size uᵀCu and the degrees
of freedom tr(CD), and one that adds C to Q has rᵀCr and tr(CN). The size equals the degrees of
freedom, on average, where the component's variance is right.

P. de Jong, "Smoothing and Interpolation with the State-Space Model", 1989.
"""

import math
from typing import NamedTuple

import numpy as np

from trackkit._base.types import Array, Matrix, Size
from trackkit._filter.steps import blank_missing, predict, update_joseph
from trackkit._motion.continuous import Continuous
from trackkit._motion.motion import Prior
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
    size,
    store,
    symmetric,
    total,
    where,
    whitener,
    zeros,
)
from trackkit.kernels._algebra import selection

# The sensor's scatter, its time stamps and its reported velocity; its drift; white acceleration,
# white jerk, and a leap to another velocity.
SCATTER, TIMING, REPORT, DRIFT, ACCELERATION, JERK, LEAP = range(7)
COMPONENTS = 7

_FADING = 5.0  # The acceleration lasts for about this many usual steps.
_ALONG = 0.3  # A vehicle's noise along its path, as a share of that across.

_COMPILES = "the model of the sensor's errors"


class Fixes(NamedTuple):
    """What a pass is given."""

    steps: Array  # (N,)
    z: Array  # (N, m)
    shape: Array  # (N, m, m): R, and the drift's step, for a variance of 1.
    velocity: Array  # (N, m), as reported; NaN where it was not.
    settled: Array  # (N,): how many usual steps of drift each step holds.
    steered: Array  # (N,): from 0 to 1, how far the step follows the path's own turn.


class Pass(NamedTuple):
    """What a pass finds, with the state as m positions, m velocities and m accelerations."""

    x: Array
    P: Array
    size: Array  # (N, COMPONENTS)
    freedom: Array  # (N, COMPONENTS)
    scatter: Array  # (N, m): the smoothed scatter, divided by its variance.
    drift: Array  # (N, m): the smoothed steps of the drift.
    score: Array  # (N, 2): the forward filter's NIS and the determinant of its whitener.


class Disturbances:
    """Passes over one record. Each overwrites the last."""

    def __init__(
        self, fixes: Fixes, usual_step: float, spread: float, prior: Prior | None = None
    ) -> None:
        """The start is vague: far wider than `spread` about the first fix.

        A `prior`, on the states of constant velocity, narrows the start.
        """
        N, m = fixes.z.shape
        n, self.fixes = 3 * m, fixes
        steps = fixes.steps[-1:] if (fixes.steps[1:] == fixes.steps[-1]).all() else fixes.steps
        A = np.eye(3, k=1) - np.diag([0, 0, 1 / (_FADING * usual_step)])
        F, jerk = Continuous(A, np.diag([0.0, 0, 1])).over(steps)
        self._axis = F, Continuous(A, np.diag([0.0, 1, 0])).over(steps)[1], jerk
        start = np.zeros((1, n))
        start[0, :m] = [np.append(axis[~np.isnan(axis)], 0.0)[0] for axis in fixes.z.T]
        scales = np.repeat(spread * np.array([1e3, 30 / usual_step, 0.1 / usual_step**2]), m)
        P = np.diag(scales**2)
        if prior is not None and prior.B is None:
            H = np.eye(n)[np.arange(2 * m).reshape(2, m).T.ravel()]
            K = np.linalg.solve(H @ P @ H.T + prior.P, H @ P).T
            start += K @ (prior.x - H @ start[0])
            P = (np.eye(n) - K @ H) @ P @ (np.eye(n) - K @ H).T + K @ prior.P @ K.T
        self._start = start, P[None]
        self._work = tuple(
            np.empty((N, *shape)) for shape in ((n, n), (m, m), (2, n, m), (2, m, m), (2, m))
        )
        shapes = (n,), (n, n), (COMPONENTS,), (COMPONENTS,), (m,), (m,), (2,)
        self.found = Pass(*(np.zeros((N, *shape)) for shape in shapes))

    def run(self, variances: Array, velocity: Array, velocity_variance: Array, turn: Array) -> Pass:
        """One pass, for the components' `variances` (N, COMPONENTS).

        The path so far has this `velocity`, with the variance `velocity_variance`, and makes this
        `turn` in each step.
        """
        m = self.fixes.z.shape[1]
        work = self._work[:2] + tuple(a.reshape(-1, *a.shape[2:]) for a in self._work[2:])
        about = np.ascontiguousarray(velocity), velocity_variance, turn
        given = tuple(self.fixes), self._axis, self._start, variances, about
        _smooth(size(3 * m), size(m), *given, work, tuple(self.found))
        return self.found


_THREE = size(3)


@inline
def _picks(n: Size, m: Size) -> tuple[Matrix, Matrix, Matrix]:
    """The maps from the state to its position, its velocity and its acceleration."""
    return selection(m, n, (), ONE), selection(m, n, m, ONE), selection(m, n, m + m, ONE)


@inline
def _spread_over(n: Size, m: Size, axis: Matrix, across: Matrix) -> Matrix:
    """The Kronecker product of a matrix for one axis and one between the axes."""
    (p, v, a), ones = _picks(n, m), zeros(m, ONE) + 1.0
    orders = p.mT @ ones @ selection(ONE, _THREE, (), ONE) + v.mT @ ones @ selection(
        ONE, _THREE, ONE, ONE
    )
    orders, axes = orders + a.mT @ ones @ selection(ONE, _THREE, (0, 0), ONE), p + v + a
    return (orders @ axis @ orders.mT) * (axes.mT @ across @ axes)


@inline
def _turning(n: Size, m: Size, step: float, turn: float) -> Matrix:
    """What a steady `turn` over the step adds to F, in the plane of the first two axes."""
    first, second = row(eye(m), 0), row(eye(m), 1)
    plane, left = first.mT @ first + second.mT @ second, second.mT @ first - first.mT @ second
    sin, versine = math.sin(turn), 1 - math.cos(turn)
    moved = (plane * (sin / turn - 1) + left * (versine / turn)) * step
    to_position, to_velocity = _picks(n, m)[:2]
    return (to_position.mT @ moved + to_velocity.mT @ (left * sin - plane * versine)) @ to_velocity


@inline
def _timing(m: Size, velocity: Array, velocity_variance: Array, k: int) -> Matrix:
    v = load(velocity, k, m, ONE)
    return v @ v.mT + eye(m) * velocity_variance[k]


@inline
def _note(
    out: Pass, k: int, component: int, variance: float, C: Matrix, r: Matrix, N: Matrix
) -> None:
    out.size[k, component] = variance * peak(r.mT @ C @ r)
    out.freedom[k, component] = max(variance * peak(total(C * N)), 0.0)


@kernel
def _smooth(
    n: Size,
    m: Size,
    record: tuple[Array, ...],
    axis: tuple[Array, ...],
    start: tuple[Array, ...],
    variances: Array,
    about: tuple[Array, ...],
    work: tuple[Array, ...],
    found: tuple[Array, ...],
) -> None:
    fixes, out, (velocity, velocity_variance, turn) = Fixes(*record), Pass(*found), about
    Fs, shapes, Ks, Ws, whites = work
    to_position, to_velocity = _picks(n, m)[:2]
    x, P = load(start[0], 0, n, ONE), load(start[1], 0, n, n)
    for k in range(len(fixes.z)):
        F, shape, v = eye(n), load(fixes.shape, k, m, m), variances[k]
        heading = _timing(m, velocity, velocity_variance, max(k - 1, 0)) + _timing(
            m, velocity, velocity_variance, k
        )
        across = eye(m) - heading * (
            (1 - _ALONG) * fixes.steered[k] / peak(total(diagonal(heading)))
        )
        if fixes.steps[k] > 0:
            F = _spread_over(n, m, load(axis[0], k, _THREE, _THREE), eye(m))
            if turn[k]:
                F = F + _turning(n, m, fixes.steps[k], turn[k])
            white, jerk = load(axis[1], k, _THREE, _THREE), load(axis[2], k, _THREE, _THREE)
            Q = _spread_over(n, m, white * (v[ACCELERATION] + v[LEAP]) + jerk * v[JERK], across)
            x, P = predict(
                x, P, F, Q + to_position.mT @ shape @ to_position * (v[DRIFT] * fixes.settled[k])
            )
        store(Fs, k, F)
        store(shapes, k, across)
        for j in range(2):  # The position, and any velocity.
            z = load(fixes.velocity if j else fixes.z, k, m, ONE)
            if j and not peak(z == z):
                continue
            R = shape * v[SCATTER] + _timing(m, velocity, velocity_variance, k) * v[TIMING]
            H, R = blank_missing(
                m, z == z, to_velocity if j else to_position, eye(m) * v[REPORT] if j else R
            )
            V, error = symmetric(H @ P @ H.mT + R), where(z == z, z - H @ x, 0.0)
            W = whitener(V) * (z == z)
            P, K = update_joseph(P, H, R, V)
            x = x + K @ error
            store(Ks, 2 * k + j, K)
            store(Ws, 2 * k + j, W)
            store(whites, 2 * k + j, W @ error)
            if not j:
                out.score[k, 0] = peak((W @ error).mT @ (W @ error))
                out.score[k, 1] = peak(product(diagonal(W)))
        store(out.x, k, x)
        store(out.P, k, P)

    r, N = zeros(n, ONE), zeros(n, n)
    for k in range(len(fixes.z) - 1, -1, -1):
        P, shape, v = load(out.P, k, n, n), load(fixes.shape, k, m, m), variances[k]
        store(out.x, k, load(out.x, k, n, ONE) + P @ r)
        store(out.P, k, symmetric(P - P @ N @ P))
        out.size[k, REPORT] = out.freedom[k, REPORT] = 0.0
        for j in range(1, -1, -1):
            if j and math.isnan(fixes.velocity[k, 0]):
                continue
            H, K, W = (
                (to_velocity if j else to_position),
                load(Ks, 2 * k + j, n, m),
                load(Ws, 2 * k + j, m, m),
            )
            NK = N @ K
            u, D = (
                W.mT @ load(whites, 2 * k + j, m, ONE) - K.mT @ r,
                symmetric(W.mT @ W + K.mT @ NK),
            )
            r, N = r + H.mT @ u, symmetric(N + H.mT @ (D @ H - NK.mT) - NK @ H)
            _note(
                out,
                k,
                REPORT if j else SCATTER,
                v[REPORT if j else SCATTER],
                eye(m) if j else shape,
                u,
                D,
            )
            if not j:
                store(out.scatter, k, shape @ u)
                _note(out, k, TIMING, v[TIMING], _timing(m, velocity, velocity_variance, k), u, D)

        moved, across = fixes.steps[k] > 0, load(shapes, k, m, m)
        drift = v[DRIFT] * fixes.settled[k]
        _note(out, k, DRIFT, drift, shape, to_position @ r, to_position @ N @ to_position.mT)
        store(out.drift, k, shape @ (to_position @ r) * drift)
        white, jerk = load(axis[1], k, _THREE, _THREE), load(axis[2], k, _THREE, _THREE)
        _note(out, k, JERK, v[JERK] * moved, _spread_over(n, m, jerk, across), r, N)
        _note(out, k, LEAP, 1.0 * moved, _spread_over(n, m, white, across), r, N)
        for sums in (out.size[k], out.freedom[k]):  # A leap has the shape of a white acceleration.
            sums[ACCELERATION], sums[LEAP] = sums[LEAP] * v[ACCELERATION], sums[LEAP] * v[LEAP]
        F = load(Fs, k, n, n)
        r, N = F.mT @ r, symmetric(F.mT @ N @ F)
