"""A stretch of a record that is smoothed at one go, and what is found in it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from trackkit._base.reports import Reports
from trackkit._base.types import Array
from trackkit._blending.modes import Modes
from trackkit._filter.result import Detection
from trackkit._motion.motion import Prior


@dataclass(frozen=True, kw_only=True)
class Piece:
    modes: Modes
    t: Array
    z: Array
    u: Array | None
    prior: Prior
    reports: Reports
    compass: Array


class Findings(NamedTuple):
    """The events, and then a row per sample."""

    events: list[Detection]
    x: Array
    P: Array
    maneuver: Array  # The probability of one.
    outlier: Array
    stale: Array
    jump: Array  # In the sensor.

    def part(self, first: int, count: int, rows: Array) -> "Findings":
        """So many samples from `first` on, with the events numbered as the record's `rows`."""
        inside = (d for d in self.events if first <= d.onset < first + count)
        events = [replace(d, index=int(rows[d.onset]), onset=int(rows[d.onset])) for d in inside]
        return Findings(events, *(array[first : first + count] for array in self[1:]))

    @staticmethod
    def joined(parts: list["Findings"]) -> "Findings":
        events, *arrays = zip(*parts, strict=True)
        return Findings([d for found in events for d in found], *map(np.concatenate, arrays))
