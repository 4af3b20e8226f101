"""The errors of receivers' clocks: an offset and a drift for each."""

from dataclasses import dataclass

import numpy as np

from trackkit._base.types import Array


@dataclass(frozen=True, eq=False)
class Clocks:
    """In seconds, against the mean of them all. Each array has an item for each sensor."""

    sensors: tuple[str, ...]
    epoch: float  # The time of the offsets.
    offset: Array
    drift: Array
    doubts: Array  # (K, 2, sensors): independent ways in which those two may still be wrong.
    source: str  # What they were set from.
    sure: bool = True  # Whether that could tell them.

    def at(self, sensors: list[str], which: Array, t: Array) -> Array:
        """(1 + K, N): the error of sensor `which` among these at each time, and then its doubts."""
        own = np.array([self.sensors.index(s) if s in self.sensors else -1 for s in sensors])[which]
        terms = np.concatenate([[[self.offset, self.drift]], self.doubts])[:, :, own] * (own >= 0)
        return np.asarray(terms[:, 0] + terms[:, 1] * (t - self.epoch))
