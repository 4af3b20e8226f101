"""The ways in which a reading can be wrong, beside its white noise.

The filter, the beam and the smoother all take their treatment of these from this package: `drift`,
`timing`, `outliers` and `bursts`.
"""

import math
from typing import NamedTuple


class Faults(NamedTuple):
    """The defaults describe a sensor that has none."""

    gate: float = math.inf  # The NIS above which a sample is an outlier.
    jitter: float = 0.0  # The standard deviation of the time stamps, in seconds.
    stale: bool = False  # Whether a moving target's repeated position is ignored.
    gap: float = math.inf  # A step in which the target may have done anything.
    jumps: bool = False  # Whether the sensor can jump, for a burst of fixes or for good.
    drift: float = 0.0  # What its error wanders by in a usual step, as a share of R.
    usual_step: float = 1.0
    offset: float = 0.0  # The standard deviation of the error that the fixes cannot show.
