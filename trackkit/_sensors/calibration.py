"""Each sensor's fitted noise and bias: reading = (1 + scale)·truth + offset + noise."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from trackkit._base.types import Array
from trackkit._sensors.readings import Readings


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
    offset: Array
    scale: Array
    constant: Array  # An offset that all channels of a kind share, such as a carrier's shift.
    offset_std: Array
    scale_std: Array
    unresolved: Array  # (K, 2, C): independent ways in which offsets and scales may still be wrong.
    jumps: tuple[BiasJump, ...] = ()
    advantage: float = 0.0  # Of correcting, in predicting withheld readings; in standard errors.

    @staticmethod
    def of(noise: Array) -> "Calibration":
        C = len(noise)
        offset, scale, constant, offset_std, scale_std = np.zeros((5, C))
        return Calibration(
            noise, np.ones(C), offset, scale, constant, offset_std, scale_std, np.zeros((0, 2, C))
        )

    def corrected(self, readings: Readings) -> Readings:
        value = readings.value - (self.offset + self.constant)[readings.channel]
        for jump in self.jumps:
            value -= jump.size * jump.covers(readings)
        return replace(readings, value=value / (1 + self.scale)[readings.channel])

    def variance(self, readings: Readings) -> Array:
        """Each reading's noise variance: as stated, or else as fitted."""
        return np.where(np.isnan(readings.std), self.noise[readings.channel], readings.std) ** 2

    def shifts(self, readings: Readings) -> list[Array]:
        """What each of the unresolved errors would add to the readings."""
        at = readings.channel
        return [offset[at] + scale[at] * readings.value for offset, scale in self.unresolved]
