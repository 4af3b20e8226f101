"""Sensors that lie nearly in a line or a plane, and the side of it that a target is on.

A place and its mirror image then have nearly the same ranges. Only many readings tell them apart,
and a filter that passes near the plane may leave it on the wrong side.
"""

from typing import NamedTuple

import numpy as np

from trackkit._base.types import Array
from trackkit._sensors.geometry import POSITION
from trackkit._sensors.readings import Readings
from trackkit._sensors.search import (
    Groups,
    Solutions,
    planes_of,
    reflected,
    settled,
    straight,
)

FLAT = 0.15  # Sensors whose thickness is below this share of their extent may give a mirror image.
MIRROR_GAIN_EACH = 0.02  # In −2 log L for each reading: the lead that a side may owe to biases.
_DECISIVE = 25.0  # The lead that decides a filter's side. Errors that last can fake a smaller one.
_NEAR = 2.0  # Within so many standard errors of the plane, an estimate is on neither side.


class Plane(NamedTuple):
    """A point on it and its unit normal. In two dimensions it is a line."""

    middle: Array
    normal: Array

    def heights(self, motions: Array) -> Array:
        """The signed distance of each position from the plane."""
        return (motions[:, POSITION] - self.middle) @ self.normal

    def height_std(self, to_motion: Array, P: Array) -> Array:
        """From the covariances of states, which `to_motion` maps to motions."""
        across = self.normal @ to_motion[POSITION]
        return np.sqrt(np.abs(P @ across @ across) + 1e-300)

    def sides(self, to_motion: Array, x: Array, P: Array) -> Array:
        """For each estimate, 1 or −1 where it is clear of the plane, and else 0."""
        heights = self.heights(x @ to_motion.T)
        return np.sign(heights) * (np.abs(heights) >= _NEAR * self.height_std(to_motion, P))


def flat_plane(readings: Readings) -> Plane | None:
    """The line or plane of their sensors, if those lie nearly in one."""
    groups = straight(readings, np.ones(len(readings)), 0.0)
    middle, normal, flatness = (each[0] for each in planes_of(groups))
    return Plane(middle, normal) if flatness <= FLAT and readings.from_sensor.all() else None


class SideTest:
    """A sequential likelihood-ratio test of a filter's side against the other.

    It begins whenever the filter has touched the plane, and ends when the filter's side leads far.
    """

    def __init__(self, plane: Plane, to_motion: Array) -> None:
        self._plane, self._to_motion = plane, to_motion
        self._side: float | None = None
        self._steps_on_side = 0
        self._mirror_lead = 0.0  # Of the other side over the filter's, in −2 log L.

    def watch(self, x: Array, P: Array) -> None:
        """Take the filter's next estimates. A touch or a crossing starts the test afresh."""
        for side in self._plane.sides(self._to_motion, x, P):
            if self._side is None and side:  # The fit chose this side, from more readings.
                self._side, self._mirror_lead = side, -_DECISIVE
            if side and side == self._side:
                self._steps_on_side += 1
            else:
                self._side, self._steps_on_side, self._mirror_lead = side, 0, 0.0

    def is_open(self, steps: int) -> bool:
        """Whether the side is in doubt, and the latest `steps` were all on it."""
        return self._steps_on_side >= steps and self._mirror_lead > -_DECISIVE

    def overturned(self, latest: Groups, motion: Array, inflation: float) -> Solutions | None:
        """Weigh more readings. Returns the mirror image of the `motion`, once that has won."""
        both = settled(latest, np.stack([motion[None], reflected(motion[None], *self._plane)], 1))
        sides = np.sign(self._plane.heights(both.motion[0]))
        (best, other), count = both.cost[0], len(latest.readings)
        self._mirror_lead -= MIRROR_GAIN_EACH * count
        if other == np.inf or sides[0] == sides[1]:
            return None
        # A straight line fits a turn badly on either side, and its misfit then counts as noise.
        lead = (other - best) / (inflation * max(best / count, 1.0))
        self._mirror_lead += -lead if sides[0] == self._side else lead
        if sides[0] == self._side or self._mirror_lead < _DECISIVE:
            return None
        self._side, self._mirror_lead = sides[0], -self._mirror_lead
        return both
