"""The exponent with which received power falls with distance.

Readings are taken in groups, each with a place and a power of its own, and the exponent is that of
least misfit. It leans on the usual one where the readings say little.
"""

import copy
from dataclasses import replace

import numpy as np

from trackkit._base.types import Array
from trackkit._fitting.constants import EXPONENT_GROUPS, EXPONENTS, USUAL_EXPONENT
from trackkit._sensors.kinds import ReceivedPower
from trackkit._sensors.readings import Readings
from trackkit._sensors.robust import NOT_ROBUST
from trackkit._sensors.search import Groups, by_ties, search

_MOST_EACH = 400  # Readings of one group.


def with_exponent(readings: Readings, source: Array | None = None) -> Readings:
    """`source` numbers those that stand still. Without it, a group is one round of the sensors."""
    from scipy.optimize import minimize_scalar

    if not isinstance(power := readings.plugged.get("rssi"), ReceivedPower):
        return readings
    own = readings.each([channel.name == "rssi" for channel in readings.channels])
    if source is None:
        source = readings.first[readings.step] // len(readings.channels)
    order, first = by_ties(readings[own], np.unique(source[own], return_inverse=True)[1])
    every = Groups(readings[own][order], first, np.ones(len(order)))
    some = every.only(np.arange(0, every.count, every.count // EXPONENT_GROUPS + 1), _MOST_EACH)
    spare = max(len(some.readings) - (readings.space.axes + 1) * some.count, 0)
    usual, spread = USUAL_EXPONENT

    def groups_at(exponent: float) -> Groups:
        groups = Groups(_with(some.readings, power, exponent), some.first, some.variance)
        groups.threshold = NOT_ROBUST
        return groups

    def cost(exponent: float) -> float:
        misfit = groups_at(exponent).refined(motions, 12)[2].sum()
        return float(spare * np.log(misfit + 1e-9) + ((exponent - usual) / spread) ** 2)

    exponent = usual
    for _ in range(2):
        motions = search(groups_at(exponent)).motion[:, 0]
        exponent = minimize_scalar(cost, bounds=EXPONENTS, options={"xatol": 0.003}).x
    bend = (cost(exponent + 0.05) + cost(exponent - 0.05) - 2 * cost(exponent)) / 0.05**2
    return _with(readings, power, exponent, np.sqrt(2 / max(bend, 2 / spread**2)))


def _with(readings: Readings, power: ReceivedPower, exponent: float, std: float = 0.0) -> Readings:
    kind = copy.copy(power)
    kind.exponent, kind.exponent_std = float(exponent), float(std)
    channels = (replace(c, kind=kind) if c.name == "rssi" else c for c in readings.channels)
    return replace(readings, channels=tuple(channels))
