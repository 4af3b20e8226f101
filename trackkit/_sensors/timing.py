"""A wrong time stamp, which is an error along the track: the velocity times the stamp's error."""

import numpy as np

from trackkit._base.types import Array, Matrix, Size
from trackkit.kernels import eye, inline, peak, where, whitener

# A time stamp's error counts as at most √_LARGEST_NIS standard deviations. Its deviation is widened
# to achieve that, up to _LARGEST_JITTER times the jitter plus two steps.
_LARGEST_NIS, _LARGEST_JITTER = 4.0, 10.0

# The heading may be off by this many radians. A thinner error ellipse would cross the prediction's
# far from both, and throw the estimate there.
_HEADING_STD = 0.14


def plausible_jitter(step: float) -> float:
    """In seconds, the most that a feed's stamps can usually be off, for fixes so far apart.

    With more than half a step they would arrive out of order. Between fixes that are minutes apart,
    a change of speed looks the same and is far likelier.
    """
    return min(step / 2, 5.0, 60.0 / step)


@inline
def with_jitter(
    m: Size, R: Matrix, HPH: Matrix, error: Matrix, velocity: Matrix, jitter: float, step: float
) -> Matrix:
    """R plus the error along the track, as the prediction sees it.

    Timing errors have heavy tails, so a large one is given the variance that makes it ordinary.
    """
    along = velocity @ velocity.mT + eye(m) * peak(velocity.mT @ velocity) * _HEADING_STD**2
    W = whitener(HPH + R + (jitter * jitter) * along)
    direction = W @ velocity
    weight = direction.mT @ direction + 1e-300
    late = direction.mT @ (W @ error) / weight
    excess = late * late / _LARGEST_NIS - 1.0 / weight
    most = (_LARGEST_JITTER * jitter + (2 * step if step > 0 else 0.0)) ** 2
    return R + (jitter * jitter + where(excess, where(excess > most, most, excess), 0.0)) * along


def timing_noise(error: Array, v: Array, jitter: float) -> Array:
    """Each sample's covariance from timing error, given a smoothed path's `error` and velocity.

    The stamps' variance changes locally, and their errors have heavy tails.
    """
    from scipy.ndimage import uniform_filter1d

    speeds = (v**2).sum(axis=1)
    # A target that all but stands still says nothing of the time.
    late = ((error * v).sum(axis=1) / (speeds + 1e-12 * speeds.max() + 1e-150)) ** 2
    seen = ~np.isnan(late)
    late = np.where(seen, late, 0.0)
    share_seen = np.maximum(uniform_filter1d(seen * 1.0, 21), 0.04)
    local_variance = (uniform_filter1d(np.sqrt(late), 21) / share_seen) ** 2
    variance = (3 * np.maximum(local_variance, 0.1 * jitter**2) + late) / 4
    return variance[:, None, None] * v[:, :, None] * v[:, None, :]
