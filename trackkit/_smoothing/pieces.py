"""A stretch of a record that is smoothed at one go, and what is found in it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from trackkit._base.reports import Reports
from trackkit._base.types import Array
from trackkit._blending.modes import Modes
from trackkit._filter.result import Detection
from trackkit._motion.motion import Prior
from trackkit._parallel.progress import finished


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
    maneuver: Array  # The probability of a maneuver.
    outlier: Array
    stale: Array
    jump: Array  # Whether the sensor jumped.

    def part(self, first: int, count: int, rows: Array) -> "Findings":
        """`count` samples from `first` on, with the events numbered as the record's `rows`."""
        inside = (d for d in self.events if first <= d.onset < first + count)
        events = [replace(d, index=int(rows[d.onset]), onset=int(rows[d.onset])) for d in inside]
        return Findings(events, *(array[first : first + count] for array in self[1:]))

    @staticmethod
    def joined(parts: Iterable["Findings"], count: int) -> "Findings":
        """The parts end to end, `count` samples in all. Each is freed once it is copied."""
        events, arrays, at = list[Detection](), list[Array](), 0
        for part in parts:
            own, columns = part.events, part[1:]
            arrays = arrays or [np.empty((count, *a.shape[1:]), a.dtype) for a in columns]
            for array, column in zip(arrays, columns, strict=True):
                array[at : at + len(column)] = column
            events += own
            at += len(columns[0])
            finished(len(columns[0]))
        return Findings(events, *arrays)
