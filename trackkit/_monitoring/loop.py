"""The tracker's loop: filter a block, let the monitor scan it, reinitialise on an alarm."""

from collections.abc import Callable

import numpy as np

from trackkit._base.errors import PluginError, unknown
from trackkit._filter.kalman import Filter
from trackkit._filter.result import Detection
from trackkit._filter.tape import Inputs, Tape
from trackkit._models.linear import LinearModel, altered, trusting, with_matrices
from trackkit._monitoring import supervision
from trackkit._monitoring.contract import Alarm, Block, Monitor
from trackkit._monitoring.reinitialise import correction_for, reinitialise
from trackkit._motion.motion import Prior

_SHORTEST_BLOCK, _LONGEST_BLOCK = 16, 1024


class Loop:
    """The state of one track. It takes up to `capacity` samples at a time."""

    def __init__(
        self,
        model: LinearModel,
        monitor: Monitor | None,
        update: str,
        prior: Prior,
        capacity: int,
        calibrate: Callable[[Monitor, LinearModel], float],
    ) -> None:
        if update not in ("joseph", "sequential"):
            raise unknown("update", update, ("joseph", "sequential"))
        self.model, self.monitor, self._calibrate = model, monitor, calibrate
        self.count = 0  # The samples taken so far.
        self.watching = False  # The monitor starts once time has advanced.
        self._memory = 1 if monitor is None else max(int(monitor.memory), 1)
        self.tape = Tape.blank(self._memory + capacity, model.n, model.m)
        self.tape.begin(prior)
        self.statistic = np.zeros(len(self.tape.t))
        self.head = 1  # The tape's first free row.
        self.filter: Callable[..., None] = Filter(model, update == "sequential")
        self._since = 0  # The first sample that the monitor has seen since its reset.
        self._singles: dict[int, Block] = {}
        self._block = 8 * _SHORTEST_BLOCK

    @property
    def time(self) -> float:
        """The time of the latest sample; NaN before the first."""
        return self.tape.t.item(self.head - 1)

    def advance(self, inputs: Inputs) -> list[Detection]:
        """Take these samples. Their results are then the tape's last rows before `head`."""
        total = len(inputs.t)
        if self.head + total > len(self.statistic):
            self._make_room()
        done = 0
        if not self.watching:
            done = total if self.monitor is None else self._start_monitor(inputs)
            self.filter(inputs, 0, self.tape, self.head, self.head + done, self.count)
            self.head, self.count = self.head + done, self.count + done
            self._since = self.count

        detections = []
        while done < total and self.monitor:
            head, left = self.head, total - done
            taken = left if left < self._block else self._block
            self.filter(inputs, done, self.tape, head, head + taken, self.count)
            block = self._singles.get(head) if total == 1 else None
            if block is None:
                block = Block(self.tape, self.statistic, slice(head, head + taken), self.count)
                if total == 1:  # A stream comes back to each row again and again.
                    self._singles[head] = block
            block.start = self.count
            if (alarm := supervision.scan(self.monitor, block, self.model)) is not None:
                taken = int(alarm.index) - self.count + 1
                detections.append(self._correct(self.monitor, alarm, head + taken - 1))
                # Whatever is filtered past the next alarm is wasted, so expect a like interval.
                self._block = int(alarm.index) - self._since + _SHORTEST_BLOCK
                self._since = self.count + taken
            elif taken == self._block:
                self._block = min(2 * taken, _LONGEST_BLOCK)
            self.head, self.count, done = head + taken, self.count + taken, done + taken
        return detections

    def _make_room(self) -> None:
        kept = min(self._memory, self.head)
        for array in self.tape:
            array[:kept] = array[self.head - kept : self.head]
        self.head = kept

    def _start_monitor(self, inputs: Inputs) -> int:
        """Start the monitor at the first step in time. Returns how many samples come before it."""
        assert self.monitor
        origin = self.time if self.count else inputs.t[0]
        first = int(np.searchsorted(inputs.t, origin, side="right"))
        if first < len(inputs.t):
            R = inputs.R[first if len(inputs.R) > 1 else 0]
            dt = self.model.dt or float(inputs.t[first] - origin)
            model = trusting(altered(with_matrices(self.model, R=R.copy()), dt=dt))
            threshold = self._calibrate(self.monitor, model)
            self.monitor = supervision.started(self.monitor, model, threshold)
            self.watching = True
        return first

    def _correct(self, monitor: Monitor, alarm: Alarm, row: int) -> Detection:
        index, onset, correction = int(alarm.index), alarm.onset, alarm.correction
        if onset is None or correction is None:
            shift = row - index
            oldest = max(self._since, index - self._memory + 1) + shift
            given = None if onset is None else int(onset) + shift
            found, correction = correction_for(self.tape, self.model.D, oldest, given, row)
            onset = found - shift if onset is None else onset
        if not reinitialise(self.tape, row, correction):
            raise PluginError(
                f"monitor {monitor.name!r} returned a correction with NaN, infinity or a negative "
                f"variance at sample {index}"
            )
        statistic = float(self.statistic[row])
        return Detection(index, int(onset), statistic, correction.dy, correction.covariance)
