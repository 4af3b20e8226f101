"""From simulated runs without a jump to the threshold for a false-alarm rate.

First the monitor runs with its alarm off. Each run's running maximum tells when the first alarm
would have come for every threshold at once. But a false alarm also corrects the filter wrongly,
and undoing that can take a second alarm. So the whole tracker then runs at about the right
threshold, and the curve is shifted to the rate that it delivers.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Protocol

import numpy as np

from trackkit._base.types import Array

# The alarms that the tracker is to raise, for a sampling error of about 5 %, and the samples that
# may be spent on them. Beyond that the curve is extrapolated, which a χ² tail makes safe early on.
_ALARMS = 600
_BUDGET, _BUDGET_WITH_TAIL = 2_400_000, 300_000

# Neighbouring candidates pass a high threshold together less often than a low one, so the time
# between alarms grows a little more slowly than the χ² tail shrinks.
_CLUMPING = 1.05

Curve = Callable[[float], float]


class Null(Protocol):
    """A source of runs in which nothing jumps."""

    def statistics(self, length: int) -> Iterator[Array]:
        """The statistic of run after run, with the alarm off."""

    def alarms(self, threshold: float) -> Iterator[tuple[int, int]]:
        """The alarms and the samples of run after run of the whole tracker."""


def find_threshold(null: Null, mtfa: float, degrees: int | None, formula: Curve | None) -> float:
    budget = _BUDGET_WITH_TAIL if degrees else _BUDGET
    anchor = min(mtfa, budget / (_ALARMS if degrees else _ALARMS / 2))
    curve = formula or _first_alarms(null, min(anchor, budget / _ALARMS / 2), degrees)
    if not 0 < (threshold := curve(anchor)) < math.inf:
        return threshold
    alarms = samples = 0
    for more, watched in null.alarms(threshold):
        alarms, samples = alarms + more, samples + watched
        if alarms >= _ALARMS or samples >= min(budget, 2 * _ALARMS * anchor):
            break
    return curve(mtfa * min(max(alarms * anchor / samples, 0.2), 5.0))


def _first_alarms(null: Null, reach: float, degrees: int | None) -> Curve:
    """The threshold for any mean time to the first alarm, from runs that see up to `reach`."""
    runs = itertools.islice(null.statistics(int(min(max(reach, 200), 2000))), _ALARMS // 2)
    level = partial(_level, np.maximum.accumulate(np.array(list(runs)), axis=1))

    def curve(mtfa: float) -> float:
        far = min(mtfa, (1 if degrees else 2.5) * max(reach, 200))
        threshold = level(far)
        if far == mtfa or not threshold:
            return threshold
        if not degrees:
            return threshold + (threshold - level(far / 10)) * math.log10(mtfa / far)
        from scipy.special import chdtrc, chdtri

        return float(chdtri(degrees, chdtrc(degrees, threshold) * (far / mtfa) ** _CLUMPING))

    return curve


def _level(maxima: Array, mtfa: float) -> float:
    """The threshold at which these runs raise their first alarms at a rate of one in `mtfa`."""
    low, high = 0.0, float(maxima[:, -1].max())
    while high - low > 1e-4 * high > 1e-100 and high < math.inf:
        middle = (low + high) / 2
        alarms = np.count_nonzero(maxima[:, -1] > middle)
        watched = np.count_nonzero(maxima <= middle) + alarms
        low, high = (middle, high) if watched < mtfa * alarms else (low, middle)
    return high
