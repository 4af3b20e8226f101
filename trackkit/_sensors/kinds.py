"""The kinds of reading: those that are built in, and the contract for a plugin's."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from trackkit._base.errors import PluginError
from trackkit._base.types import Array
from trackkit._plugins.errors import describe, plugin_errors
from trackkit._plugins.registry import name_of
from trackkit._sensors import geometry
from trackkit._sensors.geometry import RESIDUAL, Rays, Space, write_jacobians
from trackkit.hookspecs import hookimpl


@dataclass(kw_only=True)
class SensorKind:
    """What one kind of sensor measures. Its name is that of its column in a file.

    A subclass implements `measure`. Its gradient is found by differences.

    Attributes
    ----------
    unit : str
        Of a reading, for the summary.
    period : float
        For an angle, the value at which it wraps; otherwise zero.
    relative : bool
        Whether all of a target's readings share an unknown constant, such as its power.
    """

    unit: ClassVar[str] = ""
    period: ClassVar[float] = 0.0
    relative: ClassVar[bool] = False

    def measure(self, offset: Array, velocity: Array) -> Array:
        """(N,): the readings without noise, for targets at `offset` from the sensor and with this
        `velocity` relative to it. Each is (N, 3): east, north and up, in metres and seconds."""
        raise NotImplementedError("a sensor kind must implement measure")


class Compiled(SensorKind):
    """A kind that the kernels know by its `code`."""

    code: ClassVar[int]

    def measure(self, offset: Array, velocity: Array) -> Array:
        N = len(offset)
        code, jacobians = np.full(N, self.code), np.empty((N, 7))
        origin = np.zeros((1, 3))
        rays = Rays(code, np.zeros(N), origin, origin, np.eye(3)[None], np.zeros((1, 6)))
        motions = np.ascontiguousarray(np.hstack([velocity, offset]))
        write_jacobians(tuple(rays), tuple(Space()), motions, np.arange(N), np.zeros(N), jacobians)
        return -jacobians[:, RESIDUAL]


class Range(Compiled):
    """The distance to the target."""

    code, unit = geometry.RANGE, "m"


class Bearing(Compiled):
    """Its direction, in degrees clockwise from north."""

    code, unit, period = geometry.BEARING, "°", 360.0


class Elevation(Compiled):
    """Its angle above the horizon, in degrees."""

    code, unit = geometry.ELEVATION, "°"


class RangeRate(Compiled):
    """How fast the distance grows."""

    code, unit = geometry.RANGE_RATE, "m/s"


class Frequency(Compiled):
    """The frequency that is received of a steady tone."""

    code, unit, relative = geometry.FREQUENCY, "Hz", True


class ArrivalTime(Compiled):
    """When an event's wave arrived; when it left is unknown."""

    code, unit = geometry.ARRIVAL, "s"


class TimeDifference(ArrivalTime):
    """An arrival time less that of a reference sensor."""


class FrequencyDifference(Compiled):
    """A frequency less that which a reference sensor receives."""

    code, unit = geometry.FREQUENCY, "Hz"


class ReceivedPower(SensorKind):
    """The power that is received, in dB. The source's own and the path-loss exponent are fitted."""

    unit, relative = "dB", True
    exponent, exponent_std = 2.0, 0.0

    def measure(self, offset: Array, velocity: Array) -> Array:
        return np.asarray(-5 * self.exponent * np.log10((offset**2).sum(axis=1) + 1e-6))


DIFFERENCES = TimeDifference, FrequencyDifference


@dataclass(kw_only=True)
class Coordinate(SensorKind):
    """One axis of a position. The sensor's own position does not matter."""

    axis: int
    unit: ClassVar[str] = "m"

    def measure(self, offset: Array, velocity: Array) -> Array:
        return offset[:, self.axis]


BUILT_IN: dict[str, type] = {
    "range": Range,
    "bearing": Bearing,
    "elevation": Elevation,
    "range_rate": RangeRate,
    "frequency": Frequency,
    "arrival_time": ArrivalTime,
    "tdoa": TimeDifference,
    "fdoa": FrequencyDifference,
    "rssi": ReceivedPower,
}


@hookimpl
def trackkit_sensors() -> dict[str, type]:
    return BUILT_IN


def code_of(kind: SensorKind) -> int:
    return kind.code if isinstance(kind, Compiled) else geometry.LINEAR


def wrapped(difference: Array, period: float) -> Array:
    return difference - period * np.round(difference / period) if period else difference


def measured(kind: SensorKind, motions: Array) -> Array:
    """The noise-free readings for relative motions (N, 6). A failure is a plugin error."""
    culprit = f"sensor {name_of(kind)!r}"
    with plugin_errors(culprit), np.errstate(all="ignore"):
        values = kind.measure(motions[:, geometry.POSITION], motions[:, geometry.VELOCITY])
    if not isinstance(values, np.ndarray) or values.shape != (len(motions),):
        given = f"shape {values.shape}" if isinstance(values, np.ndarray) else describe(values)
        raise PluginError(f"{culprit} must return one value for each row, but gave {given}")
    return values


def differenced(kind: SensorKind, motions: Array, doppler: bool = True) -> tuple[Array, Array]:
    """A kind's values and gradients (N, 6) by central differences; zero where not finite.

    Without `doppler`, the gradient in the velocity is taken to be zero.
    """
    columns = np.ascontiguousarray(motions.T)  # NumPy is slow at short rows.
    varied = np.arange(0 if doppler else 3, 6)
    steps = 1e-5 * np.linalg.norm(columns.reshape(2, 3, -1), axis=1)[varied // 3] + 1e-7
    tried = columns[:, None].repeat(1 + 2 * len(varied), axis=1)
    for k, column in enumerate(varied):
        tried[column, 1 + 2 * k] += steps[k]
        tried[column, 2 + 2 * k] -= steps[k]
    values = measured(kind, tried.reshape(6, -1).T).reshape(tried.shape[1:])
    values = np.where(np.isfinite(values).all(axis=0), values, 0.0)
    slopes = np.zeros_like(columns)
    slopes[varied] = wrapped(values[1::2] - values[2::2], kind.period) / (2 * steps)
    return values[0], slopes.T


def sees_velocity(kind: SensorKind) -> bool:
    if isinstance(kind, Compiled):
        return kind.code >= geometry.RANGE_RATE
    motions = np.random.default_rng(0).normal(0, 100, (8, 6))
    return bool(differenced(kind, motions)[1][:, geometry.VELOCITY].any())
