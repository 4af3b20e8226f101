"""Ranges that read long, as they do when a wall or a body is in the line of sight.

A detour only ever adds to a range. So the error is taken as a split normal: a Gaussian with one
standard deviation on the short side, and a larger one on the long side. The skew is their ratio.
The path then keeps to the shortest ranges, which are the direct ones.
"""

from dataclasses import replace

import numpy as np

from trackkit._base.types import Array
from trackkit._fitting.constants import (
    BIAS_PARTS,
    FEW_READINGS,
    LEAST_SKEW,
    MOST_SKEW,
    SKEW_CLEARLY,
    SKEW_TAIL,
)
from trackkit._fitting.withheld import in_standard_errors
from trackkit._sensors.calibration import Calibration
from trackkit._sensors.geometry import RANGE
from trackkit._sensors.readings import Readings


def with_skew(
    calibration: Calibration, readings: Readings, errors: Array, known: bool
) -> Calibration:
    """The calibration with the skew that these studentised residuals show.

    All ranges share one, but for those whose noise is stated. Only readings that check each other
    can show it. Unless it is `known` from earlier readings, it must show clearly.
    """
    own = np.flatnonzero((readings.code == RANGE) & np.isnan(readings.std))
    if not readings.redundant or len(own) < BIAS_PARTS * FEW_READINGS:
        return calibration
    channel, z, skew = readings.channel[own], errors[own], calibration.skew.copy()
    if skew[channel].max() > 1:
        skew[channel] = np.clip(_likeliest(z), 1.0, MOST_SKEW)
    elif known or _is_skewed(z, channel):
        # A path that the long ranges have drawn aside hides most of the skew, so start from above.
        skew[channel] = MOST_SKEW
    return replace(calibration, skew=skew)


def _likeliest(z: Array) -> float:
    """The skew of a split normal whose mode is zero, without the far tail on either side."""
    z = z.clip(*np.quantile(z, [SKEW_TAIL / 2, 1 - SKEW_TAIL / 2]))
    return float(np.cbrt((z[z > 0] ** 2).sum() / ((z[z < 0] ** 2).sum() + 1e-300)))


def _is_skewed(z: Array, channel: Array) -> bool:
    """Whether the long tail is clearly the longer, all through the record.

    Each channel is centred first, or one sensor's offset would pass for a tail.
    """
    z = z.copy()
    for number in np.unique(channel):
        z[channel == number] -= np.median(z[channel == number])
    levels = [SKEW_TAIL, 0.5, 1 - SKEW_TAIL]
    tails = np.diff([np.quantile(part, levels) for part in np.array_split(z, BIAS_PARTS)]) + 1e-300
    logs = np.log(tails[:, 1] / tails[:, 0])
    return bool(logs.mean() > np.log(LEAST_SKEW)) and in_standard_errors(logs) > SKEW_CLEARLY
