"""Predicting a position that goes on with its maneuver, and may begin another.

A maneuver ends, so its rate fades. A turn has about one radian still to go, whatever its rate,
which suits a car's corner and an airliner's turn alike.
"""

import cmath
import math

import numpy as np

from trackkit._base.types import Array, Size
from trackkit._motion.states import position_and_velocity
from trackkit.kernels import inline, kernel, load, size, store

_REMAINING_ANGLE = 1.0  # In radians.
_REMAINING_GAIN = 0.2  # Of the speed;
_LEAST_STEPS = 1.5  # but a change lasts for so many usual steps.
_PRESENT = 0.8  # The share of the acceleration's error that carries on, as it fades.
_TO_COME = 0.1  # The share of the expected jerk that counts. Most stretches have none, a few much.
# Gauss's rule on the interval from 0 to 1, and then its end with no weight.
_NODES, _GAUSS = np.polynomial.legendre.leggauss(8)
_SHARES, _WEIGHTS = (*((_NODES + 1) / 2).tolist(), 1.0), (*(_GAUSS / 2).tolist(), 0.0)


def turn_rate(x: Array, maneuver: Array) -> Array:
    """In radians a second, from the first axis towards the second."""
    v = x[:, 1] + 1j * x[:, 3]
    return ((maneuver[:, 0] + 1j * maneuver[:, 1]) * v.conj()).imag / (abs(v) ** 2 + 1e-300)


def carried_on(
    x: Array, P: Array, maneuver: Array, seconds: Array, q: Array, usual_step: float
) -> tuple[Array, Array]:
    """Each state of constant velocity, so many `seconds` on. Either may be one for all.

    A row of `maneuver` has the acceleration, its variance on one axis, and the density of the jerk
    to expect. `q` is each axis's white acceleration.
    """
    count, n = len(x) if len(seconds) == 1 else len(seconds), x.shape[1]
    states, covariances = np.empty((count, n)), np.empty((count, n, n))
    given = np.ascontiguousarray(x), np.ascontiguousarray(P), maneuver, seconds, q
    _carry_on(size(n // 2), *given, float(usual_step), states, covariances)
    return states, covariances


@kernel
def _carry_on(
    m: Size,
    xs: Array,
    Ps: Array,
    maneuvers: Array,
    seconds: Array,
    q: Array,
    usual_step: float,
    states: Array,
    covariances: Array,
) -> None:
    n = m + m
    p, v = position_and_velocity(n, m)
    for k in range(len(states)):
        i, T = min(k, len(xs) - 1), seconds[min(k, len(seconds) - 1)]
        _move(len(m), xs[i], maneuvers[i], T, usual_step, states[k])
        F = p.mT @ (p + v * T) + v.mT @ v
        store(covariances, k, F @ load(Ps, i, n, n) @ F.mT)
        variance, jerk = _PRESENT * maneuvers[i, len(m)], _TO_COME * maneuvers[i, len(m) + 1]
        for axis in range(len(m)):
            P = covariances[k, 2 * axis : 2 * axis + 2, 2 * axis : 2 * axis + 2]
            both = variance * T**3 / 2 + jerk * T**4 / 8 + q[axis] * T**2 / 2
            P[0, 0] += variance * T**4 / 4 + jerk * T**5 / 20 + q[axis] * T**3 / 3
            P[0, 1], P[1, 0] = P[0, 1] + both, P[1, 0] + both
            P[1, 1] += variance * T**2 + jerk * T**3 / 3 + q[axis] * T


@inline
def _move(m: int, x: Array, maneuver: Array, T: float, usual_step: float, out: Array) -> None:
    """The position is the integral of the velocity, by Gauss's rule."""
    v, a = complex(x[1], x[3]), complex(maneuver[0], maneuver[1])
    speed, climb, lift = abs(v), x[2 * m - 1] * (m > 2), maneuver[2] * (m > 2)
    heading, whole = v / speed if speed else 1 + 0j, math.hypot(speed, climb)
    rate, gain = (a * v.conjugate()).imag / (speed**2 + 1e-300), (a * heading.conjugate()).real
    out[::2] = 0.0
    for node in range(len(_SHARES)):
        t = T * _SHARES[node]
        angle = _faded(rate, _REMAINING_ANGLE / (abs(rate) + 1e-100), t)
        level = max(speed + _faded(gain, _lasting(gain, whole, usual_step), t), 0.0)
        velocity = level * heading * cmath.exp(1j * angle)
        out[1], out[3] = velocity.real, velocity.imag
        if m > 2:
            out[5] = climb + _faded(lift, _lasting(lift, whole, usual_step), t)
        for axis in range(m):
            out[2 * axis] += out[2 * axis + 1] * _WEIGHTS[node] * T
    for axis in range(m):
        out[2 * axis] += x[2 * axis]


@inline
def _faded(change: float, lasting: float, t: float) -> float:
    return change * lasting * -math.expm1(-t / lasting)


@inline
def _lasting(change: float, speed: float, usual_step: float) -> float:
    return max(_REMAINING_GAIN * speed / (abs(change) + 1e-100), _LEAST_STEPS * usual_step)
