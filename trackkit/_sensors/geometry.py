"""The measurement functions of the built-in readings, and their Jacobians.

With d = target − sensor, u = d/|d|, and v their relative velocity:

    range, arrival   |d|                  u
    bearing          atan2(east, north)   (north, −east)/(east² + north²)
    elevation        asin(up/|d|)         across u, in its vertical plane, over |d|
    range rate       u·v                  (v − (u·v)·u)/|d|, and u in the velocity
    frequency        −c·log(f/f₀), with f/f₀ = (c + u·v_sensor)/(c + u·v_target)

For a frequency, u points to where the target was when the wave left it. That is exact for sound,
and of first order for light. A target's *motion* here is six numbers: its velocity, then its
position. A reading's row of `jacobians` is seven: the gradient in the motion, then the residual.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from trackkit._base.types import Array, Matrix
from trackkit.kernels import ONE, eye, inline, kernel, load, peak, row, size

# LINEAR is a reading whose gradient is given: a coordinate, or a plugin's once linearised.
RANGE, ARRIVAL, BEARING, ELEVATION, RANGE_RATE, FREQUENCY, LINEAR = range(7)
VELOCITY, POSITION, RESIDUAL = slice(0, 3), slice(3, 6), 6
TWO, THREE, SIX = size(2), size(3), size(6)
_DEGREES = 180 / math.pi
_TINY = 1e-9


class Space(NamedTuple):
    """Where the target can be. With two `axes` it stays at `height` over the ground."""

    axes: int = 3
    height: float = 0.0
    curvature_east: float = 0.0  # Of that surface, in the plane that touches the globe.
    curvature_north: float = 0.0
    slowness: float = 0.0  # 1 / wave speed.


class Rays(NamedTuple):
    """Readings as kernels take them.

    `sensor_velocity`, `axes` and `slope` may have one item for all readings.
    """

    code: Array
    value: Array
    sensor_position: Array  # (R, 3)
    sensor_velocity: Array
    axes: Array  # (R, 3, 3): the sensor's east, north and up, as rows.
    slope: Array  # (R, 6): the gradient of a LINEAR reading.


@inline
def surface(space: Space, x: Any, y: Any) -> tuple[Any, Any, Any]:
    """The z of a target whose height is held, and its slopes in x and y."""
    east, north = x * space.curvature_east, y * space.curvature_north
    fall = x * east + y * north
    root = np.sqrt(np.maximum(1 - fall * space.curvature_north, 0.01))
    return space.height - fall / (1 + root), -east / root, -north / root


@inline
def dot(a: Matrix, b: Matrix) -> float:
    return peak(a.mT @ b)


@inline
def _doppler(d: Matrix, v: Matrix, own: Matrix, slowness: float) -> tuple[float, Matrix, Matrix]:
    """The range rate, or with a `slowness` the shift of a wave that takes time to arrive."""
    squeeze, along = 1 - dot(v, v) * slowness**2, dot(d, v) * slowness
    delay = 0.0
    if squeeze > 0.01:
        delay = slowness * (math.sqrt(along * along + squeeze * dot(d, d)) - along) / squeeze
    then = d - v * delay
    distance = math.sqrt(dot(then, then)) + _TINY
    u = then / distance
    leaving, nearing = (max(dot(u, v) * slowness, -0.9), max(dot(u, own) * slowness, -0.9))
    w = v / (1 + leaving) - own / (1 + nearing)
    across = (w - u * dot(u, w)) / distance
    by_position = across - u * (dot(v, across) * slowness / (1 + leaving))
    value = (math.log1p(leaving) - math.log1p(nearing)) / slowness if slowness else dot(u, w)
    return value, by_position, u / (1 + leaving) - by_position * delay


@inline
def _angle(code: int, d: Matrix, axes: Matrix) -> tuple[float, Matrix]:
    east, north, up = row(axes, 0).mT, row(axes, 1).mT, row(axes, 2).mT
    x, y, z = dot(east, d), dot(north, d), dot(up, d)
    level = x * x + y * y + _TINY**2
    if code == BEARING:
        return math.atan2(x, y) * _DEGREES, (east * y - north * x) * (_DEGREES / level)
    ground = math.sqrt(level)
    rising = up * ground - (east * x + north * y) * (z / ground)
    return math.atan2(z, ground) * _DEGREES, rising * (_DEGREES / (level + z * z))


@inline
def write_jacobian(
    rays: Rays, space: Space, j: int, v: Matrix, p: Matrix, jacobians: Array
) -> None:
    """Write the Jacobian and residual of reading `j`, at the velocity `v` and position `p`."""
    code, lift = rays.code[j], eye(THREE)
    if space.axes == 2:
        x, y, up = row(lift, 0), row(lift, 1), row(lift, 2).mT
        z, east, north = surface(space, peak(x @ p), peak(y @ p))
        lift = lift - up @ up.mT + up @ (x * east + y * north)
        v, p = lift @ v, p + up * (z - dot(up, p))
    d, by_velocity = p - load(rays.sensor_position, j, THREE, ONE), v * 0.0
    if code <= ARRIVAL:
        value = math.sqrt(dot(d, d))
        by_position = d / (value + _TINY)
    elif code <= ELEVATION:
        value, by_position = _angle(code, d, load(rays.axes, j, THREE, THREE))
    elif code <= FREQUENCY:
        slowness = space.slowness if code == FREQUENCY else 0.0
        value, by_position, by_velocity = _doppler(
            d, v, load(rays.sensor_velocity, j, THREE, ONE), slowness
        )
    else:
        both = load(rays.slope, j, TWO, THREE)
        by_velocity, by_position = row(both, 0).mT, row(both, 1).mT
        value = dot(by_position, p) + dot(by_velocity, v)
    residual = rays.value[j] - value
    if code == BEARING:
        residual -= 360.0 * math.floor(residual / 360.0 + 0.5)
    by_velocity, by_position = lift.mT @ by_velocity, lift.mT @ by_position
    for i in range(3):
        jacobians[j, i], jacobians[j, 3 + i] = peak(row(by_velocity, i)), peak(row(by_position, i))
    jacobians[j, RESIDUAL] = residual


@kernel
def write_jacobians(
    given: tuple[Array, ...],
    where: tuple[Any, ...],
    motions: Array,
    at: Array,
    lag: Array,
    jacobians: Array,
) -> None:
    """Write each reading j's Jacobian and residual, for the motion `at[j]` of `lag[j]` s before."""
    rays, space = Rays(*given), Space(*where)
    for j in range(len(at)):
        motion = load(motions, at[j], TWO, THREE)
        v = row(motion, 0).mT
        write_jacobian(rays, space, j, v, row(motion, 1).mT + v * lag[j], jacobians)
        for i in range(3):
            jacobians[j, i] += jacobians[j, 3 + i] * lag[j]


@inline
def bend_variance(rays: Rays, j: int, p: Matrix, spread: Matrix, slope: float) -> float:
    """What the curvature of reading `j` adds to its variance, if the motion has this `spread`.

    `spread` is a covariance, and `slope` the reading's squared gradient in the position.
    """
    code, d = rays.code[j], p - load(rays.sensor_position, j, THREE, ONE)
    squared, velocity, position = dot(d, d) + _TINY**2, 0.0, 0.0
    padded = row(eye(SIX), 0).mT * 0.0
    for i in range(3):
        velocity += peak(row(row(spread, i).mT, i))
        position += peak(row(row(spread, 3 + i).mT, 3 + i))
        padded = padded + row(eye(SIX), 3 + i).mT * row(d, i)
    along = dot(padded, spread @ padded) / squared
    across = min(max(position - along, 0.0) / squared, 0.1)  # Beyond that, the series is no guide.
    if code <= ARRIVAL:
        return across * across * squared / 2
    if code <= ELEVATION:
        return slope * across * along
    return across * velocity if code <= FREQUENCY else 0.0
