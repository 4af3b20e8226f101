"""Each sensor's fitted noise and bias: reading = (1 + scale)·truth + offset + noise."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from trackkit._base.types import Array
from trackkit._sensors.kinds import ReceivedPower
from trackkit._sensors.readings import Readings

_MOST_UNRESOLVED = 14  # Each direction widens the covariance by one more pass of the smoother.
_FITTED = "noise", "inflation", "skew", "offset", "scale", "offset_std", "scale_std"


class BiasJump(NamedTuple):
    """A step in one channel's offset, from `time` on."""

    channel: int
    time: float
    size: float
    std: float = 0.0

    def covers(self, readings: Readings) -> Array:
        return (readings.channel == self.channel) & (readings.t >= self.time)


@dataclass(frozen=True, eq=False)
class Calibration:
    """A value for each channel."""

    noise: Array
    inflation: Array  # How many successive readings are worth one independent reading.
    skew: Array  # The error's long side over its short side. `noise` is their geometric mean.
    offset: Array
    scale: Array
    constant: Array  # An offset that all channels of a kind share, such as a carrier's shift.
    offset_std: Array
    scale_std: Array
    unresolved: Array  # (K, 2, C): independent ways in which offsets and scales may still be wrong.
    held: Array  # Whether it comes from a saved model, and is not to be fitted.
    jumps: tuple[BiasJump, ...] = ()
    advantage: float = 0.0  # Of correcting, in predicting withheld readings; in standard errors.

    @staticmethod
    def of(noise: Array) -> "Calibration":
        C = len(noise)
        offset, scale, constant, offset_std, scale_std = np.zeros((5, C))
        errors = offset_std, scale_std, np.zeros((0, 2, C))
        inflation, skew, held = np.ones(C), np.ones(C), np.zeros(C, bool)
        return Calibration(noise, inflation, skew, offset, scale, constant, *errors, held)

    def imposed_on(self, fitted: "Calibration") -> "Calibration":
        """The `fitted` one, but for the channels that this one holds."""
        own: dict[str, Any] = {
            name: np.where(self.held, getattr(self, name), getattr(fitted, name))
            for name in _FITTED
        }
        unresolved = self.unresolved if self.held.all() else fitted.unresolved
        return replace(fitted, **own, unresolved=unresolved, held=self.held)

    def is_mean(self, channel: int) -> bool:
        """Whether the channel's offset is its mean over this record, and so spans any jump."""
        return bool(self.offset[channel] and not self.held[channel])

    def corrected(self, readings: Readings) -> Readings:
        value = readings.value - (self.offset + self.constant)[readings.channel]
        for jump in self.jumps:
            value -= jump.size * jump.covers(readings)
        return replace(readings, value=value / (1 + self.scale)[readings.channel])

    def variance(self, readings: Readings) -> Array:
        """Each reading's noise variance: as stated, or else as fitted."""
        return np.where(np.isnan(readings.std), self.noise[readings.channel], readings.std) ** 2

    def skewed(self, readings: Readings, residual: Array) -> Array:
        """The factor on each reading's variance, for the side that its `residual` is on."""
        skew = self.skew[readings.channel]
        return np.where(residual > 0, skew, 1 / skew)

    def shifts(self, readings: Readings) -> list[Array]:
        """What each of the unresolved errors would add to the readings."""
        at = readings.channel
        shifts = [offset[at] + scale[at] * readings.value for offset, scale in self.unresolved]
        if isinstance(power := readings.plugged.get("rssi"), ReceivedPower):
            own = readings.each([channel.name == "rssi" for channel in readings.channels])
            shifts.append(own * readings.value * power.exponent_std / power.exponent)
        return [*shifts, *readings.clock_errors()[1:]]


def few(directions: Array) -> Array:
    """Those of unresolved errors, or if they are many, sums with random signs in their place. The
    sums have the same covariance in the mean."""
    if len(directions) <= _MOST_UNRESOLVED:
        return directions
    signs = np.random.default_rng(0).choice([-1, 1], (_MOST_UNRESOLVED, len(directions)))
    return np.tensordot(signs / np.sqrt(_MOST_UNRESOLVED), directions, 1)
