"""Predicting a position that goes on with its maneuver, and may begin another.

A maneuver ends, so its rate fades. A turn has about one radian still to go, whatever its rate,
which suits a car's corner and an airliner's turn alike.
"""

import numpy as np

from trackkit._base.types import Array

_REMAINING_ANGLE = 1.0  # In radians.
_REMAINING_GAIN, _LEAST_STEPS = (
    0.2,
    1.5,
)  # Of the speed; but a change lasts for so many usual steps.
_PRESENT = 0.8  # The share of the acceleration's error that carries on, as it fades.
_TO_COME = 0.1  # The share of the expected jerk that counts. Most stretches have none, a few much.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


def turn_rate(x: Array, maneuver: Array) -> Array:
    """In radians a second, from the first axis towards the second."""
    v = x[:, 1] + 1j * x[:, 3]
    return ((maneuver[:, 0] + 1j * maneuver[:, 1]) * v.conj()).imag / (abs(v) ** 2 + 1e-300)


def carried_on(
    x: Array, P: Array, maneuver: Array, seconds: Array, q: Array, usual_step: float
) -> tuple[Array, Array]:
    """Each state of constant velocity so many `seconds` on; or one state, at each of those times.

    A row of `maneuver` has the acceleration, its variance on one axis, and the density of the jerk
    to expect. `q` is each axis's white acceleration.
    """
    m, T = x.shape[1] // 2, seconds[:, None]
    v, a = x[:, 1:2] + 1j * x[:, 3:4], maneuver[:, :1] + 1j * maneuver[:, 1:2]
    speed, heading, rate = abs(v), np.exp(1j * np.angle(v)), turn_rate(x, maneuver)[:, None]
    gain, whole = (a * heading.conj()).real, np.linalg.norm(x[:, 1::2], axis=1, keepdims=True)

    def faded(change: Array, lasting: Array, t: Array) -> Array:
        return change * lasting * -np.expm1(-t / lasting)

    def lasting(change: Array) -> Array:
        return np.maximum(
            _REMAINING_GAIN * whole / (abs(change) + 1e-100), _LEAST_STEPS * usual_step
        )

    t = T * np.r_[(_NODES + 1) / 2, 1.0]
    angle = faded(rate, _REMAINING_ANGLE / (abs(rate) + 1e-100), t)
    level = np.maximum(speed + faded(gain, lasting(gain), t), 0) * heading * np.exp(1j * angle)
    velocities = [level.real, level.imag]
    if m == 3:
        velocities.append(x[:, 5:6] + faded(maneuver[:, 2:3], lasting(maneuver[:, 2:3]), t))
    states = np.empty((len(T), 2 * m))
    for axis, velocity in enumerate(velocities):
        states[:, 2 * axis] = x[:, 2 * axis] + velocity[:, :-1] @ _WEIGHTS * seconds / 2
        states[:, 2 * axis + 1] = velocity[:, -1]

    def each_axis(a: Array, b: Array, c: Array, d: Array, scale: Array | float = 1.0) -> Array:
        block = np.stack(np.broadcast_arrays(a, b, c, d), axis=-1).reshape(-1, 2, 2)
        return np.einsum("ab,kij->kaibj", np.eye(m) * scale, block).reshape(-1, 2 * m, 2 * m)

    T, one = seconds, np.ones(1)
    F, variance, jerk = (
        each_axis(one, T, 0 * one, one),
        _PRESENT * maneuver[:, m],
        _TO_COME * maneuver[:, m + 1],
    )
    both = variance * T**3 / 2 + jerk * T**4 / 8
    maneuvers = each_axis(
        variance * T**4 / 4 + jerk * T**5 / 20, both, both, variance * T**2 + jerk * T**3 / 3
    )
    return states, F @ P @ F.mT + maneuvers + each_axis(T**3 / 3, T**2 / 2, T**2 / 2, T, q)
