"""The motion of a target whose acceleration turns with it.

The state has a position and a velocity on each axis in turn, and then the accelerations. A steady
turn is linear once its rate is taken from the present estimate: the acceleration rotates at that
rate about the vertical, and the velocity and the position are its integrals.
"""

import cmath

from trackkit._base.types import Matrix, Size
from trackkit._motion.states import position_and_velocity
from trackkit.kernels import ONE, eye, inline, peak, row
from trackkit.kernels._algebra import selection

POSITION, VELOCITY, ACCELERATION = range(3)
_SHARPEST = 1.5  # Radians in a usual step. A sharper turn cannot be told from its samples.


@inline
def picks(n: Size, m: Size) -> tuple[Matrix, Matrix, Matrix]:
    """The maps from the state to its position, its velocity and its acceleration."""
    to_position, to_velocity = position_and_velocity(n, m)
    return to_position, to_velocity, selection(m, n, m + m, ONE)


@inline
def identity(n: Size) -> Matrix:
    """One whose zeros are known."""
    return selection(n, n, (), ONE)


@inline
def number(A: Matrix, i: int) -> float:
    """Item `i` of a column."""
    return peak(row(A, i))


@inline
def squared(v: Matrix) -> float:
    return peak(v.mT @ v)


@inline
def quarter_turn(m: Size) -> Matrix:
    """To the left, in the plane of the first two axes. It sends any third axis to zero."""
    first, second = row(eye(m), 0), row(eye(m), 1)
    return second.mT @ first - first.mT @ second


@inline
def turn_rate(n: Size, m: Size, x: Matrix, P: Matrix, usual_step: float) -> float:
    """In radians a second to the left. It shrinks to zero where the heading is uncertain."""
    to_velocity, left = picks(n, m)[VELOCITY], quarter_turn(m)
    across = left @ (to_velocity @ x)
    spread = left @ to_velocity @ P @ to_velocity.mT @ left.mT
    level = squared(across) + number(row(spread, 0).mT, 0) + number(row(spread, 1).mT, 1)
    rate = peak(across.mT @ (picks(n, m)[ACCELERATION] @ x)) / (level + 1e-300)
    return min(max(rate, -_SHARPEST / usual_step), _SHARPEST / usual_step)


@inline
def _integrals(rate: complex, step: float) -> tuple[complex, complex, complex]:
    """exp(rate·step), and its first and second integrals over the step."""
    s = rate * step
    second = (cmath.exp(s) - 1 - s) / (s * s) if abs(s) > 1e-3 else 0.5 + s / 6 + s * s / 24
    first = 1 + s * second
    return 1 + s * first, first * step, second * step * step


@inline
def steady_transition(n: Size, m: Size, step: float) -> Matrix:
    """F for constant velocity, which sets the acceleration to zero."""
    p, v = picks(n, m)[:2]
    return p.mT @ (p + v * step) + v.mT @ v


@inline
def driven_part(n: Size, m: Size, step: float, rate: float, fade: float) -> Matrix:
    """What an acceleration adds to that F, as it turns at `rate` and fades at `fade` a second."""
    p, v, a = picks(n, m)
    level, upright = _integrals(complex(-fade, rate), step), _integrals(complex(-fade, 0.0), step)
    columns = p.mT @ _turned(m, level[2], upright[2]) + v.mT @ _turned(m, level[1], upright[1])
    return (columns + a.mT @ _turned(m, level[0], upright[0])) @ a


@inline
def _turned(m: Size, level: complex, upright: complex) -> Matrix:
    """The matrix that multiplies by `level` in the plane, and by `upright` along any third axis."""
    left = quarter_turn(m)
    plane = left @ left.mT
    return plane * level.real + left * level.imag + (eye(m) - plane) * upright.real


@inline
def white_noise(n: Size, m: Size, step: float, shape: Matrix) -> Matrix:
    """Q for a white acceleration whose density is `shape` (m, m)."""
    p, v = picks(n, m)[:2]
    middle = p * (step / 2) + v
    return middle.mT @ shape @ middle * step + p.mT @ shape @ p * (step**3 / 12)


@inline
def jerk_noise(n: Size, m: Size, step: float, shape: Matrix) -> Matrix:
    """Q for a white jerk whose density is `shape`, as a sum over its Legendre polynomials."""
    p, v, a = picks(n, m)
    mean, slope = p * (step * step / 6) + v * (step / 2) + a, p * (step / 2) + v
    Q = mean.mT @ shape @ mean * step + slope.mT @ shape @ slope * (step**3 / 12)
    return Q + p.mT @ shape @ p * (step**5 / 720)
