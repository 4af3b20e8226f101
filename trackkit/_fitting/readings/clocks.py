"""Receivers' clocks from the source's own motion, where there are no beacons.

Each event has a place and a time of its own, and its spare arrivals check the clocks.
A clock's error looks like another place until the source has moved enough to change the geometry.
So the problem is far from linear, and is solved from several starts. What stays open widens the
error of every place.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from trackkit._base.types import Array
from trackkit._fitting.constants import (
    CLOCK_EVENTS,
    CLOCK_GAIN,
    CLOCK_MOTION,
    CLOCK_PROMISE,
    CLOCK_RIVAL,
    CLOCK_ROUNDS,
    CLOCK_SLIGHT,
    CLOCK_UNSURE,
    MEDIAN_CHI2,
    MOST_CLOCKS,
)
from trackkit._fitting.readings.biases import unexplained_by_motion
from trackkit._sensors.clocks import Clocks
from trackkit._sensors.geometry import ARRIVAL, POSITION, RESIDUAL
from trackkit._sensors.readings import Readings
from trackkit._sensors.robust import NOT_ROBUST, robust_threshold
from trackkit._sensors.search import Groups, by_ties, search
from trackkit._sensors.weighing import centre_groups, weighed


class _Solution(NamedTuple):
    errors: Array  # In metres: each channel's offset, and then its drift over half the record.
    covariance: Array
    variance: float  # Of an arrival.
    motions: Array


def with_clocks(readings: Readings) -> Readings:
    """With its clocks set, if that makes its arrivals agree far better."""
    raw = readings.by_clocks(None)
    if (problem := _Problem.of(raw)) is None:
        return raw
    plain = problem.start(np.zeros(problem.columns.shape[1]))
    if problem.solved(plain, rounds=1).variance > CLOCK_PROMISE * plain.variance:
        return raw
    starts = [plain, *(problem.start(problem.as_if_at(place)) for place in problem.places())]
    found = sorted((problem.solved(start, CLOCK_ROUNDS) for start in starts), key=problem.cost)
    if found[0].variance > plain.variance / CLOCK_GAIN**2:
        return raw
    # What a slight motion seems to say of the place is drowned by the errors of real paths. The
    # place is then that which needs the least errors of the clocks.
    if not (moves := problem.moves(found[0])):
        still = (problem.solved(start, CLOCK_ROUNDS, still=True) for start in starts[:2])
        found = [min(still, key=problem.relative_size)]
    clocks = problem.clocks(found)
    if moves and clocks.sure:
        return raw.by_clocks(clocks)
    is_slight = problem.relative_size(found[0]) < CLOCK_SLIGHT
    return raw if is_slight else raw.by_clocks(replace(clocks, sure=False))


class _Problem:
    def __init__(self, arrivals: Readings, first: Array, spare: int) -> None:
        self._arrivals, self._first, self._spare = arrivals, first, spare
        self._channels, self._at = np.unique(arrivals.channel, return_inverse=True)
        self._epoch, self._half = float(np.median(arrivals.t)), np.ptp(arrivals.t) / 2 or 1.0
        own, when = np.eye(len(self._channels))[self._at], (arrivals.t - self._epoch) / self._half
        self.columns = np.hstack([own, own * when[:, None]])
        self._middle, self._size = (np.median(a, axis=0) for a in self._groups(0.0, 1.0).scene())

    @staticmethod
    def of(readings: Readings) -> "_Problem | None":
        """Of some events that have an arrival to spare; None if those are too few."""
        arrivals, needed = readings[readings.code == ARRIVAL], readings.space.axes + 1
        events = np.flatnonzero(np.bincount(arrivals.event) > needed)
        events = events[:: len(events) // CLOCK_EVENTS + 1]
        arrivals = arrivals[np.isin(arrivals.event, events)]
        spare, count = len(arrivals) - needed * len(events), len(np.unique(arrivals.channel))
        if spare < 6 * count or not 0 < count <= MOST_CLOCKS:
            return None
        order, first = by_ties(arrivals, np.searchsorted(events, arrivals.event))
        return _Problem(arrivals[order], first, spare)

    def _groups(self, shift: Array | float, variance: float) -> Groups:
        arrivals = replace(self._arrivals, value=self._arrivals.value - shift)
        return Groups(arrivals, self._first, np.full(len(arrivals), variance))

    def places(self) -> Array:
        """The middle of the sensors, and some places around it."""
        angles = np.arange(4) * np.pi / 2 + 0.5
        around = np.c_[np.cos(angles), np.sin(angles), 0 * angles]
        return np.asarray(self._middle + 0.7 * self._size * np.r_[[np.zeros(3)], around])

    def moves(self, solution: _Solution) -> bool:
        """Whether the source goes far enough to be seen from other directions."""
        extent = np.ptp(np.quantile(solution.motions[:, POSITION][:, :2], [0.05, 0.95], axis=0), 0)
        return bool(np.hypot(*extent) > CLOCK_MOTION * self._size)

    def relative_size(self, solution: _Solution) -> float:
        """Of the clocks' errors, beside the sensors' spread."""
        return float(np.sqrt(solution.errors @ solution.errors / len(self._channels)) / self._size)

    def as_if_at(self, place: Array) -> Array:
        """The clocks' errors if the source stayed there."""
        groups = self._groups(0.0, 1.0)
        motions = np.tile(np.r_[np.zeros(3), place], (groups.count, 1))
        both = np.c_[groups.jacobians(motions)[:, RESIDUAL], self.columns]
        centre_groups(both, np.ones(len(both)), groups.tie, groups.first)
        offsets, drifts = np.split(np.linalg.lstsq(both[:, 1:], both[:, 0])[0], 2)
        # A drift that the source's own motion could explain is no drift.
        return np.r_[offsets, drifts * (np.abs(drifts).max() > 3 * self._size)]

    def start(self, errors: Array) -> _Solution:
        groups = self._groups(self.columns @ errors, (0.01 * self._size) ** 2)
        groups.threshold = NOT_ROBUST
        motions = search(groups).motion[:, 0]
        left = self._linearised(groups, motions)[:, 0] * 0.01 * self._size
        return _Solution(errors, np.zeros((0, 0)), self._variance(left), motions)

    def _linearised(self, groups: Groups, motions: Array, about: Array | None = None) -> Array:
        """The whitened residual and the clocks' columns, less what each event's place explains."""
        jacobians = groups.jacobians(motions)
        given = groups.variance, groups.tie, groups.first, groups.threshold
        weight = weighed(jacobians.copy(), *given, convex=True)[0]
        if about is not None:
            jacobians = groups.jacobians(np.tile(about, (len(motions), 1)))
        centre_groups(columns := np.c_[jacobians, self.columns], weight, groups.tie, groups.first)
        return unexplained_by_motion(columns, weight, groups.first, groups.free)

    def _variance(self, left: Array) -> float:
        typical = np.median(left**2) / MEDIAN_CHI2 * len(left) / self._spare
        return max(float(typical), float(1e-7 * self._size) ** 2)

    def solved(self, start: _Solution, rounds: int, still: bool = False) -> _Solution:
        """By Gauss-Newton, with the usual sizes of an offset and of a drift fitted alongside.

        With `still`, nothing is learnt from the differences between the events' places.
        """
        errors, covariance, variance, motions = start
        count = len(errors) // 2
        usual = np.full(2 * count, 4 * (variance + np.mean(errors**2)))
        for _ in range(rounds):
            groups = self._groups(self.columns @ errors, variance)
            groups.threshold = robust_threshold(1)
            motions = groups.refined(motions, 6, convex=True)[0]
            left = self._linearised(groups, motions)
            residual, A = left[:, 0], left[:, 1:]
            if still:
                A = self._linearised(groups, motions, np.median(motions, axis=0))[:, 1:]
            covariance = np.linalg.inv(A.T @ A + np.diag(1 / usual))
            step = covariance @ (A.T @ residual - errors / usual)
            # One step may not move the places by much of the scene, unless it is only a trial.
            step *= 1.0 if rounds == 1 else min(0.2 * self._size / (np.abs(step).max() + 1e-300), 1)
            variance = self._variance((residual - A @ step) * np.sqrt(variance))
            errors = errors + step
            squares = (errors**2 + covariance.diagonal()).reshape(2, -1)
            usual = (2 * squares.mean(axis=1) + variance).repeat(count)
            if step @ A.T @ A @ step < 0.01:
                break
        return _Solution(errors, covariance, variance, motions)

    def cost(self, solution: _Solution) -> float:
        """−2 log L, with the noise and the usual size of the errors fitted."""
        groups = self._groups(self.columns @ solution.errors, solution.variance)
        misfit = groups.refined(solution.motions, 6)[2].sum()
        sizes = np.mean(solution.errors.reshape(2, -1) ** 2, axis=1) + solution.variance
        return float(
            misfit
            + self._spare * np.log(solution.variance)
            + len(self._channels) * np.log(sizes).sum()
        )

    def clocks(self, found: list[_Solution]) -> Clocks:
        """From the best solution. Others that are nearly as good add to its doubts."""
        best, least = found[0], self.cost(found[0])
        rivals = [each for each in found if self.cost(each) < least + CLOCK_RIVAL]
        changes = np.array([each.errors - best.errors for each in rivals])
        sizes, ways = np.linalg.eigh(best.covariance + changes.T @ changes / len(rivals))
        doubts = (ways * np.sqrt(np.abs(sizes))).T.reshape(len(sizes), 2, -1)
        doubts -= doubts.mean(axis=2, keepdims=True)  # An error that all share moves nothing.
        spread = np.sqrt((doubts[:, 0] ** 2).sum(axis=0).mean())
        elsewhere = max(
            np.median(np.abs(each.motions - best.motions)[:, POSITION]) for each in rivals
        )
        arrivals, errors = self._arrivals, best.errors.reshape(2, -1)
        unit = arrivals.space.slowness * np.array([[1.0], [1 / self._half]])
        offset, drift = (errors - errors.mean(axis=1, keepdims=True)) * unit
        return Clocks(
            tuple(arrivals.channels[c].sensor for c in self._channels),
            self._epoch,
            offset,
            drift,
            doubts=doubts * unit,
            source="the source's own motion",
            sure=bool(max(spread, elsewhere) < CLOCK_UNSURE * np.sqrt(best.variance)),
        )
