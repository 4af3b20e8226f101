"""The error that a receiver reports for each fix, in the many ways that there are to say it."""

import math
from typing import NamedTuple

import numpy as np

from trackkit._base.types import Array
from trackkit._sensors.drift import RECEIVER_OFFSET

# Values by role. Directions are in degrees from the plane's second axis.
Metadata = dict[str, Array]

# Metres on each axis at an HDOP of 1, by NMEA's fix quality: differential, RTK fixed, RTK float.
_BY_QUALITY = {2: 1.0, 4: 0.05, 5: 0.5}
_RADIUS_68 = 1.51  # A phone's accuracy is the radius that holds 68 %, in standard deviations.
# That radius in metres by Argos's location class, as it is found at sea, which is several times
# what the classes promise. G is a satellite fix that came by the same way.
ARGOS_CLASSES = {
    "3": 500,
    "2": 1000,
    "1": 1500,
    "0": 4000,
    "A": 6000,
    "B": 10_000,
    "Z": 50_000,
    "G": 50,
}
_ELLIPSE = "major", "minor", "orientation"
_THINNEST = 0.01  # An ellipse's width over its length, so that a width of zero is not believed.


class Reported(NamedTuple):
    roles: tuple[str, ...]  # The most informative ones.
    error: Array  # The standard deviation on each axis, or NaN,
    absolute: bool  # in the track's own unit, or else only in proportion.
    ellipse: Array | None = None  # (N, 2, 2): its covariance over its mean variance.


def reported_error(metadata: Metadata, count: int, on_globe: bool) -> Reported:
    found = _round_error(metadata, count, on_globe)
    if set(_ELLIPSE) <= metadata.keys():
        # Argos gives the axes of an ellipse of √2 standard deviations.
        major, minor, angle = (metadata[role] for role in _ELLIPSE)
        known = (major > 0) & (minor >= 0) & np.isfinite(angle)
        major, minor = np.where(known, [major, np.maximum(minor, _THINNEST * major)], 1.0)
        angle = np.radians(np.nan_to_num(angle))
        way, squares = np.c_[np.sin(angle), np.cos(angle)], (major**2 + minor**2)[:, None, None]
        along = way[:, :, None] * way[:, None]
        ellipse = major[:, None, None] ** 2 * along + minor[:, None, None] ** 2 * (
            np.eye(2) - along
        )
        others = found if found.absolute else Reported((), np.full(count, np.nan), True)
        error = np.where(known, np.sqrt(squares[:, 0, 0]) / 2, others.error)
        found = Reported((*_ELLIPSE, *others.roles), error, True, 2 * ellipse / squares)
    return found._replace(
        error=np.where((found.error > 0) & (found.error < 1e9), found.error, np.nan)
    )


def _round_error(metadata: Metadata, count: int, on_globe: bool) -> Reported:
    if {"east_std", "north_std"} <= metadata.keys():
        error = np.hypot(metadata["east_std"], metadata["north_std"]) / math.sqrt(2)
        return Reported(("east_std", "north_std"), error, True)
    if roles := tuple(role for role in ("accuracy", "argos_class") if role in metadata):
        radius = np.where(metadata[roles[0]] > 0, metadata[roles[0]], metadata[roles[-1]])
        return Reported(roles, radius / _RADIUS_68, on_globe)
    if "quality" in metadata and ("hdop" in metadata or (metadata["quality"] == 4).any()):
        # Other programs number their qualities differently, but have neither an HDOP nor a 4.
        kinds = [metadata["quality"] == code for code in _BY_QUALITY]
        error = np.select(kinds, list(_BY_QUALITY.values()), RECEIVER_OFFSET)
        error = error * np.fmax(np.nan_to_num(metadata.get("hdop", 1.0), nan=1.0), 1.0)
        return Reported(tuple(r for r in ("hdop", "quality") if r in metadata), error, True)
    if "hdop" in metadata:
        return Reported(("hdop",), metadata["hdop"], False)
    confidence = metadata.get("confidence")
    if confidence is not None and not ((confidence < 0) | (confidence > 1)).any():
        return Reported(("confidence",), 1 / np.maximum(confidence, 0.01) ** 2, False)
    return Reported((), np.full(count, np.nan), False)
