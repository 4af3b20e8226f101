"""Whether a fit of readings could be true, and if not, what is likely to be wrong with the input.

A fit explains any input somehow: by a vast noise, by outliers, or by a bias that no instrument has.
The usual mistakes are then undone one at a time, to see if the first readings come to agree.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from trackkit._base.types import Array
from trackkit._fitting.constants import (
    ABSURD_ANGLE,
    ABSURD_NOISE,
    ABSURD_OUTLIERS,
    ABSURD_SCALE,
    DIAGNOSED_READINGS,
    FEW_READINGS,
    MENDED,
    MOST_SWAPPED,
    UNSET_CLOCK,
)
from trackkit._fitting.readings.acquisition import head
from trackkit._fitting.readings.iterated import IteratedSmoother
from trackkit._fitting.readings.noise import rough_noise, series_of
from trackkit._sensors.calibration import Calibration
from trackkit._sensors.geometry import ARRIVAL, BEARING, ELEVATION, RESIDUAL
from trackkit._sensors.kinds import code_of
from trackkit._sensors.polar import from_north
from trackkit._sensors.readings import Readings
from trackkit._sensors.robust import OUTLIER_NIS
from trackkit._sensors.roughness import hops, noise_floor
from trackkit._sensors.search import search, straight

_SEVERAL = "its readings hop to and fro, as if of several targets; name their column with --id"
_CLOCKS = "the sensors' clocks may not be set alike"
_PLACES = "check the sensors' places, and the readings' units"


def doubts_about(path: IteratedSmoother) -> list[str]:
    """A warning, if the fit is absurd."""
    readings = path.readings
    if any(len(y) >= FEW_READINGS and hops(y[:, None]) for _, _, y in series_of(readings)):
        return [_SEVERAL]
    white = _white_noise(path)
    if not (symptom := next(_symptoms(path, white), None)):
        return []
    return [f"the readings do not agree with each other: {symptom}; {_cause(readings, white)}"]


def _white_noise(path: IteratedSmoother) -> Array:
    """Each channel's noise as its own series shows it, whatever the other channels say."""
    readings, fitted = path.readings, path.calibration.noise
    white = rough_noise(readings)[0]
    for number, _, y in series_of(readings):
        white[number] = max(white[number], noise_floor(y))
    for number in np.unique(readings.channel[readings.tie >= 0]):
        if len(own := path.jacobians[readings.channel == number, RESIDUAL]) >= FEW_READINGS:
            white[number] = np.median(np.abs(np.diff(own)))
    return np.where(white > 0, white, fitted)


def _symptoms(path: IteratedSmoother, white: Array) -> Iterator[str]:
    readings, found = path.readings, path.calibration
    if (scale := np.abs(found.scale).max()) > ABSURD_SCALE:
        yield f"they need a scale that is {scale:.0%} off"
    C, squares = len(readings.channels), path.jacobians[:, RESIDUAL] ** 2
    counts = np.bincount(readings.channel, minlength=C)
    wild = np.bincount(readings.channel, squares > OUTLIER_NIS * path.variance, C)
    for c, channel in enumerate(readings.channels):
        code, bias = code_of(channel.kind), abs(found.offset[c])
        if code in (BEARING, ELEVATION) and bias > ABSURD_ANGLE:
            yield f"{channel} needs a bias of {bias:.0f}°"
        if code == ARRIVAL and bias > UNSET_CLOCK * found.noise[c]:
            yield f"{channel} needs a bias of {bias / abs(channel.unit):.2g} s"
        if (
            counts[c] >= FEW_READINGS
            and found.noise[c] > ABSURD_NOISE * white[c]
            and not found.held[c]
        ):
            yield f"{channel} is off by {found.noise[c] / white[c]:.0f} times its own scatter"
        if counts[c] >= FEW_READINGS and wild[c] > ABSURD_OUTLIERS * counts[c]:
            yield f"{wild[c] / counts[c]:.0%} of {channel} are outliers"


def _cause(readings: Readings, white: Array) -> str:
    few = head(readings, DIAGNOSED_READINGS)
    variance = Calibration.of(white).variance(few)

    def cost(trial: Readings) -> float:
        return float(search(straight(trial, variance, few.t.mean())).cost[0, 0])

    costs = {cause: cost(trial) for cause, trial in _mistakes(few)}
    if costs and min(costs.values()) < MENDED * cost(few):
        return min(costs, key=lambda cause: costs[cause])
    return _CLOCKS if (readings.code == ARRIVAL).any() else _PLACES


def _mistakes(readings: Readings) -> Iterator[tuple[str, Readings]]:
    """Each usual mistake in words, and the readings as they would be without it."""
    value, bearing = readings.value, readings.code == BEARING
    if bearing.any():
        turned = np.where(bearing, from_north(value, "x"), value)
        words = "if bearings run anticlockwise from the x axis, give --bearing-from x"
        yield words, replace(readings, value=turned)
        angles = np.where(bearing | (readings.code == ELEVATION), np.degrees(value), value)
        yield "if angles are in radians, say so with --unit", replace(readings, value=angles)
    names = readings.each([channel.sensor for channel in readings.channels])
    placed = np.unique(names[readings.from_sensor])
    for a, b in combinations(placed if len(placed) <= MOST_SWAPPED else (), 2):
        places = readings.sensor_position.copy()
        places[names == a], places[names == b] = places[names == b][0], places[names == a][0]
        words = f"sensors {a} and {b} may have each other's place"
        yield words, replace(readings, sensor_position=places)
