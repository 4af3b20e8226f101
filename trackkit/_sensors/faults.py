"""The ways in which a reading can be wrong, beside its white noise.

The filter, the beam and the smoother all take their treatment of faults from this package: `drift`,
`timing`, `outliers` and `bursts`.
"""

import math
from typing import NamedTuple


class Faults(NamedTuple):
    """The defaults describe a sensor with no faults."""

    gate: float = math.inf  # The NIS above which a sample is an outlier.
    jitter: float = 0.0  # The standard deviation of the time stamps, in seconds.
    stale: bool = False  # Whether a moving target's repeated position is ignored.
    gap: float = math.inf  # The time step beyond which the target may have done anything.
    jumps: bool = False  # Whether the sensor can jump, for a burst of fixes or for good.
    drift: float = 0.0  # The variance of the error's drift in a usual step, as a share of R.
    usual_step: float = 1.0
    offset: float = 0.0  # The standard deviation of the error that the fixes cannot show.
