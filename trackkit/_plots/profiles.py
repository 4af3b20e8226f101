"""A track's curves against time, drawn so that they agree with its legs.

A line from fix to fix would cross a gap, and would show a target moving through a stop in which
its logger paused. So the fix at either end of a stop or a gap is drawn twice: once as it was
estimated, and once as the leg has it.
"""

import numpy as np

from trackkit._base.types import Array
from trackkit._motion.legs import GAP, STOP, STRAIGHT
from trackkit._results.leg_table import LegTable


class Profile:
    """The given rows of a track, and the ends of up to `most` of its legs.

    `kind` is that of the leg that leads on from each of `rows`, and `copy` marks the added ones.
    """

    def __init__(self, leg_table: LegTable, rows: Array, most: int = 20_000) -> None:
        self._leg_table, first, last = leg_table, leg_table.first, leg_table.last
        kept = leg_table.longest(most)
        rows = np.union1d(rows, np.r_[first[kept], last[kept]]).astype(int)
        paused = kept[np.isin(leg_table.kind[kept], (STOP, GAP))]
        # The order at one row is: the end of the leg before, the fix, the start of the next leg.
        place = np.r_[3 * rows, 3 * first[paused] + 1, 3 * last[paused] - 1]
        order = np.argsort(place)
        self.rows = np.r_[rows, first[paused], last[paused]][order]
        self.copy = order >= len(rows)
        self._leg = leg = np.r_[leg_table.leg_at(rows), paused, paused][order]
        self.kind = np.full(len(self.rows), STRAIGHT)
        inner = np.zeros(len(self.rows), dtype=bool)
        if len(first):
            self.kind = leg_table.kind[leg]
            inner = self.copy | ((self.rows > first[leg]) & (self.rows < last[leg]))
            inner |= (self.kind == STOP) & np.isin(self.rows, (first[0], last[-1]))
        self.resting, self._lost = inner & (self.kind == STOP), inner & (self.kind == GAP)

    def of(self, values: Array, at_rest: float | None = None) -> Array:
        """A value for each sample as a curve: broken in gaps, and perhaps fixed in stops."""
        curve = np.where(self._lost, np.nan, values[self.rows])
        return curve if at_rest is None else np.where(self.resting, at_rest, curve)

    @property
    def speed(self) -> Array:
        return self.of(self._leg_table.credible_speed, at_rest=0.0)

    @property
    def speed_with_climb(self) -> Array | None:
        leg_table = self._leg_table
        if (rate := leg_table.climb_rate) is None or not len(leg_table.kind):
            return None
        level = self.resting & ~leg_table.climbs[self._leg]
        return np.hypot(self.speed, np.where(level, 0, np.nan_to_num(rate[self.rows])))


def speed_label(leg_table: LegTable) -> str:
    return f"{'ground speed' if leg_table.height else 'speed'} ({leg_table.units.speed_unit})"


def height_label(leg_table: LegTable) -> str:
    assert leg_table.height
    return f"{leg_table.height.name[:40]} ({leg_table.height.unit or 'the file’s unit'})"
