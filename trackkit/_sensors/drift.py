"""Error that is correlated from one fix to the next, and noise whose variance changes locally.

Slow drift cannot be told from motion, but it has no momentum: it moves the position and leaves the
velocity. So it needs no state of its own. It is a random walk added to the position, with
heavy-tailed steps, and a jump in the sensor is one large step. The accumulated drift is unknown,
and widens the reported error as the `offset`. A smoother takes out the drift's brief excursions.
"""

import numpy as np

from trackkit._base.types import Array, Matrix
from trackkit.kernels import inline, peak

# Drift settles after about this many usual steps, so a longer step adds no more drift.
SETTLING = 5.0
# The offset that a drift implies, in variances of its step.
OFFSET_STEPS = 10.0
# In metres on each axis: how far off a satellite receiver is, however smooth its track.
RECEIVER_OFFSET = 2.5

_ADAPTATION_GAIN, _QUIETEST, _LOUDEST = 0.07, 0.1, 1e6
_EXCURSION = 10.0  # In samples: an excursion that returns within this is put down to the sensor.


@inline
def next_local_variance(local_variance: float, change: Matrix, count: float, share: float) -> float:
    """The factor on the sensor's noise, after the whitened innovation has made this `change`.

    A lagging filter's innovations are large but change little, so a maneuver does not raise the
    local variance. `share` is the part of the innovation's variance that is the sensor's.
    """
    misfit = min(peak(change.mT @ change) / (2 * count), 6.0) - 0.8
    return min(max(local_variance * (1 + _ADAPTATION_GAIN * share * misfit), _QUIETEST), _LOUDEST)


def excursions(steps: Array, level: Array, drift_factor: Array, leak: Array) -> Array:
    """The part of the summed drift `steps` (N, m) that comes back, and so can be taken out.

    The remainder is a random walk fitted to that sum. Its step variance is `leak` times the usual,
    with next to no leak at rest. `level` is the variance of the local noise, and `drift_factor` a
    further factor on the correlated error alone. A step far beyond that noise is followed at once.
    """
    from scipy.linalg import solveh_banded

    relative, total = level / np.median(level), np.cumsum(steps, axis=0)
    step_variance = relative * leak / _EXCURSION**2 + (steps**2).sum(axis=1) ** 2 / level**2 * 1e-7
    stiffness, weight = (
        1 / np.clip(step_variance, 1e-8, 1e8),
        1 / np.clip(relative * drift_factor, 1e-4, 1e4),
    )
    stiffness[0] = 0.0
    bands = np.array([-stiffness, weight + stiffness + np.roll(stiffness, -1)])
    pull = stiffness[:, None] * np.diff(total, axis=0, prepend=total[:1])
    return solveh_banded(bands, pull - np.roll(pull, -1, axis=0))
