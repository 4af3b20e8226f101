"""What the sensors' geometry leaves unobservable: as notes, and as added covariance."""

from typing import NamedTuple

import numpy as np

from trackkit._base.types import Array
from trackkit._filter.fixes import motion_map
from trackkit._fitting.constants import FEW_READINGS, HEADING_ERROR, HEADING_NOISES
from trackkit._fitting.readings.iterated import IteratedSmoother
from trackkit._fitting.readings.plausibility import doubts_about
from trackkit._sensors.geometry import BEARING, POSITION, VELOCITY
from trackkit._sensors.observability import (
    NO_HEIGHT,
    NO_RANGE,
    WIDE,
    blind_spots,
    steady_observer,
)


class Cautions(NamedTuple):
    widening: Array  # (steps, n, n): what unresolved biases and blind spots add to P.
    notes: tuple[str, ...]
    blind: bool  # Whether the range or the height is mostly unknown.


def cautions_of(path: IteratedSmoother, accuracy: float | None) -> Cautions:
    """A stated `accuracy` takes the place of the unresolved biases."""
    readings, notes = path.readings, doubts_about(path)
    motion, d = motion_map(path.model), readings.space.axes
    to_position, first = motion[POSITION][:d], readings.first[:-1]
    widening = np.tile(to_position.T @ to_position * (accuracy or 0.0) ** 2, (len(first), 1, 1))
    shifts = [*path.calibration.shifts(readings), *_heading_error(path)]
    for shift in shifts if accuracy is None else ():
        change = path.response(shift)[0]
        widening += change[:, :, None] * change[:, None, :]
    offset = path.motions[:, POSITION] - readings.sensor_position[first]
    if (observer := steady_observer(readings)) is not None:
        away = (
            np.c_[path.motions[:, VELOCITY] - observer[VELOCITY], offset] @ np.linalg.pinv(motion).T
        )
        widening += WIDE**2 * away[:, :, None] * away[:, None, :]
    far, high = (
        np.mean(flags) > 0.5
        for flags in blind_spots(offset[:, :d], to_position @ (path.P + widening) @ to_position.T)
    )
    if observer is not None:
        notes.append(
            f"{NO_RANGE}: one sensor that does not maneuver is too few, so only the direction holds"
        )
    elif far:
        notes.append(f"{NO_RANGE}, and its error is wide")
    if high and readings.from_sensor.all():
        notes.append(f"{NO_HEIGHT}, and its error is wide; --height holds it")
    if len(readings) < FEW_READINGS and np.isnan(readings.std).any():
        notes.append("there are too few readings for a sure fit")
    blind = bool(far or high or observer is not None)
    return Cautions(widening, tuple(notes), blind)


def _heading_error(path: IteratedSmoother) -> list[Array]:
    """What a moving platform's compass adds to its bearings, unless their noise is stated."""
    readings, places = path.readings, path.readings.sensor_position
    _, first, at = np.unique(readings.channel, return_index=True, return_inverse=True)
    moving = np.bincount(at, (places != places[first][at]).any(axis=1))[at] > 0
    own = (readings.code == BEARING) & moving & np.isnan(readings.std)
    size = np.minimum(HEADING_NOISES * path.calibration.noise[readings.channel], HEADING_ERROR)
    return [own * size] if own.any() else []
