"""Readings that say nothing of the target: outliers, and stale repeats of the last reading."""

import math
from typing import NamedTuple

from trackkit._base.types import Matrix
from trackkit._sensors.faults import Faults
from trackkit.kernels import diagonal, inline, least, peak, row, whitener

# The verdicts on a reading. RESTARTED: the track begins afresh from it. JUMPED: its position is
# followed as a jump in the sensor. DOUBTED: an outlier that is given a little weight.
USED, OUTLIER, STALE, RESTARTED, JUMPED, DOUBTED = range(6)

# A track is confirmed, and so trusted over a reading, once this many readings have passed the gate.
HITS_TO_CONFIRM = 2
# More rejections in a row than MOST_MISSES are a change in the target, not in the sensor. A sensor
# that can jump is allowed _LONGEST_BURST, unless the misses grow as a maneuver's do.
MOST_MISSES, _LONGEST_BURST = 2, 4

# A repeated position is stale when the squared speed is _MOVING times its variance. As that
# variance grows, further repeats stay stale down to _STILL_MOVING.
_MOVING, _STILL_MOVING = 16.0, 1.0

_REPEAT = 1e-4  # A fix within this share of the noise from the last one repeats it.
_CAUCHY_SCALE = 10.0  # The scale of an outlier, in standard deviations of the innovation.


class Gating(NamedTuple):
    """What the gate remembers from one reading to the next."""

    hits: int
    misses: int
    suspect: int  # The component with the largest normalised innovation at the latest miss.


@inline
def first_within(column: Matrix, share: float) -> int:
    """The first row that reaches this share of the largest."""
    j = 0
    while peak(row(column, j)) < share * peak(column):
        j += 1
    return j


@inline
def _squared(v: Matrix) -> float:
    return peak(v.mT @ v)


@inline
def is_repeat(z: Matrix, held: Matrix, R: Matrix) -> bool:
    return peak(least((z - held) * (z - held) < diagonal(R) * _REPEAT**2)) > 0


@inline
def is_stale(velocity: Matrix, covariance: Matrix, was_stale: bool) -> bool:
    """Whether a target whose position has just been repeated is known to be moving."""
    return _squared(whitener(covariance) @ velocity) > (_STILL_MOVING if was_stale else _MOVING)


@inline
def gated(
    faults: Faults,
    past: Gating,
    present: Matrix,
    innovation: Matrix,
    previous: Matrix,
    rejected: Matrix,
    V: Matrix,
    W: Matrix,
    step: float,
    coasted: Matrix,
) -> tuple[int, Gating]:
    """The verdict on a reading, and the gate's new state.

    `previous` is the last innovation, `rejected` the last that the gate rejected, and `coasted` how
    far the track has coasted.
    """
    hits, misses, suspect = past
    # While a maneuver builds up, the innovation is large but changes little.
    if min(_squared(W @ innovation), _squared(W @ (innovation - previous))) <= faults.gate:
        cleared = peak(row(present, suspect)) > 0  # Only that channel can clear itself.
        return USED, Gating(min(hits + 1, HITS_TO_CONFIRM), 0 if cleared else misses, suspect)
    # In a gap, the target may have turned round and gone twice as fast.
    if step > faults.gap and _squared(innovation) < 9 * _squared(coasted):
        return USED, Gating(hits, MOST_MISSES, suspect)
    if hits < HITS_TO_CONFIRM:
        return RESTARTED, Gating(0, misses, suspect)
    along = peak(innovation.mT @ rejected)
    growing = along > 1.15 * _squared(rejected) and along**2 > 0.8 * _squared(
        innovation
    ) * _squared(rejected)
    bursting = faults.jumps and not growing and peak(least(present)) > 0
    if misses < (_LONGEST_BURST if bursting else MOST_MISSES):
        worst = first_within(innovation * innovation / diagonal(V), 1.0)
        return OUTLIER, Gating(hits, misses + 1, worst)
    return (JUMPED, Gating(hits, 0, suspect)) if bursting else (USED, past)


@inline
def outlier_density(nis: float, count: float) -> float:
    """An outlier's density, over that of a perfectly predicted sample of `count` components."""
    peaked = math.exp(math.lgamma((count + 1) / 2)) * 2 ** (count / 2) / math.sqrt(math.pi)
    return peaked * _CAUCHY_SCALE**-count * (1 + nis / _CAUCHY_SCALE**2) ** (-(count + 1) / 2)
