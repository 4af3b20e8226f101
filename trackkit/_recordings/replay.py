"""Tracking a feed's latest rows again, once late ones have been put among them."""

import copy
import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from trackkit._filter.result import Detection, Result, shifted
from trackkit._recordings.estimator import RowTracker
from trackkit._recordings.past import WINDOW, Past

_MARGIN = 1.5  # The checkpoint stays behind by this times the greatest lateness so far.


class Replay:
    """Keeps a tracker that lags, as a checkpoint, once any row has been late.

    The rows already written stand. So an alarm that only the replay raises is given with the next
    row, and one that the replay withdraws is not given twice.
    """

    def __init__(self) -> None:
        self._checkpoint: RowTracker | None = None
        self._reached = self._lag = 0.0  # It has taken the rows before that time.
        self._raised: deque[float] = deque(maxlen=WINDOW)  # The times of the alarms, as they stand.
        self._withdrawn, self._withdrawn_until = 0, -math.inf
        self._owed: list[Detection] = []

    def forget_checkpoint(self) -> None:
        self._checkpoint = None

    def tracker(self, past: Past, earliest: float, fresh: Callable[[], RowTracker]) -> RowTracker:
        """One that has taken all the `past`, which has changed from the time `earliest` on."""
        if earliest < self._reached or len(rows := past.since(self._reached)) >= WINDOW:
            self._checkpoint = None
        if self._checkpoint is None:
            self._checkpoint, rows = fresh(), past.since(-math.inf)
            self._reached = -math.inf
        latest = float(rows.seconds[-1])
        self._lag = max(self._lag, _MARGIN * (latest - earliest))
        self._reached = max(self._reached, latest - self._lag)
        if settled := int(np.searchsorted(rows.seconds, self._reached)):
            self._checkpoint.take(rows[:settled])
        tracker = copy.deepcopy(self._checkpoint)
        self._reconcile(tracker.take(rows[settled:]).result, earliest)
        return tracker

    def _reconcile(self, again: Result, earliest: float) -> None:
        while self._raised and self._raised[-1] >= earliest:
            self._raised.pop()
            self._withdrawn, self._withdrawn_until = self._withdrawn + 1, again.t[-1] + self._lag
        for detection in again.detections:
            if again.t[detection.index] >= earliest and self._is_news(again.t[detection.index]):
                self._owed = [replace(shifted([detection], -len(again))[0], index=0)]

    def _is_news(self, time: float) -> bool:
        self._raised.append(time)
        repeats = self._withdrawn > 0 and time <= self._withdrawn_until
        self._withdrawn = self._withdrawn - 1 if repeats else 0
        return not repeats

    def to_tell(self, result: Result) -> Result:
        """The result of the next rows, with the alarms that have not been told yet."""
        if not (result.detections or self._owed):
            return result
        news = [each for each in result.detections if self._is_news(result.t[each.index])]
        owed, self._owed = self._owed, []
        return replace(
            result, detections=tuple(news if news and not news[0].index else owed + news)
        )
