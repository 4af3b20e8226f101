"""The least-squares problem of receivers' clocks and of the places of the events that they hear.

Each event has a place and a time of its own, and its spare arrivals check the clocks. The offsets
share one size and the drifts another. Both sizes are fitted, so clocks that do not drift are given
no drift: on a short, straight record one would stretch the path at no cost.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from trackkit._base.types import Array
from trackkit._fitting.constants import (
    CLOCK_CAUTION,
    CLOCK_EVENTS,
    CLOCK_ROUNDS,
    MEDIAN_CHI2,
    MOST_CLOCK_WAVES,
    MOST_CLOCKS,
    TIME_WAVES,
    USUAL_WANDER,
)
from trackkit._fitting.readings import components
from trackkit._fitting.readings.biases import unexplained_by_motion
from trackkit._fitting.readings.errors import time_waves
from trackkit._sensors.geometry import ARRIVAL, RESIDUAL
from trackkit._sensors.readings import Readings
from trackkit._sensors.robust import NOT_ROBUST
from trackkit._sensors.search import Groups, by_ties, search
from trackkit._sensors.weighing import centre_groups, weighed


class Start(NamedTuple):
    errors: Array  # (2, channels), in metres: the offsets, and the drifts over half the record.
    motions: Array
    variance: float


class Solution(NamedTuple):
    errors: Array  # As those of a start, and then a row for each wave.
    motions: Array
    variance: float  # Of an arrival's white noise.
    scatter: float  # That variance, with the errors that wander.
    covariance: Array  # Of the offsets and the drifts.
    cost: float  # −2 log of the marginal likelihood.


class ClockProblem:
    """With `waves`, so many cosines stand for each channel's errors that last and are no clock's.
    That problem only refines a solution, so its weights may shut outliers out altogether."""

    def __init__(self, arrivals: Readings, first: Array, spare: int, waves: int = 0) -> None:
        self.arrivals, self._first, self._spare, self._convex = arrivals, first, spare, not waves
        self.channels, at = np.unique(arrivals.channel, return_inverse=True)
        self.epoch, self.half = float(np.median(arrivals.t)), np.ptp(arrivals.t) / 2 or 1.0
        cosines, power = (a[..., 1:] for a in time_waves(arrivals.t, waves + 1))
        terms = np.c_[np.ones(len(at)), (arrivals.t - self.epoch) / self.half, cosines]
        own = np.eye(len(self.channels))[at]
        self._columns = (terms[:, :, None] * own[:, None]).reshape(len(at), -1)
        usual = np.zeros((3, 2 + waves))  # For offsets, drifts and waves, in the noise's variance.
        usual[0, 0], usual[1, 1] = 1.0, USUAL_WANDER
        usual[2, 2:] = USUAL_WANDER * power / power.sum()
        self._usual = usual.repeat(len(self.channels), axis=1)
        self._middle, self.size = (np.median(a, axis=0) for a in self._groups(0.0, 1.0).scene())

    @staticmethod
    def of(readings: Readings) -> "ClockProblem | None":
        """Of some events that have an arrival to spare; None if those are too few."""
        arrivals, needed = readings[readings.code == ARRIVAL], readings.space.axes + 1
        events = np.flatnonzero(np.bincount(arrivals.event) > needed)
        events = events[:: len(events) // CLOCK_EVENTS + 1]
        arrivals = arrivals[np.isin(arrivals.event, events)]
        spare, count = len(arrivals) - needed * len(events), len(np.unique(arrivals.channel))
        if spare < 6 * count or not 0 < count <= MOST_CLOCKS:
            return None
        order, first = by_ties(arrivals, np.searchsorted(events, arrivals.event))
        return ClockProblem(arrivals[order], first, spare)

    def with_wander(self) -> "ClockProblem":
        waves = min(TIME_WAVES, MOST_CLOCK_WAVES // len(self.channels))
        return ClockProblem(self.arrivals, self._first, self._spare, waves)

    def places(self) -> Array:
        """The middle of the sensors, and some places around it."""
        angles = np.arange(4) * np.pi / 2 + 0.5
        around = np.c_[np.cos(angles), np.sin(angles), 0 * angles]
        return np.asarray(self._middle + 0.7 * self.size * np.r_[[np.zeros(3)], around])

    def start(self, place: Array | None = None) -> Start:
        """With the clocks as if the source stayed at that place, or else as they stand."""
        errors = np.zeros((2, len(self.channels))) if place is None else self._as_if_at(place)
        groups = self._groups(self._columns @ errors.ravel(), (0.01 * self.size) ** 2)
        groups.threshold = NOT_ROBUST
        motions = search(groups).motion[:, 0]
        left = self._linearised(groups, motions)[:, 0] * 0.01 * self.size
        return Start(errors, motions, self._variance(left))

    def restart(self, solution: Solution) -> Start:
        """With each event's place sought afresh, since some may have stuck at a mirror image."""
        groups = self._groups(self._columns @ solution.errors.ravel(), solution.variance)
        return Start(solution.errors, search(groups).motion[:, 0], solution.variance)

    def solved(
        self, start: Start | Solution, rounds: int = CLOCK_ROUNDS, still: bool = False
    ) -> Solution:
        """By Gauss-Newton, with the sizes of the errors fitted alongside.

        With `still`, nothing is learnt from the differences between the events' places.
        """
        motions, variance, own = start.motions, start.variance, 2 * len(self.channels)
        errors = np.pad(start.errors.ravel(), (0, self._columns.shape[1] - start.errors.size))
        sizes = np.r_[np.full(2, 4 * (variance + np.mean(start.errors**2))), variance]
        for _ in range(rounds):
            groups = self._groups(self._columns @ errors, variance)
            # Readings that are shut out shrink the variance, which must not shut out more.
            if not self._convex:
                groups.threshold *= max(start.variance / variance, 1)
            motions = groups.refined(motions, 6, self._convex)[0]
            left = self._linearised(groups, motions)
            residual, A = left[:, 0], left[:, 1:]
            if still:
                A = self._linearised(groups, motions, np.median(motions, axis=0))[:, 1:]
            J, score = A.T @ A, A.T @ residual
            fit = components.fitted(J, score + J @ errors, self._usual * variance, sizes / variance)
            # This is `fit.mean - errors`, without the rounding where clocks are far out.
            step = fit.covariance @ (score - errors / fit.variances)
            # One step may not move the places by much of the scene, unless it is only a trial.
            step *= 1.0 if rounds == 1 else min(0.2 * self.size / (np.abs(step).max() + 1e-300), 1)
            errors, sizes, noise = errors + step, fit.sizes * variance, np.sqrt(variance)
            residual = residual - A @ step
            scatter = self._variance(noise * (residual + A[:, own:] @ errors[own:]))
            variance = self._variance(noise * residual, used=(J * fit.covariance).sum())
            if step @ J @ step < 0.01:
                break
        misfit = self._groups(self._columns @ errors, variance).refined(motions, 6)[2].sum()
        occam = np.log(fit.variances).sum() - np.linalg.slogdet(fit.covariance)[1]
        cost = misfit + self._spare * np.log(variance) + (errors**2 / fit.variances).sum() + occam
        # The sizes come from a few sensors, and what these cannot show may well be larger.
        covariance = components.posterior(J, score, CLOCK_CAUTION * fit.variances)[1][:own, :own]
        errors = errors.reshape(-1, len(self.channels))
        return Solution(errors, motions, variance, scatter, covariance, float(cost))

    def _groups(self, shift: Array | float, variance: float) -> Groups:
        arrivals = replace(self.arrivals, value=self.arrivals.value - shift)
        return Groups(arrivals, self._first, np.full(len(arrivals), variance))

    def _as_if_at(self, place: Array) -> Array:
        groups = self._groups(0.0, 1.0)
        motions = np.tile(np.r_[np.zeros(3), place], (groups.count, 1))
        both = np.c_[groups.jacobians(motions)[:, RESIDUAL], self._columns]
        centre_groups(both, np.ones(len(both)), groups.tie, groups.first)
        offsets, drifts = np.split(np.linalg.lstsq(both[:, 1:], both[:, 0])[0], 2)
        # A drift that the source's own motion could explain is no drift.
        return np.array([offsets, drifts * (np.abs(drifts).max() > 3 * self.size)])

    def _linearised(self, groups: Groups, motions: Array, about: Array | None = None) -> Array:
        """The whitened residual and the clocks' columns, less what each event's place explains."""
        jacobians = groups.jacobians(motions)
        given = groups.variance, groups.tie, groups.first, groups.threshold
        weight = weighed(jacobians.copy(), *given, self._convex)[0]
        if about is not None:
            jacobians = groups.jacobians(np.tile(about, (len(motions), 1)))
        centre_groups(columns := np.c_[jacobians, self._columns], weight, groups.tie, groups.first)
        return unexplained_by_motion(columns, weight, groups.first, groups.free)

    def _variance(self, residual: Array, used: float = 0.0) -> float:
        """Of an arrival, if the fit of the clocks has `used` so many degrees of freedom."""
        degrees = max(self._spare - used, self._spare / 4)
        typical = np.median(residual**2) / MEDIAN_CHI2 * len(residual) / degrees
        return max(float(typical), float(1e-7 * self.size) ** 2)
