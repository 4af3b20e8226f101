"""The extended Kalman filter, for readings that are not linear in the state.

It runs the loop of `relinearising`, and searches for the target afresh where that has lost it, and
after a gap.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from trackkit._base.types import Array
from trackkit._filter.fixes import motion_map, picks_for
from trackkit._filter.relinearising import LONG_TERM, Noise, Work, run_extended
from trackkit._filter.screening import maps_of
from trackkit._filter.tape import Inputs, Tape
from trackkit._models.linear import LinearModel
from trackkit._sensors.readings import Readings
from trackkit._sensors.robust import (
    NOT_ROBUST,
    robust_threshold,
)
from trackkit._sensors.search import APART, Solutions, search, straight
from trackkit.kernels import (
    for_sizes,
    size,
)

_USUAL = robust_threshold(1)
_ROUNDS = 8
_GAP = 4.0  # In sweeps of the sensors.


class Judgement(NamedTuple):
    """The defaults are the textbook's filter."""

    threshold: float = NOT_ROBUST
    rounds: int = 1
    memory: float = math.inf  # In readings.

    @staticmethod
    def of(readings: Readings, threshold: float = _USUAL) -> "Judgement":
        robust = threshold < NOT_ROBUST
        each_step = len(readings) / (len(readings.first) - 1)
        memory = max(8 * each_step, 12.0) if robust else math.inf
        return Judgement(threshold, _ROUNDS, memory)


class ExtendedFilter:
    """In the place of a `Filter`. It fills in the H and z of its inputs as it goes."""

    def __init__(self, model: LinearModel, judgement: Judgement, searching: bool = True) -> None:
        self.judgement, self._searching = judgement, searching
        self.bound_to(model)

    def bound_to(self, model: LinearModel, sequential: bool = False) -> "ExtendedFilter":
        """For a loop, which may run the model with more states."""
        self._model, self._motion, self._maps = model, motion_map(model), maps_of(model)
        self._steered_step = model.motion.agility.usual_step * model.motion.agility.carried
        return self

    def give(self, readings: Readings, noise: Noise, index: int = 0) -> None:
        """The readings to come. The first of them belongs to the record's sample `index`."""
        self._readings, self._noise, self._index = readings, noise, index
        self._rays, self._picks = readings.rays(), picks_for(readings, self._model)
        R, steps = len(readings), len(readings.first) - 1
        self._work = Work(np.empty((R, 7)), np.empty(R), np.zeros(R), np.zeros(steps))
        self._next_search, self._patience = 0, 1
        self._gaps = self._after_gaps() if self._searching else np.zeros((2, 0), dtype=int)

    def _after_gaps(self) -> Array:
        """The steps at which a gap ends, and those at which to look for the target again.

        Sensors that report in turn are linearised about a mere guess until then.
        """
        readings, count = self._readings, self.judgement.memory
        steps = len(readings.first) - 1
        if count == math.inf or len(readings) >= readings.space.axes * steps:
            return np.zeros((2, 0), dtype=int)
        ends = np.flatnonzero(np.diff(readings.t) > _GAP * (self._model.dt or math.inf)) + 1
        ends = ends[np.diff(ends, append=len(readings)) > count]
        return readings.step[np.array([ends, ends + int(count)])]

    @property
    def nis(self) -> Array:
        """Of each reading that has been taken."""
        return self._work.nis

    def cost(self, tape: Tape) -> float:
        """The −2 log L of all the readings, which this tape holds."""
        nis, root, _ = tape.score[1:].T
        return float(np.nansum(nis) - 2 * np.log(root).sum() + self._work.cost.sum())

    def __call__(
        self, inputs: Inputs, first: int, tape: Tape, start: int, stop: int, index: int
    ) -> None:
        n, m, readings = size(self._model.n), size(self._model.m), self._readings
        fixed: tuple[Any, ...] = (
            self._maps,
            self._motion[None],
            self._picks,
            self._steered_step,
            self.judgement[:],
        )
        seen = self._rays[:], readings.space[:], readings.first, readings.tie, self._noise[:]
        k, per = start, len(self._picks)
        shift = index - self._index - start  # From a row of the tape to its sample.
        ends, found = self._gaps * per - shift
        seed = _NO_SEED
        while k < stop:
            i, step, end = first + k - start, (k + shift) // per, stop
            gap = int(np.searchsorted(found, k))
            if gap < len(found) and found[gap] == k:
                seed = self._found_again(int(self._gaps[0, gap]), step, tape, k)
                gap = int(np.searchsorted(found, k, side="right"))
            if reacquiring := gap < len(found) and k >= ends[gap]:
                end = k + 1
                if k > ends[gap] and per == 1 and not len(seed[0]):
                    seed = self._loosened(inputs.t[i], tape, k - 1)
            elif gap < len(found):
                end = min(end, ends[gap])
            if readings.plugged:
                self._refresh(step, inputs.t[i], tape, k - 1)
                end = k + 1
            span = i, k, end, k + shift, self._next_search if self._searching else len(readings)
            state: tuple[Any, ...] = seen, self._work[:], inputs[:], tape[:], span, seed
            reached, seed = for_sizes(run_extended, n)(n, m, *fixed, *state), _NO_SEED
            if reacquiring:  # Those surprises are the lines' own, and not for a monitor.
                for shown in (tape.W, tape.white, tape.innovation):
                    shown[k:reached] = 0.0
            k = reached
            if k < end:
                seed = self._search((k + shift) // per, tape, k)

    def _predicted(self, t: float, tape: Tape, row: int) -> Array:
        motion = self._motion @ tape.x[row]
        motion[3:] += motion[:3] * np.nan_to_num(t - tape.t[row])
        return motion

    def _loosened(self, t: float, tape: Tape, row: int) -> tuple[Array, Array]:
        """The prediction, with a place that is no surer than the last correction was small."""
        F, to_position = self._model.at(t - tape.t[row]).F, self._maps[0]
        innovation = np.nan_to_num(tape.z[row] - to_position @ tape.F[row] @ tape.x[row - 1])
        change = to_position @ tape.K[row] @ innovation
        uncertainty = max(change @ change, (to_position @ tape.P[row] @ to_position.T).trace() / 4)
        return (F @ tape.x[row])[None], (
            F @ tape.P[row] @ F.T + uncertainty * to_position.T @ to_position
        )[None]

    def _refresh(self, step: int, t: float, tape: Tape, row: int) -> None:
        rows = np.arange(*self._readings.first[step : step + 2])
        self._readings.refresh(
            self._rays, rows, np.tile(self._predicted(t, tape, row), (len(rows), 1))
        )

    def _search(self, step: int, tape: Tape, k: int) -> tuple[Array, Array]:
        """A new x and P, if the latest readings agree on a place that the track is not at."""
        readings, count = self._readings, int(self.judgement.memory)
        rows = slice(
            readings.first[readings.step[max(readings.first[step] - count, 0)]],
            readings.first[step + 1],
        )
        t, variance = readings.t[rows.stop - 1], self._noise.variance[rows]
        groups = straight(readings[rows], variance, t)
        found, own = search(groups), groups.refined(self._predicted(t, tape, k - 1)[None], 20)[2]
        tape.adapted[k - 1, LONG_TERM] = 0.0
        self._next_search, self._patience = rows.stop + self._patience * count, 2 * self._patience
        if not found.cost[0, 0] < min(own[0] - APART, 3 * len(variance)):
            return _NO_SEED
        self._patience = 1
        return self._seed_of(found)

    def _found_again(self, first: int, step: int, tape: Tape, k: int) -> tuple[Array, Array]:
        """A new x and P, if the readings since the step `first` show one place, and another."""
        readings = self._readings
        rows, t = slice(*readings.first[[first, step]]), readings.t[readings.first[step]]
        found = search(straight(readings[rows], self._noise.variance[rows], t))
        off = found.motion[0, 0] - self._predicted(t, tape, k - 1)
        apart = off @ np.linalg.pinv(found.covariance[0, 0]) @ off > APART
        sure = found.cost[0, 0] < min(found.cost[0, 1] - APART, 3 * (rows.stop - rows.start))
        return self._seed_of(found) if apart and sure else _NO_SEED

    def _seed_of(self, found: Solutions) -> tuple[Array, Array]:
        back = np.linalg.pinv(self._motion)
        return (back @ found.motion[0, 0])[None], 4 * back @ found.covariance[:, 0] @ back.T


_NO_SEED = np.zeros((0, 1)), np.zeros((0, 1, 1))
