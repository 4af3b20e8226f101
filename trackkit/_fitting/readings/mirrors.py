"""A path's mirror images in the line or plane of its sensors, whole or in part.

Where a path touches the plane, it may have crossed it or turned back. The Gauss-Newton method keeps
whichever it was started with, so the other must be tried.
"""

import copy
import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from trackkit._filter.fixes import motion_map
from trackkit._fitting.constants import (
    LAST_ITERATIONS,
    MIRROR_DOUBT_EACH,
    MIRROR_GAIN,
    MOST_TOUCHES,
)
from trackkit._fitting.readings.iterated import IteratedSmoother
from trackkit._sensors.mirror import MIRROR_GAIN_EACH, Plane
from trackkit._sensors.search import APART, reflected


class Image(NamedTuple):
    """A mirrored path, and how it compares with the original."""

    path: IteratedSmoother
    gain: float  # Its lead over the path that it mirrors, in −2 log L.
    tied: bool  # Whether the readings leave open which of the two is right.
    doubtful: bool  # Whether biases as large as the noise could have given the lead.


def image_of(path: IteratedSmoother, plane: Plane, steps: slice) -> Image:
    """With these steps reflected. One that settles back onto the path has a gain of −inf."""
    motion, other = motion_map(path.model), copy.copy(path)
    change = (reflected(path.motions, *plane) - path.motions) @ np.linalg.pinv(motion).T
    other.x = path.x.copy()
    other.x[steps] += change[steps]
    other.weigh()
    other.settle(LAST_ITERATIONS)
    moved = plane.heights(other.motions) - plane.heights(path.motions)
    if np.median((moved / plane.height_std(motion, path.P))[steps] ** 2) < APART:
        return Image(path, -math.inf, False, False)
    count = np.diff(path.readings.first)[steps].sum() / path.calibration.inflation.mean()
    gain = path.cost() - other.cost()
    lead_each = (abs(gain) - MIRROR_GAIN) / count
    return Image(other, gain, lead_each < MIRROR_GAIN_EACH, lead_each < MIRROR_DOUBT_EACH)


def touches(path: IteratedSmoother, plane: Plane) -> list[int]:
    """The steps at which the path is nearest the plane, between its longest spells away from it."""
    away = plane.heights(path.motions) / plane.height_std(motion_map(path.model), path.P)
    side = np.sign(away) * (away**2 > APART)
    edges = np.flatnonzero(np.diff(side, prepend=0, append=0))
    spells = [(start, stop) for start, stop in pairwise(edges) if side[start]]
    longest = sorted(spells, key=lambda spell: spell[0] - spell[1])[: MOST_TOUCHES + 1]
    return [
        int(stop + np.abs(away[stop : start + 1]).argmin())
        for (_, stop), (start, _) in pairwise(sorted(longest))
    ]
