"""One target's samples, and the conversion between the input's coordinates and the estimators'."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from trackkit._base.numerics import filled_forward
from trackkit._base.types import Array
from trackkit._fitting.initial import polar_noise
from trackkit._formats.angles import Unwinder, rewound
from trackkit._geodesy.plane import Geographic, Plane, around_sensor
from trackkit._ingest.columns import Channels
from trackkit._ingest.sensor_rows import radar_positions
from trackkit._sensors.polar import from_polar
from trackkit._sensors.readings import lifted

_DIRECTED = {"course", "orientation", "acceleration"}


@dataclass(frozen=True, eq=False)
class CoordinateFrame:
    """The input's own columns and units for a track, in which its estimates are given back."""

    shown: Array  # The times as the file has them.
    channels: Channels
    unit: str  # Of time: "s", "year" or "sample".
    reporting: dict[str, str] = field(default_factory=dict)  # The receiver's columns, by role,
    metadata: dict[str, Array] = field(default_factory=dict)  # and their values.
    plane: Plane = field(default_factory=Plane)
    unwinder: Unwinder = field(default_factory=Unwinder)
    rows: Array | None = None  # The table row that each sample came from.
    cues: dict[str, Array] = field(default_factory=dict)  # Of each sample.

    def restore(self, xy: Array, velocity: Array, near: Array | None) -> Geographic:
        """Points and velocities back on the globe; `near` names a sample close to each."""
        if (layout := self.channels.layout) and layout.tangent:
            more = (0, 0), (0, 3 - xy.shape[1])
            motions = np.hstack([np.pad(velocity, more), np.pad(xy, more)])
            return layout.tangent.restore(lifted(layout.space, motions))[0]
        if self.channels.sensor:
            return around_sensor(self.channels.sensor, xy, velocity)
        return self.plane.restore(xy, velocity, near)

    def show(self, t: Array, last: Any) -> Array:
        """Times between or after the samples, in the file's unit. `last` is the last sample's."""
        if t.dtype.kind == "M" or self.shown.dtype.kind == "O" or not last:
            return t
        return t * (self.shown[-1] / last)


@dataclass(frozen=True, eq=False)
class Track:
    """One target's samples, in time order.

    Attributes
    ----------
    id : str or None
    t : (N,)
        Datetimes in UTC, or seconds; sample numbers if the file has no times.
    values : (N, m)
        The columns as read, such as latitude and longitude in degrees.
    z : (N, m)
        The same, ready for `track` and `smooth`: positions on the globe are in metres on a plane,
        and angles are continuous.
        Of readings, only a radar's are positions.
    """

    id: str | None
    t: Array = field(repr=False)
    values: Array = field(repr=False)
    coordinates: CoordinateFrame = field(repr=False)  # For trackkit's own use.

    def __len__(self) -> int:
        return len(self.t)

    @cached_property
    def z(self) -> Array:
        if self.coordinates.channels.layout and self.coordinates.metadata:
            return radar_positions(
                self.coordinates.channels.layout, self.values, self.coordinates.metadata
            )
        if self.coordinates.channels.kind == "polar":
            return placed(self.t, self.values)[0]
        if self.coordinates.channels.kind == "geographic":
            return np.hstack(
                [self.coordinates.plane.unroll(self.values[:, :2]), self.values[:, 2:]]
            )
        return self.coordinates.unwinder.unwind(self.values, self.coordinates.channels.periods)

    def rewound(self, estimates: Array) -> Array:
        """The estimates, with angles wrapped back into the input's range."""
        return rewound(estimates, self.values, self.coordinates.channels.periods)


def placed(t: Array, polar: Array) -> tuple[Array, Array]:
    """Ranges and bearings as east and north, with the noise that the record shows them to have."""
    return from_polar(polar, *polar_noise(t, polar))


def metadata_on_plane(track: Track) -> dict[str, Array]:
    """The receiver metadata, with directions in the plane's axes, not from north."""
    metadata, xy = track.coordinates.metadata, track.z[:, :2]
    if not (track.coordinates.channels.on_globe and metadata.keys() & _DIRECTED):
        return metadata
    xy = filled_forward(xy, np.zeros(2))
    up = track.coordinates.restore(xy, np.tile([0.0, 1.0], (len(xy), 1)), None).course
    turned = dict(metadata)
    if "course" in metadata:
        turned["course"] = np.where(metadata["course"] <= 360, metadata["course"] - up, np.nan)
    if "orientation" in metadata:
        turned["orientation"] = metadata["orientation"] - up
    if "acceleration" in metadata:
        a = metadata["acceleration"] @ [1, 1j] * np.exp(1j * np.radians(up))
        turned["acceleration"] = np.c_[a.real, a.imag]
    return turned
