"""Range and bearing as east and north."""

import numpy as np

from trackkit._base.types import Array


def from_polar(polar: Array, range_sigma: float, bearing_sigma: float) -> tuple[Array, Array]:
    """Unbiased positions (N, 2) and their covariances, for bearings in degrees from north.

    Noise in the bearing shortens the mean position by λ = exp(−σ²/2), so positions are divided
    by λ. The covariance is that of the error given the measurement.
    """
    distance, bearing = polar[:, 0], np.radians(polar[:, 1])
    shrink = np.exp(-(np.radians(bearing_sigma) ** 2) / 2)
    outward = np.c_[np.sin(bearing), np.cos(bearing)]
    square = distance**2 + range_sigma**2
    along = square * (1 + shrink**4) / 2 + distance**2 * (shrink**-2 - 2)
    across = square * (1 - shrink**4) / 2
    radial = outward[:, :, None] * outward[:, None, :]
    R = along[:, None, None] * radial + across[:, None, None] * (np.eye(2) - radial)
    R[np.isnan(R).any(axis=(1, 2))] = np.eye(2) * range_sigma**2
    return outward * distance[:, None] / shrink, R


def from_north(bearing: Array, origin: str) -> Array:
    """Degrees clockwise from north, for ones from "north", or anticlockwise from "x"."""
    return bearing if origin == "north" else (90 - bearing) % 360
