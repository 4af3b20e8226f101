"""One target's readings from any sensors, and their Jacobians about a motion."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from trackkit._base.types import Array
from trackkit._sensors.clocks import Clocks
from trackkit._sensors.geometry import (
    ARRIVAL,
    BEARING,
    ELEVATION,
    LINEAR,
    POSITION,
    VELOCITY,
    Rays,
    Space,
    surface,
    write_jacobians,
)
from trackkit._sensors.kinds import (
    Coordinate,
    SensorKind,
    code_of,
    differenced,
    sees_velocity,
    wrapped,
)

_PER_READING = "t", "channel", "value", "std", "event", "sensor_position"
_PERHAPS_SHARED = "sensor_velocity", "axes"


@dataclass(frozen=True)
class Channel:
    """One kind of reading from one sensor. A value in the file, times `unit`, is a value here."""

    sensor: str
    name: str
    kind: SensorKind
    unit: float = 1.0

    def __str__(self) -> str:
        return f"{self.sensor} {self.name}".strip()


@dataclass(frozen=True, eq=False)
class Readings:
    """A row per reading, by time and then by event. Arrivals and frequencies are in m and m/s."""

    channels: tuple[Channel, ...]
    space: Space
    t: Array  # In seconds.
    channel: Array
    value: Array
    std: Array  # As stated, or NaN.
    event: Array  # The event index of an arrival or a difference, or else −1.
    sensor_position: Array  # The sensor's, as in `Rays`.
    sensor_velocity: Array = field(default_factory=lambda: np.zeros((1, 3)))
    axes: Array = field(default_factory=lambda: np.eye(3)[None])
    carrier: float = 0.0  # The frequency whose value is zero,
    known_carrier: bool = False  # and whether that is the target's own.
    clocks: Clocks | None = None  # Their errors have been taken off the arrivals.

    def __len__(self) -> int:
        return len(self.t)

    def __getitem__(self, rows: Array | slice) -> "Readings":
        names = _PER_READING + tuple(n for n in _PERHAPS_SHARED if len(getattr(self, n)) > 1)
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def followed_by(self, later: "Readings") -> "Readings":
        """These and some `later` ones, which have at least their channels."""
        joined: dict[str, Any] = {}
        for name in _PER_READING + _PERHAPS_SHARED:
            ours, theirs = getattr(self, name), getattr(later, name)
            if name in _PER_READING or len(ours) + len(theirs) > 2 or (ours != theirs).any():
                ours, theirs = (
                    np.broadcast_to(a, (len(r), *a.shape[1:]))
                    for a, r in ((ours, self), (theirs, later))
                )
                joined[name] = np.concatenate([ours, theirs])
        # Each batch numbers its events from zero.
        joined["event"][len(self) :] += (self.event.max() + 1) * (later.event >= 0)
        return replace(later, **joined)

    def by_clocks(self, clocks: Clocks | None) -> "Readings":
        """With the errors of these clocks taken off, in place of any that were before."""
        if clocks is self.clocks:
            return self
        other = replace(self, clocks=clocks)
        return replace(other, value=self.value + self.clock_errors()[0] - other.clock_errors()[0])

    def clock_errors(self) -> Array:
        """As `Clocks.at` gives them for each reading, in metres."""
        if self.clocks is None:
            return np.zeros((1, len(self)))
        errors = self.clocks.at([c.sensor for c in self.channels], self.channel, self.t)
        return np.asarray(errors * (self.code == ARRIVAL) / self.space.slowness)

    def each(self, values: list) -> Array:
        """For each reading, the value of its channel."""
        return np.array(values).take(self.channel)

    @cached_property
    def code(self) -> Array:
        return self.each([code_of(channel.kind) for channel in self.channels])

    @cached_property
    def family(self) -> Array:
        """For each channel, the index of its kind. The coordinates x and y are one kind."""
        names = ["x" if c.name == "y" else c.name for c in self.channels]
        return np.unique(names, return_inverse=True)[1]

    @cached_property
    def floating(self) -> Array:
        """For each channel, whether its kind's readings share an unknown constant."""
        held = "frequency" if self.known_carrier else ""
        return np.array([c.kind.relative and c.name != held for c in self.channels])

    @cached_property
    def has_doppler(self) -> bool:
        kinds = {channel.name: channel.kind for channel in self.channels}
        return any(map(sees_velocity, kinds.values()))

    @cached_property
    def redundant(self) -> bool:
        """Whether there are more channels than a position needs, so that they check each other."""
        placing = [c for c in self.channels if not sees_velocity(c.kind)] or self.channels
        return bool(len(placing) > self.space.axes + (self.event.max() >= 0))

    @cached_property
    def only_angles(self) -> bool:
        return bool(np.isin(self.code, (BEARING, ELEVATION)).all())

    @cached_property
    def plugged(self) -> dict[str, SensorKind]:
        """The kinds that the kernels do not know."""
        linear = (c for c in self.channels if code_of(c.kind) == LINEAR)
        return {c.name: c.kind for c in linear if not isinstance(c.kind, Coordinate)}

    @cached_property
    def from_sensor(self) -> Array:
        """Which readings depend on where their sensor is."""
        return self.each([not isinstance(c.kind, Coordinate) for c in self.channels])

    @cached_property
    def first(self) -> Array:
        """The first row of each *step*, then the end. A step's readings share a time and event."""
        new = (self.t[1:] != self.t[:-1]) | (self.event[1:] != self.event[:-1])
        return np.r_[0, np.flatnonzero(new) + 1, len(self)]

    @cached_property
    def step(self) -> Array:
        return groups_of(self.first)

    @cached_property
    def tie(self) -> Array:
        """Adjacent readings with the same tie share an unknown constant; −1 is no tie."""
        return np.where(self.event >= 0, 2 * self.event + (self.code != ARRIVAL), -1)

    def rays(self) -> Rays:
        """The readings for the kernels. A plugin's have no gradient until `refresh` is called."""
        slope = np.zeros((len(self) if (self.code == LINEAR).any() else 1, 6))
        for number, channel in enumerate(self.channels):
            if isinstance(channel.kind, Coordinate) and (own := self.channel == number).any():
                slope[own, 3 + channel.kind.axis] = 1.0
        value = self.value.copy() if self.plugged else self.value
        return Rays(self.code, value, self.sensor_position, self.sensor_velocity, self.axes, slope)

    def refresh(self, rays: Rays, rows: Array, motions: Array) -> None:
        """Linearise the plugins' readings among these `rows`, each about its own motion."""
        motions = lifted(self.space, motions)
        for name, kind in self.plugged.items():
            own = np.array([c.name == name for c in self.channels])[self.channel[rows]]
            if not own.any():
                continue
            j, about = rows[own], motions.compress(own, axis=0)
            velocity, axes = (a[j] if len(a) > 1 else a for a in (self.sensor_velocity, self.axes))
            relative = about - np.hstack(
                np.broadcast_arrays(velocity, self.sensor_position.take(j, axis=0))
            )
            values, slope = differenced(kind, _turned(relative, axes.mT), self.has_doppler)
            rays.slope[j] = slope = _turned(slope, axes)
            residual = wrapped(self.value[j] - values, kind.period)
            rays.value[j] = residual + np.einsum("ji,ji->j", slope, about)

    @cached_property
    def _rays(self) -> Rays:
        return self.rays()

    def jacobians(self, motions: Array, at: Array, lag: Array | None = None) -> Array:
        """(R, 7): each reading j's Jacobian and residual, about the motion in row `at[j]`.

        With `lag`, the target has gone straight on for `lag[j]` seconds since that motion.
        """
        lag = np.zeros(len(self)) if lag is None else lag
        jacobians, motions = np.empty((len(self), 7)), np.ascontiguousarray(motions)
        if self.plugged:
            moved = motions.take(at, axis=0)
            moved[:, POSITION] += moved[:, VELOCITY] * lag[:, None]
            self.refresh(self._rays, np.arange(len(self)), moved)
        write_jacobians(tuple(self._rays), tuple(self.space), motions, at, lag, jacobians)
        return jacobians


def _turned(motions: Array, axes: Array) -> Array:
    """Each row's velocity and position, times the row's own matrix or one shared matrix."""
    return (motions.reshape(len(axes), -1, 3) @ axes).reshape(-1, 6)


def groups_of(first: Array) -> Array:
    """For each row, the number of the group that it is in."""
    return np.arange(len(first) - 1).repeat(np.diff(first))


def lifted(space: Space, motions: Array) -> Array:
    """The motions with z and its rate filled in, if the height is held."""
    if space.axes == 3:
        return motions
    z, east, north = surface(space, motions[:, 3], motions[:, 4])
    return np.c_[motions[:, :2], east * motions[:, 0] + north * motions[:, 1], motions[:, 3:5], z]
