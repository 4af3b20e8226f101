"""What a target can do while it is not seen.

Over a long time without a fix it forgets its velocity. Where the units are metres and seconds,
physics also says how far it can stray from its course, whatever it has done so far.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from trackkit._base.types import Array
from trackkit.kernels import inline

# Accelerations in m/s²: of everyday motion, and of a sharp maneuver.
EVERYDAY, SHARP = 0.2, 5.0
PAUSE = 50  # In usual steps: long enough for the target to have done anything.
_FASTEST = 100.0  # In m/s: the limit on the mean speed at which a target leaves its course.


class Limits(NamedTuple):
    """The defaults are those of a stated model, which is obeyed however long the step."""

    memory: float = math.inf  # The seconds without a fix after which the velocity is forgotten.
    metres: bool = False

    @staticmethod
    def of(metres: bool, usual_step: float) -> "Limits":
        return Limits(600.0 if metres else 200 * usual_step, metres)


@inline
def reach(acceleration: float, seconds: Any) -> Any:
    """How many metres from its course a target can get."""
    return np.minimum(acceleration * seconds / 2, _FASTEST) * seconds


@inline
def forgotten(memory: float, unseen: float, step: float) -> float:
    """The share of the velocity that is lost in a step, which ends `unseen` after the last fix."""
    if unseen < 0.2 * memory:
        return 0.0
    return -math.expm1(((unseen - step) / memory) ** 4 - (unseen / memory) ** 4)


def reach_before(t: Array, z: Array, metres: bool, usual_step: float, acceleration: float) -> Array:
    """How far the target can stray from its course before each fix."""
    seen = ~np.isnan(z).all(axis=1)
    unseen = np.diff(np.maximum.accumulate(np.where(seen, t, t[0])), prepend=t[0])
    if metres:
        return reach(acceleration, unseen)
    # With no units, only a pause is known to be long enough for anything.
    extent = float(np.nanmax(np.nanmax(z, axis=0) - np.nanmin(z, axis=0)))
    return np.where(unseen > PAUSE * usual_step, 10 * extent, 0.0)
