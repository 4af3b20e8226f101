"""The filter that scores a chain of detections. It runs forwards or backwards in time.

A target is in one of a few modes, from still to swerving, weighed as interacting multiple models.
In each mode and on each axis the velocity is an Ornstein-Uhlenbeck process. That is stationary, so
the model is the same in reversed time, and the filters of two chains can meet in the gap between
them. With p₀ the prior of a new track, their joint likelihood over that of the two apart is

    ∫ p(x | head) p(x | tail) / p₀(x) dx.

The axes are filtered separately, which makes a step cheap enough to try every likely link.

Fraser and Potter, "The Optimum Linear Smoother as a Combination of Two Optimum Linear Filters",
1969.
"""

import math
from typing import NamedTuple

import numpy as np

from trackkit._base.types import Array
from trackkit.kernels import inline

MODES = 5
STILL, AGILE, SWERVING = 0, 3, 4
X, V, XX, XV, VV = range(5)  # On one axis: the position, the velocity and their covariance.
_DECAY, _CARRY = X, V  # The places of the transition in `Modes.step`, beside its noise.
_TINY, _FAR = 1e-200, 400.0  # A density and an NIS that keep all products clear of underflow.


class Modes(NamedTuple):
    share: Array  # (MODES,): of a target's time.
    noise: Array  # (MODES,): a factor on the sensor's variance.
    rate: Array  # (MODES,): at which the velocity is forgotten, a second.
    flow: Array  # (MODES, axes): the mean velocity,
    spread: Array  # and its variance.
    drift: Array  # (MODES, axes): the position's own diffusion, a second.
    dwell: float  # The seconds for which a mode lasts.
    step: Array  # (MODES + 1, 5): the last transition, for a spread of 1, and then its interval.


class States(NamedTuple):
    """A row for each detection, given its chain up to there, and two rows to work in."""

    x: Array  # (rows, MODES, axes, 5)
    weight: Array  # (rows, MODES)
    score: Array  # The chain's log-likelihood ratio against clutter, so far.

    @staticmethod
    def blank(count: int, axes: int) -> "States":
        rows = count + 2
        return States(np.zeros((rows, MODES, axes, 5)), np.zeros((rows, MODES)), np.zeros(rows))


@inline
def begin(modes: Modes, states: States, z: Array, R: Array, j: int) -> None:
    """Start a chain at detection j."""
    x = states.x
    for m in range(MODES):
        states.weight[j, m] = modes.share[m]
        for a in range(z.shape[1]):
            x[j, m, a, X], x[j, m, a, V], x[j, m, a, XV] = z[j, a], modes.flow[m, a], 0.0
            x[j, m, a, XX], x[j, m, a, VV] = R[j, a] * modes.noise[m], modes.spread[m, a]


@inline
def _discretise(modes: Modes, dt: float) -> None:
    step = modes.step
    step[MODES, 0] = dt
    for m in range(MODES):
        time = math.copysign(1 / modes.rate[m], dt)
        u = dt / time
        lost = -math.expm1(-u)
        step[m, _DECAY], step[m, _CARRY] = 1 - lost, lost * time
        step[m, XX] = (2 * (u - lost) - lost**2 if u > 1e-3 else 2 / 3 * u**3) * time**2
        step[m, XV], step[m, VV] = lost**2 * time, lost * (2 - lost)


@inline
def predict(modes: Modes, states: States, i: int, dt: float, out: int) -> None:
    """Mix the modes of row i, and move them on by `dt`, which is negative in reversed time."""
    x, weight, step = states.x, states.weight, modes.step
    if dt != step[MODES, 0]:
        _discretise(modes, dt)
    leaving = abs(dt) / (abs(dt) + modes.dwell) + 1e-6
    for m in range(MODES):
        weight[out, m] = (1 - leaving) * weight[i, m] + leaving * modes.share[m]
    for a in range(x.shape[2]):
        p0, v0, pp0, pv0, vv0 = pooled(states, i, a)
        for m in range(MODES):
            new = leaving * modes.share[m] / weight[out, m]
            own, dp, dv = 1 - new, p0 - x[i, m, a, X], v0 - x[i, m, a, V]
            pp = own * (x[i, m, a, XX] + new * dp * dp) + new * pp0
            pv = own * (x[i, m, a, XV] + new * dp * dv) + new * pv0
            vv = own * (x[i, m, a, VV] + new * dv * dv) + new * vv0
            decay, carry = step[m, _DECAY], step[m, _CARRY]
            flow, spread = modes.flow[m, a], modes.spread[m, a]
            v = x[i, m, a, V] + new * dv - flow
            x[out, m, a, X] = x[i, m, a, X] + new * dp + flow * dt + carry * v
            x[out, m, a, V] = flow + decay * v
            pp += carry * (2 * pv + carry * vv) + modes.drift[m, a] * abs(dt)
            x[out, m, a, XX] = pp + spread * step[m, XX]
            x[out, m, a, XV] = decay * (pv + carry * vv) + spread * step[m, XV]
            x[out, m, a, VV] = decay * decay * vv + spread * step[m, VV]


@inline
def pooled(states: States, i: int, a: int) -> tuple[float, float, float, float, float]:
    """The moments of row i on one axis, over all modes."""
    x, p, v, pp, pv, vv = states.x, 0.0, 0.0, 0.0, 0.0, 0.0
    for m in range(MODES):
        p += states.weight[i, m] * x[i, m, a, X]
        v += states.weight[i, m] * x[i, m, a, V]
    for m in range(MODES):
        w, dp, dv = states.weight[i, m], x[i, m, a, X] - p, x[i, m, a, V] - v
        pp += w * (x[i, m, a, XX] + dp * dp)
        pv += w * (x[i, m, a, XV] + dp * dv)
        vv += w * (x[i, m, a, VV] + dv * dv)
    return p, v, pp, pv, vv


@inline
def update(modes: Modes, states: States, i: int, z: Array, R: Array, j: int, out: int) -> float:
    """Correct the prediction in row i by detection j. Returns the detection's log density."""
    x, total = states.x, 0.0
    for m in range(MODES):
        nis, precision = 0.0, 1.0
        for a in range(z.shape[1]):
            pp, pv, r = x[i, m, a, XX], x[i, m, a, XV], R[j, a] * modes.noise[m]
            inverse, innovation = 1 / (pp + r), z[j, a] - x[i, m, a, X]
            nis, precision = nis + innovation**2 * inverse, precision * inverse / math.tau
            x[out, m, a, X] = x[i, m, a, X] + pp * inverse * innovation
            x[out, m, a, V] = x[i, m, a, V] + pv * inverse * innovation
            x[out, m, a, XX], x[out, m, a, XV] = pp * r * inverse, pv * r * inverse
            x[out, m, a, VV] = x[i, m, a, VV] - pv * pv * inverse
        density = math.exp(-min(nis, _FAR) / 2) * math.sqrt(precision)
        states.weight[out, m] = states.weight[i, m] * density + _TINY
        total += states.weight[out, m]
    for m in range(MODES):
        states.weight[out, m] = max(states.weight[out, m] / total, 1e-30)
    return math.log(total)


@inline
def meet(modes: Modes, states: States, i: int, j: int) -> float:
    """The logarithm of the integral above, for a prediction in row i and the tail in row j."""
    x, total = states.x, _TINY
    for m in range(MODES):
        nis, precision = 0.0, 1.0
        for a in range(x.shape[2]):
            pv, vv, spread = x[i, m, a, XV], x[i, m, a, VV], modes.spread[m, a]
            A, B, C = x[i, m, a, XX] + x[j, m, a, XX], pv + x[j, m, a, XV], vv + x[j, m, a, VV]
            dp, dv = x[j, m, a, X] - x[i, m, a, X], x[j, m, a, V] - x[i, m, a, V]
            inverse = 1 / max(A * C - B * B, 1e-12 * A * C)
            nis += (C * dp * dp - 2 * B * dp * dv + A * dv * dv) * inverse
            # Both sides have counted the prior of the velocity, so it is divided out once.
            by_p, by_v = (pv * C - vv * B) * inverse, (vv * A - pv * B) * inverse
            v = x[i, m, a, V] + by_p * dp + by_v * dv - modes.flow[m, a]
            left = 1 / max(spread - (vv - by_p * pv - by_v * vv), spread / 4)
            nis -= v * v * left
            precision *= inverse * spread**2 * left / math.tau
        weight = states.weight[i, m] * states.weight[j, m] / modes.share[m]
        total += weight * math.exp(-min(max(nis, -_FAR), _FAR) / 2) * math.sqrt(precision)
    return math.log(total)
