"""Motion that is quiet until an alarm, and accelerates from then until that has died away.

A filter that is corrected in velocity follows a turn as a row of corners. So the state carries an
acceleration, which is exactly zero until a jump in it is detected. While there is one it wanders,
above all sideways, since it rotates in a turn. Once it has been negligible for a few samples, the
state is conditioned on its being zero.

The step in acceleration is Chang and Dunn's (1979); the rest is ours.
"""

from typing import NamedTuple

from trackkit._base.types import Matrix, Size
from trackkit.kernels import eye, inline, peak, whitener

_WANDER, _TURNING = 0.003, 3.0
_NEGLIGIBLE, CALM_SAMPLES = 4.0, 3  # Its square, in its own variances; and for how long.


class Agility(NamedTuple):
    """`size` is the standard deviation of a step in acceleration; zero where there is none."""

    size: float = 0.0
    usual_step: float = 1.0
    carried: bool = False  # Whether the last states are that acceleration.


@inline
def wander(m: Size, a: Matrix, v: Matrix, step: float, usual_step: float) -> Matrix:
    """The covariance that a step adds to the acceleration `a`, at the velocity `v`."""
    aa, vv, av = peak(a.mT @ a), peak(v.mT @ v) + 1e-300, peak(a.mT @ v)
    # In a turn it changes along the velocity, at the turn's own rate.
    across = max(aa - av * av / vv, 0.0)
    turn = min(across / vv * usual_step**2, 0.3)
    return (eye(m) * (_WANDER * aa) + v @ v.mT * (_TURNING * turn * across / vv)) * (
        step / usual_step
    )


@inline
def is_negligible(a: Matrix, covariance: Matrix) -> bool:
    white = whitener(covariance) @ a
    return peak(white.mT @ white) < _NEGLIGIBLE
