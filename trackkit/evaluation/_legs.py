"""The path that a scenario's legs make."""

import numpy as np

from trackkit._base.types import Array
from trackkit.evaluation._scenario import Truth


def follow_legs(truth: Truth, t: Array) -> tuple[Array, Array, Array]:
    """The position and the sensor's bias at each time, and the leg that it falls in."""

    def vector(values: list[float] | None) -> Array:
        return np.array(values or [0.0] * truth.axes)

    starts = np.cumsum([0.0] + [leg.duration for leg in truth.legs[:-1]])
    which = np.searchsorted(starts, t + 1e-9 * truth.dt, side="right") - 1
    positions, biases = np.empty((2, len(t), truth.axes))
    x, v, bias = vector(truth.position), vector(truth.velocity), vector(None)
    course = np.eye(truth.axes)[0]
    for i, leg in enumerate(truth.legs):
        x, v = x + vector(leg.position_step), v + vector(leg.velocity_step)
        course = v / np.linalg.norm(v) if v.any() else course
        a = (
            vector(leg.acceleration)
            if leg.speed is None
            else (leg.speed * course - v) / leg.duration
        )
        biases[which == i] = bias = bias + vector(leg.bias_step)
        s = np.append(t[which == i] - starts[i], leg.duration)[:, None]
        path = x + v * s + a * s**2 / 2
        v = v + a * leg.duration if leg.speed is None else leg.speed * course
        if leg.turn_rate:
            spin, heading = 1j * np.radians(leg.turn_rate), complex(*v[:2])
            arc, heading = (
                heading * np.expm1(spin * s) / spin,
                heading * np.exp(spin * leg.duration),
            )
            path[:, :2], v[:2] = (
                x[:2] + np.hstack([arc.real, arc.imag]),
                (heading.real, heading.imag),
            )
        positions[which == i], x = path[:-1], path[-1]
    return positions, biases, which


def motions_of(truth: Truth, t: Array) -> Array:
    """(N, 6): the velocity and the position in three axes."""
    moment = 1e-4 * truth.dt
    now, soon = (follow_legs(truth, times)[0] for times in (t, t + moment))
    return (
        np.pad([(soon - now) / moment, now], ((0, 0), (0, 0), (0, 3 - truth.axes)))
        .swapaxes(0, 1)
        .reshape(-1, 6)
    )
