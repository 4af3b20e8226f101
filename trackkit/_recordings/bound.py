"""`bound`: how well a layout of sensors can locate, before any is installed."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from trackkit._base import checks
from trackkit._base.errors import TrackkitError, notify
from trackkit._base.types import Array, ArrayLike
from trackkit._formats.options import ReadOptions
from trackkit._geodesy.tangent import Tangent
from trackkit._ingest.sensor_layout import read_sensor_table
from trackkit._plugins.registry import registry
from trackkit._results.bound import Bound
from trackkit._sensors.geometry import ARRIVAL, FREQUENCY, POSITION, Space
from trackkit._sensors.kinds import DIFFERENCES, SensorKind, code_of, sees_velocity
from trackkit._sensors.readings import Channel, Readings, lifted
from trackkit._sensors.search import Groups, by_ties
from trackkit._sensors.waves import wave_speed_of

_CELLS = 80  # Along each side.
_MARGIN = 0.5  # Of the layout's size, on each side of it.


def bound(
    sensors: Any,
    noise: Mapping[str, float] | None = None,
    *,
    area: ArrayLike = None,
    height: float | None = None,
    velocity: ArrayLike = None,
    wave_speed: float | str | None = None,
    carrier: float | None = None,
) -> Bound:
    """The Cramér-Rao bound on a source's place, from one reading of each kind by each sensor.

    Parameters
    ----------
    sensors : path, open file or data frame
        A table of `sensor` and its place, and perhaps of each one's noise, as in `range_std`.
    noise : dict
        The noise of each kind of reading, such as {"bearing": 2, "arrival_time": 1e-3}. With none
        here or in the table, the sensors time arrivals to within a metre.
    area : (x0, y0, x1, y1), or on the globe (south, west, north, east)
        By default, the layout and half as much again on each side.
    height : float
        The source's, which is then known. Otherwise it is at the sensors' mean height, and unknown
        if they have heights or read elevations.
    velocity : (east, north)
        The source's known velocity against the sensors, which Doppler readings need.
    wave_speed, carrier : float
        As for `read`.
    """
    known = [entry.name for entry in registry().entries("sensor")]
    places = read_sensor_table(sensors, ReadOptions(), known)
    stds, count = dict(places.stds), len(places.names)
    for name, value in (noise or {}).items():
        registry().entry("sensor", name)
        own = stds.get(name, np.full(count, np.nan))
        stds[name] = np.where(np.isnan(own), checks.positive(value, f"the noise of {name}"), own)
    if not stds:
        notify("no noise is given, so the sensors are taken to time arrivals to within a metre")
        stds, wave_speed = {"arrival_time": np.ones(count)}, 1.0
    kinds = {name: registry().make("sensor", name, SensorKind, {}) for name in stds}
    if velocity is None and all(map(sees_velocity, kinds.values())):
        raise TrackkitError("Doppler readings need the source's --velocity against the sensors")
    waves = {ARRIVAL, FREQUENCY} & set(map(code_of, kinds.values()))
    if waves and wave_speed is None:
        raise TrackkitError("arrivals and frequencies need --wave-speed: light, air, water or m/s")
    if FREQUENCY in waves and carrier is None:
        raise TrackkitError("frequencies need --carrier, the source's own in Hz")
    c = wave_speed_of(wave_speed) if waves else math.inf
    units = {ARRIVAL: c, FREQUENCY: c / checks.positive(carrier or 1.0, "carrier")}

    tangent, points = places.frame()
    high = height is None and (np.isfinite(places.values[:, 2]).any() or "elevation" in kinds)
    level = float(
        np.nan_to_num(places.values[:, 2]).mean()
        if height is None
        else checks.finite(height, "height")
    )
    curvatures = tangent.curvatures if tangent else (0.0, 0.0)
    flat = Space(2, level, curvatures[0], curvatures[1], 1 / c)
    motions = np.zeros((_CELLS**2, 6))
    motions[:, 3:5] = _grid(points, tangent, area)
    motions[:, :2] = 0.0 if velocity is None else checks.vector(velocity, "velocity", 2)
    motions = lifted(flat, motions)

    pairs = [(s, name) for name, own in stds.items() for s in np.flatnonzero(~np.isnan(own))]
    sensor, std = np.array([s for s, _ in pairs]), np.array([stds[name][s] for s, name in pairs])
    if not (len(std) and (std > 0).all()):
        raise TrackkitError("each noise in the table of sensors must be above zero")
    channels = tuple(Channel(places.names[s], name, kinds[name]) for s, name in pairs)
    differences = np.array([isinstance(each.kind, DIFFERENCES) for each in channels])
    codes = np.array([code_of(each.kind) for each in channels])
    std = std * [units.get(code, 1.0) for code in codes] / np.where(differences, math.sqrt(2), 1.0)
    channel, cell = (
        np.tile(np.arange(len(pairs)), len(motions)),
        np.arange(len(motions)).repeat(len(pairs)),
    )
    readings = Readings(
        channels,
        flat._replace(axes=2 + int(high)),
        np.zeros(len(cell)),
        channel,
        np.zeros(len(cell)),
        std[channel],
        np.where((differences | (codes == ARRIVAL))[channel], cell, -1),
        points[sensor[channel]],
        axes=tangent.axes(places.values)[sensor[channel]] if tangent else np.eye(3)[None],
    )
    order, first = by_ties(readings, cell)
    groups = Groups(readings[order], first, std[channel[order]] ** 2)
    groups.threshold = math.inf
    covariance = groups.covariance(groups.judge(motions)[0], 1e-6 * groups.vague())
    spots = dict(zip(places.names, points, strict=True))
    return Bound(
        motions[:, POSITION],
        covariance[:, POSITION, POSITION],
        bool(high),
        spots,
        tangent,
        list(kinds),
    )


def _grid(points: Array, tangent: Tangent | None, area: ArrayLike) -> Array:
    """The middles of its cells, row by row."""
    low, high = points[:, :2].min(axis=0), points[:, :2].max(axis=0)
    margin = _MARGIN * ((high - low).max() or 1000.0)
    corners = np.array([low - margin, high + margin])
    if area is not None:
        corners = checks.vector(area, "area", 4).reshape(2, 2)
        corners = tangent.points(np.c_[corners, [0, 0]])[:, :2] if tangent else corners
    if not (corners[0] < corners[1]).all():
        raise TrackkitError("the area must be its lower left corner, and then its upper right")
    x, y = (corners[0] + (np.arange(_CELLS)[:, None] + 0.5) / _CELLS * (corners[1] - corners[0])).T
    return np.stack(np.meshgrid(x, y), axis=2).reshape(-1, 2)
