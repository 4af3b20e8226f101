"""Latitude and longitude, unrolled onto a plane along the track itself.

No single map projection is true over a long flight. So the track is drawn on a chain of small
stereographic charts, each joined to the last without a kink. Distances and turns come out as on
the ground, a geodesic becomes a straight line, and the poles and the antimeridian are ordinary
points. A chart moves only when two fixes agree that the track has left it, so an outlier bends
nothing. It never looks ahead, and a stream gets the same plane as a file.
"""

import math
from typing import NamedTuple

import numpy as np

from trackkit._base.types import Array, Matrix
from trackkit.kernels import ONE, eye, inline, invert, kernel, load, peak, row, size, sqrt, store

_TWO, _THREE = size(2), size(3)

# WGS 84: the equatorial radius in metres and the squared eccentricity.
_RADIUS, _ECCENTRICITY2 = 6378137.0, 6.69437999014e-3
# The squared angle at which a new chart begins: 25 km, where the scale is off by 1e-5.
_REACH2 = (25e3 / _RADIUS) ** 2


class Charts(NamedTuple):
    """A chart maps the stereographic image s of a point's normal to `origin + scale @ s`."""

    anchor: Array  # (count, 3): the unit normal at its centre
    scale: Array  # (count, 2, 3)
    origin: Array  # (count, 2)


class Geographic(NamedTuple):
    latitude: Array
    longitude: Array
    speed: Array
    course: Array


class Plane:
    """The unrolling of one track. It remembers only the charts of the latest call."""

    def __init__(self) -> None:
        self._charts = Charts(np.zeros((1, 3)), np.zeros((1, 2, 3)), np.zeros((1, 2)))
        self._previous = np.zeros((1, 3))
        self.chart = np.zeros(1, dtype=np.int64)  # Which chart each of the latest fixes is on.

    def unroll(self, degrees: Array) -> Array:
        """Metres (N, 2) for the next latitudes and longitudes; east and north at the start."""
        charts = Charts(*(np.empty((len(degrees) + 1, *a.shape[1:])) for a in self._charts))
        for new, old in zip(charts, self._charts, strict=True):
            new[0] = old[-1]
        xy, self.chart = np.empty((len(degrees), 2)), np.empty(len(degrees), dtype=np.int64)
        count = _unroll(
            np.array(degrees, float, order="C"), tuple(charts), self._previous, xy, self.chart
        )
        self._charts = Charts(*(array[:count].copy() for array in charts))
        return xy

    def restore(self, xy: Array, velocity: Array, near: Array | None = None) -> Geographic:
        """Points and velocities of the plane on the globe; `near` names a fix close to each."""
        out = np.empty((4, len(xy)))
        chart = self.chart if near is None else self.chart[near]
        xy, velocity = np.ascontiguousarray(xy), np.ascontiguousarray(velocity)
        _restore(xy, velocity, chart, tuple(self._charts), out)
        return Geographic(*out)


def around_sensor(sensor: tuple[float, float], xy: Array, velocity: Array) -> Geographic:
    """Points so many metres east and north of a sensor, along the ground, on the globe."""
    import pymap3d

    def on_ground(points: Array) -> tuple[Array, Array]:
        angle = np.hypot(*points.T) / pymap3d.rcurve.transverse(sensor[0])
        east, north = points.T * np.sinc(angle / np.pi)
        drop = np.hypot(east, north) * np.tan(angle / 2)
        return pymap3d.enu2geodetic(east, north, -drop, *sensor, 0.0)[:2]

    here, next_second = on_ground(xy), on_ground(xy + velocity)
    east, north, _ = pymap3d.geodetic2enu(*next_second, 0.0, *here, 0.0)
    return Geographic(*here, np.hypot(east, north), np.degrees(np.arctan2(east, north)) % 360)


@inline
def _vector(x: float, y: float, z: float) -> Matrix:
    axes = eye(_THREE)
    return (x * row(axes, 0) + y * row(axes, 1) + z * row(axes, 2)).mT


@inline
def _metres(normal: Matrix) -> Matrix:
    """The 2x3 map from a small change in the normal to metres east and north."""
    x, y, z = peak(row(normal, 0)), peak(row(normal, 1)), peak(row(normal, 2))
    level = math.sqrt(x * x + y * y)
    cos, sin = (x / level, y / level) if level else (1.0, 0.0)
    flattening = 1 - _ECCENTRICITY2 * z * z
    across = _RADIUS / math.sqrt(flattening)
    along = across * (1 - _ECCENTRICITY2) / flattening
    east, north = _vector(-sin, cos, 0.0) * across, _vector(-z * cos, -z * sin, level) * along
    return row(eye(_TWO), 0).mT @ east.mT + row(eye(_TWO), 1).mT @ north.mT


@inline
def _squared(v: Matrix) -> float:
    return peak(v.mT @ v)


@inline
def _joined(anchor: Matrix, scale: Matrix, normal: Matrix) -> Matrix:
    """The scale of a chart at `normal` on which the way from `anchor` carries straight on."""
    metres = _metres(normal)
    old, new = scale @ normal, metres @ (0.0 - anchor)
    old, new = old / sqrt(old.mT @ old), new / sqrt(new.mT @ new)
    left = row(eye(_TWO), 1).mT @ row(eye(_TWO), 0)
    left = left - left.mT
    return (old @ new.mT + (left @ old) @ (left @ new).mT) @ metres


@kernel
def _unroll(degrees: Array, charts: tuple[Array, ...], last: Array, xy: Array, chart: Array) -> int:
    anchors, scales, origins = charts
    c, previous = 0, load(last, 0, _THREE, ONE)
    for k in range(len(degrees)):
        lat, lon = math.radians(degrees[k, 0]), math.radians(degrees[k, 1])
        if math.isnan(lat + lon):
            xy[k, 0], xy[k, 1], chart[k] = math.nan, math.nan, c
            continue
        normal = _vector(
            math.cos(lat) * math.cos(lon), math.cos(lat) * math.sin(lon), math.sin(lat)
        )
        if _squared(previous) == 0:
            store(anchors, c, normal)
            store(scales, c, _metres(normal))
        anchor, scale = load(anchors, c, _THREE, ONE), load(scales, c, _TWO, _THREE)
        image = (normal - anchor) * (2.0 / max(1 + peak(anchor.mT @ normal), 1e-9))
        point = load(origins, c, _TWO, ONE) + scale @ image
        away = _squared(normal - anchor)
        if _REACH2 < away < 3.999999 and _squared(normal - previous) < 0.6 * away:
            c += 1
            store(anchors, c, normal)
            store(scales, c, _joined(anchor, scale, normal))
            store(origins, c, point)
        store(xy, k, point)
        chart[k], previous = c, normal
    store(last, 0, previous)
    return c + 1


@kernel
def _restore(
    xy: Array, velocity: Array, chart: Array, charts: tuple[Array, ...], out: Array
) -> None:
    anchors, scales, origins = charts
    c, unscale = -1, load(scales, 0, _TWO, _THREE).mT
    for k in range(len(xy)):
        if chart[k] != c:
            c = chart[k]
            scale = load(scales, c, _TWO, _THREE)
            unscale = scale.mT @ invert(scale @ scale.mT)
        anchor = load(anchors, c, _THREE, ONE)
        s = unscale @ (load(xy, k, _TWO, ONE) - load(origins, c, _TWO, ONE))
        ds = unscale @ load(velocity, k, _TWO, ONE)
        swell = 1 + _squared(s) / 4
        normal = (s + anchor * (2 - swell)) / swell
        ground = _metres(normal) @ ((ds - (anchor + normal) @ (s.mT @ ds) / 2.0) / swell)
        x, y, z = peak(row(normal, 0)), peak(row(normal, 1)), peak(row(normal, 2))
        east, north = peak(row(ground, 0)), peak(row(ground, 1))
        out[0, k] = math.degrees(math.atan2(z, math.sqrt(x * x + y * y)))
        out[1, k] = math.degrees(math.atan2(y, x))
        out[2, k] = math.sqrt(east * east + north * north)
        out[3, k] = (math.degrees(math.atan2(east, north)) + 360) % 360
        if _squared(anchor) == 0:  # No fix has come yet.
            out[0, k] = out[1, k] = out[2, k] = out[3, k] = math.nan
