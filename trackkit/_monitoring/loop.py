"""The tracker's loop: filter a block, let the monitor scan it, reinitialise on an alarm."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from trackkit._base.errors import PluginError, unknown
from trackkit._base.types import Array
from trackkit._filter.kalman import Filter
from trackkit._filter.result import Detection
from trackkit._filter.scoring import ScoringFilter
from trackkit._filter.tape import CALM, Inputs, Tape
from trackkit._models.linear import LinearModel, altered, trusting, with_matrices
from trackkit._monitoring import supervision
from trackkit._monitoring.averaging import END, KICK, SUSPICION, UNWEIGHED, WINDOW, Averaging
from trackkit._monitoring.contract import Alarm, Block, Correction, Monitor
from trackkit._monitoring.reinitialise import correction_for, reinitialise
from trackkit._monitoring.signals import (
    likeliest_jump,
    rescale,
    second_monitor,
    second_threshold,
    shows_jump,
)
from trackkit._motion.motion import Prior
from trackkit._motion.words import acceleration_words, end_words, jump_words
from trackkit._rivals.alarms import Alarms
from trackkit._sensors.laws import GAUSSIAN
from trackkit.kernels import kernel

FilterFor = Callable[[LinearModel, bool], Callable[..., None]]  # Given a model, and if sequential.

_SHORTEST_BLOCK, _LONGEST_BLOCK = 16, 1024
_BLOCK_COST = 400.0  # Python's, in samples of one state.
_SIGNAL_MEMORY = 200  # The samples that a plain channel's onset can lie back.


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
        compass: Array | None = None,
        filter_for: FilterFor = Filter,
        rivals: Alarms | None = None,
    ) -> None:
        if update not in ("joseph", "sequential"):
            raise unknown("update", update, ("joseph", "sequential"))
        self.model, self.monitor, self._calibrate = model, monitor, calibrate
        self._memory = 1 if monitor is None else max(int(monitor.memory), 1)
        self._compass = compass  # With one, alarms are put in words.
        if model.motion.agility.carried:
            self._memory = max(self._memory, WINDOW)
        self._second = monitor and second_monitor(monitor, model)
        if self._second or model.sensor.law.is_discrete:
            self._memory = max(self._memory, _SIGNAL_MEMORY)
        self._sequential = update == "sequential"
        self._filter_for, self._rivals = filter_for, rivals
        self.filter = filter_for(model, self._sequential)
        if model.sensor.law.is_discrete:
            self.filter = ScoringFilter(model, self._sequential)
        rows = self._memory + capacity
        self.count = 0  # The samples taken so far.
        self.watching = False  # The monitor starts once time has advanced.
        self.tape = Tape.blank(rows, self.model.n, self.model.m)
        self.tape.begin(prior)
        self.statistic = np.zeros(rows)
        self._oldest = np.zeros(rows, dtype=int)  # The first row that a jump can be in.
        self.head = 1  # The tape's first free row.
        self._begun = ""  # The words of the latest alarm.
        self._averaging: Averaging | None = None
        self._since = 0  # The first sample that the monitor has seen since its reset.
        self._singles: dict[int, Block] = {}
        self._alarm_interval = 100.0  # The samples between alarms, of late.

    def __getstate__(self) -> dict[str, Any]:
        """A copy of a block would no longer be a view of the tape."""
        return vars(self) | {"_singles": {}}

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
            taken = left if left <= _SHORTEST_BLOCK else min(left, self._block())
            due = self._rivals.next_alarm(self.count, self.count + taken) if self._rivals else None
            taken = taken if due is None else due - self.count + 1
            self.filter(inputs, done, self.tape, head, head + taken, self.count)
            block = self._singles.get(head) if total == 1 else None
            if block is None:
                block = Block(self.tape, self.statistic, slice(head, head + taken), self.count)
                if total == 1:  # A stream comes back to each row again and again.
                    self._singles[head] = block
            block.start = self.count
            alarm = supervision.scan(self.monitor, block, self.model)
            if self._second:
                alarm = self._with_second(self._second, block, alarm)
            if alarm is None and due is not None:
                alarm = Alarm(due)
                supervision.reset(self.monitor)
            taken = taken if alarm is None else int(alarm.index) - self.count + 1
            if self._averaging:
                self._oldest[head : head + taken] = max(head + self._since - self.count, 1)
            if alarm is not None:
                detections.append(self._correct(self.monitor, alarm, head + taken - 1))
                self._alarm_interval += (int(alarm.index) - self._since - self._alarm_interval) / 4
                self._since = self.count + taken
            self.head, self.count, done = head + taken, self.count + taken, done + taken
        return detections

    def as_filtered(self, inputs: Inputs, rows: slice) -> Inputs:
        """The inputs of the rows just taken, with the noise that the filter found them to have."""
        return inputs._replace(R=self.tape.R[rows]) if self._is_scored else inputs

    @property
    def _is_scored(self) -> bool:
        return isinstance(self.filter, ScoringFilter)

    def _with_second(self, second: Monitor, block: Block, alarm: Alarm | None) -> Alarm | None:
        """The earlier alarm of the two monitors. On a tie, the latest innovations decide."""
        count = len(block) if alarm is None else int(alarm.index) - block.start + 1
        rows, own = slice(self.head, self.head + count), np.empty(self.head + count)
        found = supervision.scan(second, Block(self.tape, own, rows, block.start), self.model)
        last = slice(max(rows.stop - 3, 1), rows.stop)
        is_first = alarm and not (found and found.index < alarm.index)
        counts = self.model.sensor.law.dispersion
        if is_first and (counts or shows_jump(self.tape, last, self._is_scored)):
            supervision.reset(second)  # The samples that it has counted were the jump's.
            return alarm
        if found and self.monitor:
            supervision.reset(self.monitor)
            row = self.head + found.index - block.start  # It shows on the first monitor's scale.
            self.statistic[row] = own[row] * self.monitor.limit / second.limit
        return found or alarm

    def report(self, rows: slice, x: Array, P: Array) -> None:
        """Fill in the estimates of the rows just taken. They may leave out the last states.

        An agile model's estimate runs ahead of its filter's until the alarm.
        """
        tape, n = self.tape, x.shape[1]
        x[...] = tape.x[rows, :n]
        if self.model.motion.agility.carried:
            _copy_scaled(tape.P[rows], UNWEIGHED, P)
        else:
            P[...] = tape.P[rows]
        if self._averaging and self.monitor:
            high = (self.statistic[rows] > SUSPICION * self.monitor.limit).nonzero()[0]
            if len(high):
                shift, spread = self._averaging.anticipate(
                    tape, self._oldest[rows][high], high + rows.start
                )
                x[high] += shift[:, :n]
                P[high] += spread[:, :n, :n]
        tape.widen_unknown(rows, P)

    def _block(self) -> int:
        """A length that balances each block's own cost against the work wasted past an alarm."""
        interval, cost = (
            max(self._alarm_interval, self.count - self._since),
            _BLOCK_COST / self.model.n,
        )
        return min(_SHORTEST_BLOCK + int(math.sqrt(2 * cost * interval)), _LONGEST_BLOCK)

    def _make_room(self) -> None:
        kept = min(self._memory, self.head)
        for array in self.tape:
            array[:kept] = array[self.head - kept : self.head]
        self.head = kept

    def _start_monitor(self, inputs: Inputs) -> int:
        """Start the monitor at the first step in time. Returns how many samples come before it."""
        assert self.monitor
        origin = inputs.t[0] if math.isnan(self.time) else self.time
        first = int(np.searchsorted(inputs.t, origin, side="right"))
        if first < len(inputs.t):
            R, step = inputs.R[first if len(inputs.R) > 1 else 0], float(inputs.t[first] - origin)
            model, threshold = self._settle(self.model.at().R if self._rivals else R, step)
            self._averaging = (
                Averaging(model) if model.motion.agility.carried and not self._rivals else None
            )
            self.monitor = supervision.started(self.monitor, model, threshold)
            if self._second:
                level = second_threshold(self._second, self._calibrate)
                self._second = supervision.started(self._second, model, level)
            self.watching = True
        return first

    def _settle(self, R: Array, step: float) -> tuple[LinearModel, float]:
        """Take this noise and step as the usual ones. Gives the monitor's model and threshold."""
        assert self.monitor
        dt = self.model.dt or step
        if (agility := self.model.motion.agility).carried:
            motion = replace(self.model.motion, agility=agility._replace(usual_step=dt))
            self.model = altered(self.model, motion=motion)
            self.filter = self._filter_for(self.model, self._sequential)
        model = trusting(altered(with_matrices(self.model, R=R.copy()), dt=dt))
        return model, self._calibrate(self.monitor, model)

    def _correct(self, monitor: Monitor, alarm: Alarm, row: int) -> Detection:
        if self._rivals:
            onset = None if alarm.onset is None else int(alarm.onset)
            return self._rivals.correct(
                self.tape, row, int(alarm.index), onset, float(self.statistic[row])
            )
        if self._averaging:
            return self._average(self._averaging, alarm, row)
        index, onset, correction = int(alarm.index), alarm.onset, alarm.correction
        statistic, shift = float(self.statistic[row]), row - index
        if alarm.in_spread and (detection := self._rescaled(alarm, row, statistic)):
            return detection
        oldest, in_level = max(self._since, index - self._memory + 1) + shift, False
        given = None if onset is None or alarm.in_spread else int(onset) + shift
        # A fitted trend's jumps are in its slope, but a plain channel's level may jump as well.
        trend = self.model.sensor.law != GAUSSIAN and self.model.D.shape == (2, 1)
        if trend or self._is_scored:
            directions = [self.model.D, *[np.eye(2, 1)] * trend]
            which, found, correction = likeliest_jump(
                self.tape, directions, self._is_scored, oldest, given, row
            )
            in_level = which > 0
            onset = found - shift if onset is None or given is None or in_level else onset
        elif onset is None or correction is None:
            found, correction = correction_for(self.tape, self.model.D, oldest, given, row)
            onset = found - shift if onset is None or given is None else onset
        if not reinitialise(self.tape, row, correction):
            raise PluginError(
                f"monitor {monitor.name!r} returned a correction with NaN, infinity or a negative "
                f"variance at sample {index}"
            )
        words, kind = (
            self._state_words(correction, row, in_level),
            "position" if in_level else "state",
        )
        size = correction.dy, correction.covariance
        return Detection(index, int(onset), statistic, *size, kind, None, words)

    def _rescaled(self, alarm: Alarm, row: int, statistic: float) -> Detection | None:
        """None where the noise cannot be estimated anew: a sensor's faults have their own ways."""
        sensor = self.model.sensor
        if self._filter_for is not Filter or sensor.faults.jumps or sensor.law.is_discrete:
            return None
        index = int(alarm.index)
        age = self._memory if alarm.onset is None else index - int(alarm.onset)
        rows = slice(max(row - min(age, self._memory - 1), 1), row + 1)
        if detection := rescale(self.tape, rows, self._is_scored, index, statistic):
            self.filter = ScoringFilter(self.model, self._sequential)
        return detection

    def _state_words(self, correction: Correction, row: int, in_level: bool) -> str:
        model, motion = self.model, self.model.motion
        if self._compass is None or motion.rate is None or model.n not in (model.m, 2 * model.m):
            return ""
        before = motion.rate @ (self.tape.x[row] - correction.Psi @ correction.dy)
        return jump_words(
            model.sensor.faults.jumps,
            self._compass,
            model.n > model.m and not in_level,
            correction.dy,
            before,
        )

    def _average(self, averaging: Averaging, alarm: Alarm, row: int) -> Detection:
        index, tape, m = int(alarm.index), self.tape, self.model.m
        before = tape.x[row, 1 : 2 * m : 2].copy()
        best, kind, jump, covariance = averaging.reinitialise(
            tape, max(row + self._since - index, 1), row
        )
        tape.status[row, CALM] = 0
        self._oldest[row] = row + 1
        v, a, words = tape.x[row, 1 : 2 * m : 2], tape.x[row, -m:], ""
        if self._compass is not None:
            if kind == KICK:
                words = jump_words(m > 1, self._compass, True, jump, before)
            elif kind == END:
                words = end_words(self._begun)
            else:  # What is left of a velocity after hard braking can point anywhere.
                braked = 2 * v @ before < before @ before
                words = acceleration_words(self._compass, a, (v + before) / 2 if braked else v)
            self._begun = words
        onset = best + index - row if alarm.onset is None else int(alarm.onset)
        what = "rate" if kind == KICK else "acceleration"
        return Detection(
            index, onset, float(self.statistic[row]), jump, covariance, what, None, words
        )


@kernel
def _copy_scaled(source: Array, factor: float, target: Array) -> None:
    """The top left of each matrix. NumPy is slow at such short rows."""
    for k in range(len(target)):
        for i in range(target.shape[1]):
            for j in range(target.shape[2]):
                target[k, i, j] = factor * source[k, i, j]
