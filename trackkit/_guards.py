"""The filter's defences against outliers, stale fixes, poor time stamps and gaps."""

import math
from typing import NamedTuple

from trackkit._types import Matrix, Size
from trackkit.kernels import (
    eye,
    inline,
    peak,
    where,
    whitener,
)

# More wild samples in a row than this are a change in the target, not in the sensor.
PATIENCE = 2

# A repeated position is stale when the squared speed is this many times its variance, and
# stays so, as that variance grows, down to the second.
_MOVING, _STILL_MOVING = 16.0, 1.0

# A time stamp's error counts as at most √_ORDINARY deviations, while a deviation stays below
# _LATEST times the jitter plus two steps.
_ORDINARY, _LATEST = 4.0, 10.0

# The heading may be off by so many radians. A thinner error ellipse would cross the prediction's
# far from both, and throw the estimate there.
_ASTRAY = 0.14


class Guards(NamedTuple):
    """The filter's defences against real sensors; the defaults switch them off."""

    gate: float = math.inf  # The NIS above which a sample is an outlier.
    jitter: float = 0.0  # The standard deviation of the time stamps, in seconds.
    stale: bool = False  # Whether a moving target's repeated position is ignored.
    gap: float = math.inf  # A step in which the target may have done anything.


@inline
def with_jitter(
    m: Size, R: Matrix, HPH: Matrix, error: Matrix, velocity: Matrix, jitter: float, step: float
) -> Matrix:
    """R plus the error along the track that a wrong time stamp causes.

    Such errors have long tails, so a large one is given the variance that makes it ordinary.
    """
    along = velocity @ velocity.mT + eye(m) * peak(velocity.mT @ velocity) * _ASTRAY**2
    W = whitener(HPH + R + (jitter * jitter) * along)
    direction = W @ velocity
    weight = direction.mT @ direction + 1e-300
    late = direction.mT @ (W @ error) / weight
    excess = late * late / _ORDINARY - 1.0 / weight
    most = (_LATEST * jitter + (2 * step if step > 0 else 0.0)) ** 2
    return R + (jitter * jitter + where(excess, where(excess > most, most, excess), 0.0)) * along


@inline
def is_stale(velocity: Matrix, covariance: Matrix, was_stale: bool) -> bool:
    """Whether a target whose position has just been repeated is known to be moving."""
    speed = whitener(covariance) @ velocity
    return peak(speed.mT @ speed) > (_STILL_MOVING if was_stale else _MOVING)


@inline
def growth(W: Matrix, innovation: Matrix, previous: Matrix) -> float:
    """The NIS of the change in the innovation, which is small while a maneuver builds up."""
    change = W @ (innovation - previous)
    return peak(change.mT @ change)


@inline
def within_reach(innovation: Matrix, coasted: Matrix) -> bool:
    """Whether the target could have got there by turning round, and going twice as fast."""
    return peak(innovation.mT @ innovation) < 9 * peak(coasted.mT @ coasted)
