"""The iterated smoother: the likeliest path through some readings, by the Gauss-Newton method.

The readings are linearised about the path so far and condensed to fixes, and the linear smoother
gives the next path. A step is shortened until the loss falls as the Jacobians predict.
"""

import copy
import math
from dataclasses import replace

import numpy as np

from trackkit._base.types import Array
from trackkit._filter.fixes import condensed, motion_map, sample_times
from trackkit._filter.kalman import Filter
from trackkit._filter.rts import smooth_backward
from trackkit._filter.tape import Inputs, Tape, inputs_for
from trackkit._fitting.constants import (
    ANGLES_SLACK,
    BACKTRACK,
    BACKTRACKS,
    GROUP_GAP,
    GROUP_GAP_QUANTILE,
    HEIGHT_Q_GAIN,
    LAST_ITERATIONS,
    LOG_Q_STEP,
    LOG_Q_TOLERANCE,
    LOSS_SLACK,
    LOSS_SLACK_EACH,
    MOST_ERROR_CELLS,
    MOST_ERROR_TERMS,
    PLACE_ORDER,
    SETTLED_STEP,
    TIME_WAVES,
    VALID_CONSTANT,
    VALID_EACH,
    VALID_FACTOR,
)
from trackkit._fitting.readings.biases import with_biases
from trackkit._fitting.readings.noise import studentised, with_correlation, with_noise
from trackkit._fitting.readings.skew import with_skew
from trackkit._models.linear import LinearModel
from trackkit._motion.motion import Prior
from trackkit._sensors.calibration import Calibration
from trackkit._sensors.geometry import POSITION, RESIDUAL
from trackkit._sensors.readings import Readings, groups_of
from trackkit._sensors.robust import (
    robust_loss,
)
from trackkit._sensors.search import ties_of
from trackkit._sensors.weighing import centre_groups, fitted_variance, weighed


class IteratedSmoother:
    """`x` has a state of the `model` for each step. `q` is a factor on each axis's process noise.

    Without a stated start, the `prior` only keeps each step within bounds, and moves with the path.
    """

    def __init__(
        self,
        readings: Readings,
        model: LinearModel,
        q: Array,
        calibration: Calibration,
        x: Array,
        prior: Prior,
        anchored: bool,
        threshold: float,
    ) -> None:
        self.readings, self.model, self.q, self.calibration = readings, model, q, calibration
        self.x, self.prior, self.anchored, self.threshold = x, prior, anchored, threshold
        self._motion, self._per = motion_map(model), 1 + readings.has_doppler
        t = sample_times(readings)
        self._inputs, self._filter = inputs_for(model, t, np.zeros((0, model.m))), Filter(model)
        self._tape = Tape.blank(len(t) + 1, model.n, model.m)
        self.P = np.zeros((1, model.n, model.n))
        self.weigh()

    @property
    def motions(self) -> Array:
        return self.x @ self._motion.T

    def weigh(self) -> None:
        """Linearise about the path as it is."""
        readings = self.readings
        self.jacobians = self.calibration.corrected(readings).jacobians(self.motions, readings.step)
        self._skewed = self.calibration.skewed(readings, self.jacobians[:, RESIDUAL])
        self.variance = self.calibration.variance(readings) * self._skewed
        self.weight, misfits = weighed(
            self.jacobians, self.variance, readings.tie, readings.first, self.threshold
        )
        self._inflation = self.calibration.inflation[readings.channel]
        self.weight /= self._inflation
        self.misfit = float((misfits / self._inflation).sum())

    def _fixes(self, jacobians: Array, about: Array) -> Inputs:
        H, z = condensed(self.readings, jacobians, self.weight, self.model, about)
        return self._inputs._replace(H=H, z=z)

    def _filtered(self, fixes: Inputs, q: Array, start: Array) -> Inputs:
        roots = np.sqrt(q).repeat(self.model.n // len(q))
        fixes = fixes._replace(Q=fixes.Q * np.outer(roots, roots))
        self._tape.begin(Prior(start, self.prior.P), trusted=True)
        self._filter(fixes, 0, self._tape, 1, len(self._tape.t), 0)
        return fixes

    def _smoothed(self, fixes: Inputs, start: Array) -> Array:
        smooth_backward(self._filtered(fixes, self.q, start), self._tape)
        return self._tape.x[self._per :: self._per].copy()

    def _start(self) -> Array:
        return self.prior.x if self.anchored else self.x[0]

    def _fix_cost(self) -> float:
        nis, root, _ = self._tape.score[1:].T
        return float(np.nansum(nis) - 2 * np.log(root).sum())

    def cost(self) -> float:
        """−2 log L of the readings, but for terms that depend on the noise alone."""
        fixes = self._fixes(self.jacobians, self.x)
        self._filtered(fixes, self.q, self._start())
        explained = fixes.z - (fixes.H @ self.x.repeat(self._per, axis=0)[:, :, None])[:, :, 0]
        return self._fix_cost() + self.misfit - float(np.nansum(explained**2))

    def _along(self, change: Array) -> Array:
        """What a change of the path adds to each reading."""
        return np.einsum(
            "ki,ki->k", self.jacobians[:, :6], (change @ self._motion.T)[self.readings.step]
        )

    def improve(self) -> float:
        """Take one Gauss-Newton step. Returns its mean square, in the readings' variances."""
        before, residual, misfit_before = self.x, self.jacobians[:, RESIDUAL], self.misfit
        # Angles alone are fitted well by a path that shrinks onto their sensor. Only the full
        # likelihood rules that out.
        most = self.cost() + ANGLES_SLACK if self.readings.only_angles else math.inf
        change = self._smoothed(self._fixes(self.jacobians, before), self._start()) - before
        self.P, moved = self._tape.P[self._per :: self._per].copy(), self._along(change)
        for share in (*BACKTRACK ** np.arange(BACKTRACKS), 0.0):
            promised = robust_loss((residual - share * moved) ** 2 / self.variance, self.threshold)
            self.x = before + share * change
            self.weigh()
            allowed = max(float((promised / self._inflation).sum()), misfit_before)
            borne_out = self.misfit <= allowed + LOSS_SLACK + LOSS_SLACK_EACH * len(moved)
            if borne_out and (most == math.inf or self.cost() <= most):
                break
        return float(np.mean(moved**2 / self.variance)) * bool(share)

    def holds_at(self, x: Array) -> bool:
        """Whether the Jacobians hold at the states `x`: the readings fit there as they predict."""
        other, linear = copy.copy(self), self.jacobians[:, RESIDUAL] - self._along(x - self.x)
        other.x = x
        other.weigh()
        promised = (robust_loss(linear**2 / self.variance, self.threshold) / self._inflation).sum()
        slack = VALID_EACH * len(self.readings) + VALID_CONSTANT
        return bool(other.misfit <= VALID_FACTOR * max(promised, self.misfit) + slack)

    def settle(self, most: int) -> None:
        for _ in range(most):
            if self.improve() < SETTLED_STEP:
                break

    def response(self, shift: Array) -> tuple[Array, Array]:
        """How the path would move if the readings had this `shift`, and the residuals left."""
        readings, jacobians, zero = (
            self.readings,
            self.jacobians.copy(),
            np.zeros((1, self.model.n)),
        )
        jacobians[:, RESIDUAL] = shift
        centre_groups(jacobians, self.weight, readings.tie, readings.first)
        change = self._smoothed(self._fixes(jacobians, zero), zero[0])
        return change, jacobians[:, RESIDUAL] - self._along(change)

    def errors(self) -> tuple[Array, Array]:
        """The studentised residuals, and their degrees of freedom."""
        readings, h = self.readings, self.jacobians[:, :6] @ self._motion
        fitted = fitted_variance(h, self.P, readings.step, self.weight, readings.tie)
        return studentised(self.jacobians[:, RESIDUAL], fitted, self.weight, self.variance)

    def fit_noise(self, least: Array, correlated: bool, skewed: bool = False) -> None:
        nis, free = self.errors()
        found = with_noise(self.calibration, self.readings, nis, free, least)[0]
        if correlated:
            residual = self.jacobians[:, RESIDUAL]
            # Skewed residuals have a mean of zero only as they are weighed.
            found = with_correlation(found, self.readings, residual / self._skewed)
            found = with_skew(
                found, self.readings, np.sign(residual) * np.sqrt(nis * self._skewed), skewed
            )
        before, self.calibration = self.calibration, self.calibration.imposed_on(found)
        self.weigh()
        if before.skew.max() == 1 < self.calibration.skew.max():  # A new skew is only a trial.
            self.settle(LAST_ITERATIONS)
            self.fit_noise(least, correlated)

    def fit_q(self, least: float) -> None:
        """The horizontal axes share a process noise. A height has its own if that is likelier."""
        from scipy.optimize import minimize_scalar

        fixes = self._fixes(self.jacobians, self.x)

        def best(axes: Array) -> tuple[Array, float]:
            def cost(step: float) -> float:
                self._filtered(fixes, self.q * np.exp(step * axes), self._start())
                return self._fix_cost()

            lowest = min(max(math.log(least / self.q[axes].min()), -LOG_Q_STEP), 0.0)
            found = minimize_scalar(
                cost, bounds=(lowest, LOG_Q_STEP), options={"xatol": LOG_Q_TOLERANCE}
            )
            return self.q * np.exp(found.x * axes), cost(0.0) - found.fun

        axes = np.arange(len(self.q))
        self.q = best(axes >= 0)[0]
        if len(axes) == 3 and (found := best(axes == 2))[1] > HEIGHT_Q_GAIN:
            self.q = found[0]

    def fit_biases(self) -> None:
        """From groups of steps that are just long enough to hold a reading of each sensor."""
        if self.calibration.held.all():
            return
        readings, d = self.readings, self.readings.space.axes
        free = np.r_[np.arange(d * readings.has_doppler), 3 + np.arange(d)]
        steps, channels = len(readings.first) - 1, len(np.unique(readings.channel))
        each = round(min(channels, 2 * len(free) + 2) * steps / len(readings)) or 1
        gaps = np.diff(readings.t[readings.first[:-1]], prepend=-np.inf)
        new = (np.arange(steps) % each == 0) | (
            gaps > GROUP_GAP * np.quantile(gaps, GROUP_GAP_QUANTILE, method="lower")
        )
        group = groups_of(np.r_[np.flatnonzero(new), steps])[readings.step]
        terms = min(channels * (TIME_WAVES + PLACE_ORDER**2), MOST_ERROR_TERMS)
        every = -(-len(readings) * terms // MOST_ERROR_CELLS)
        rows = np.flatnonzero(group % every == 0)
        rows = rows[np.lexsort([ties_of(readings)[rows], group[rows]])]
        part = self.calibration.corrected(readings[rows])
        first = np.r_[0, np.flatnonzero(np.diff(group[rows])) + 1, len(rows)]
        jacobians = part.jacobians(self.motions, readings.step[rows])
        given = part, jacobians, self.weight[rows], ties_of(part), first, free
        found = with_biases(self.calibration, *given, self.motions[readings.step[rows], POSITION])
        self.calibration = self.calibration.imposed_on(found)
        self.weigh()

    def fit_constants(self) -> None:
        """Fit the constants that only the path can show: a carrier, and each bias jump's size."""
        readings, found = self.readings, self.calibration
        kinds = [readings.family == f for f in np.unique(readings.family[readings.floating])]
        shifts = [1.0 * own[readings.channel] for own in kinds]
        shares = []
        for jump in found.jumps:  # A channel's fitted offset is its mean bias over the record.
            own, after = readings.channel == jump.channel, jump.covers(readings)
            shares.append(after[own].mean() * found.is_mean(jump.channel))
            shifts.append(after - shares[-1] * own)
        if not shifts:
            return
        changes, left = map(np.array, zip(*map(self.response, shifts), strict=True))
        covariance = np.linalg.pinv((np.array(shifts) * self.weight) @ left.T)
        sizes = covariance @ (left * self.weight) @ self.jacobians[:, RESIDUAL]
        stds, offset = np.sqrt(np.abs(np.diag(covariance))), found.offset.copy()
        jumps = []
        for i, (jump, share) in enumerate(zip(found.jumps, shares, strict=True), len(kinds)):
            jumps.append(jump._replace(size=jump.size + sizes[i], std=stds[i]))
            offset[jump.channel] -= share * sizes[i]
        constant = found.constant + sum(size * own for size, own in zip(sizes, kinds, strict=False))
        self.calibration = replace(found, constant=constant, offset=offset, jumps=tuple(jumps))
        self.x = self.x - np.tensordot(sizes, changes, 1)
        self.weigh()
