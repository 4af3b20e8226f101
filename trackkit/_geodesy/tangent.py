"""The tangent frame at the middle of sensors on the globe: east, north and up in metres.

The frame is Cartesian, so ranges are exact. Each sensor has its own north and its own horizon.
"""

from dataclasses import dataclass

import numpy as np
import pymap3d

from trackkit._base.types import Array
from trackkit._geodesy.plane import Geographic


def _compass(latitude: Array, longitude: Array) -> Array:
    """(N, 3, 3): east, north and up as rows, in the frame of the earth."""
    east = np.radians(longitude)
    east = np.c_[-np.sin(east), np.cos(east), 0 * east]
    up = np.c_[pymap3d.enu2uvw(0.0, 0.0, 1.0, latitude, longitude)]
    return np.stack([east, np.cross(up, east), up], axis=1)


@dataclass(frozen=True)
class Tangent:
    latitude: float
    longitude: float

    @staticmethod
    def among(degrees: Array) -> "Tangent":
        """The frame at the mean of these latitudes and longitudes, even across the antimeridian."""
        x, y, z = np.nanmean(_compass(degrees[:, 0], degrees[:, 1])[:, 2], axis=0)
        return Tangent(*np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)]).tolist())

    @property
    def curvatures(self) -> tuple[float, float]:
        radii = pymap3d.rcurve.transverse(self.latitude), pymap3d.rcurve.meridian(self.latitude)
        return 1 / float(radii[0]), 1 / float(radii[1])

    def points(self, geodetic: Array) -> Array:
        """From latitude, longitude and altitude (N, 3)."""
        return np.c_[pymap3d.geodetic2enu(*geodetic.T, self.latitude, self.longitude, 0.0)]

    def stereographic(self, degrees: Array) -> Array:
        """(N, 2): a map that keeps angles, and that does not fold the far side onto the near."""
        east, north, up = self.points(np.c_[degrees, np.zeros(len(degrees))]).T
        return np.c_[east, north] / np.maximum(1 + up * self.curvatures[0] / 2, 1e-3)[:, None]

    def axes(self, geodetic: Array) -> Array:
        """(N, 3, 3): the east, north and up of these positions, as rows."""
        own = _compass(np.array([self.latitude]), np.array([self.longitude]))[0]
        return _compass(geodetic[:, 0], geodetic[:, 1]) @ own.T

    def geodetic(self, points: Array) -> Array:
        known = np.isfinite(points).all(axis=1, keepdims=True)
        found = pymap3d.enu2geodetic(
            *np.where(known, points, 0).T, self.latitude, self.longitude, 0
        )
        return np.where(known, np.c_[found], np.nan)

    def restore(self, motions: Array) -> tuple[Geographic, Array, Array]:
        """Motions on the globe, their altitudes, and the rotations to each one's local axes."""
        positions = self.geodetic(motions[:, 3:])
        axes = self.axes(positions)
        east, north, _ = (axes @ motions[:, :3, None])[:, :, 0].T
        course = np.degrees(np.arctan2(east, north)) % 360
        return (
            Geographic(positions[:, 0], positions[:, 1], np.hypot(east, north), course),
            positions[:, 2],
            axes,
        )
