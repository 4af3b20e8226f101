"""The rounds in which the path, the noise and the biases of some readings are fitted in turn."""

import copy
import math
from dataclasses import replace

import numpy as np

from trackkit._base.types import Array
from trackkit._filter.extended import ExtendedFilter, Judgement
from trackkit._filter.fixes import motion_map
from trackkit._fitting.constants import (
    CALIBRATION_ROUNDS,
    CORRELATION_ROUNDS,
    FEW_READINGS,
    FIRST_ITERATIONS,
    FREE_START,
    JUMP_FIRST_SHARE,
    JUMP_FIRST_SIGMAS,
    JUMP_MARGIN,
    JUMP_PRICE,
    JUMP_ROUNDS,
    JUMP_SIGMAS,
    JUMP_STANDARD_ERRORS,
    JUMP_WINDOWS,
    LAST_ITERATIONS,
    LEAST_Q,
    LONG_RECORD_ROUNDS,
    MIRROR_ROUNDS,
    MOST_JUMPS,
    MOST_READINGS,
    RANGE_HELD,
    RESIDUAL_CLIP,
    ROUND_STEP,
    ROUNDS,
    SETTLED_BIAS,
    SETTLED_NOISE,
    START_SPEED_QUANTILE,
    VELOCITY_STEPS,
)
from trackkit._fitting.readings.acquisition import (
    Start,
    acquire,
    filtered,
    first_noise,
    head,
    prior_about,
)
from trackkit._fitting.readings.iterated import IteratedSmoother
from trackkit._fitting.readings.mirrors import image_of, touches
from trackkit._models.linear import LinearModel
from trackkit._motion.motion import Prior
from trackkit._sensors.calibration import BiasJump, Calibration
from trackkit._sensors.geometry import POSITION, RESIDUAL, VELOCITY
from trackkit._sensors.mirror import Plane, flat_plane
from trackkit._sensors.observability import (
    steady_observer,
)
from trackkit._sensors.readings import Readings


def usual_error(path: IteratedSmoother) -> float:
    """On each axis, the error of the position that one reading of each sensor gives."""
    readings, dt = path.readings, path.model.dt or 1.0
    slopes = (
        path.jacobians[:, POSITION] ** 2
        + (path.jacobians[:, VELOCITY] / (VELOCITY_STEPS * dt)) ** 2
    )
    each = np.add.reduceat(slopes.sum(axis=1) * path.weight, readings.first[:-1])
    steps = max(len(each) * dt / (np.ptp(readings.t) or dt), 1.0)
    return math.sqrt(readings.space.axes / (steps * np.median(each) or 1.0))


def _sizes(path: IteratedSmoother) -> Array:
    """Those that must settle, each as a standard deviation or a ratio of two."""
    return np.r_[path.calibration.noise, path.calibration.skew, np.sqrt(path.q)]


class Rounds:
    """One fit. If `free`, the process noise is fitted; if `obeyed`, no noise or bias is.

    `skewed` says that earlier ranges of these sensors read long.
    """

    def __init__(
        self,
        readings: Readings,
        model: LinearModel,
        free: bool,
        obeyed: bool,
        threshold: float,
        skewed: bool,
    ) -> None:
        self._readings, self._model, self._free = readings, model, free
        self._obeyed, self._threshold, self._skewed = obeyed, threshold, skewed
        self._observer = steady_observer(readings)
        self.mirror: Plane | None = None

    def settled(self, given: Prior | None, kept: Calibration) -> IteratedSmoother:
        """From the start that is `given`, if any, and with the channels that `kept` holds."""
        part = head(self._readings, MOST_READINGS)
        calibration, self._least = first_noise(part)
        start = acquire(part, self._model, kept.imposed_on(calibration), self._free, given)
        self._given = given or (None if self._observer is None else self._held(start.prior))
        q = np.full(self._model.m if self._free else 1, start.q)
        path = self._path(part, start._replace(prior=self._given or start.prior), q)
        self._rounds(path, ROUNDS, self._free)
        if given is None:
            path = self._or_its_mirror(path)
        if len(part) < len(self._readings):
            start = Start(self.prior_of(path), 1.0, path.calibration)
            path = self._path(self._readings, start, path.q)
            self._rounds(path, LONG_RECORD_ROUNDS, self._free)
        # Unless readings check each other, none can tell which side of a jump is the true one.
        for _ in range(0 if self._obeyed or not self._readings.redundant else MOST_JUMPS):
            if (other := self._with_jump(path)) is None:
                break
            path = other
        return path

    def _held(self, prior: Prior) -> Prior:
        """The prior with the range held, since a smaller track would always seem smoother."""
        assert self._observer is not None
        to_position = motion_map(self._model)[POSITION]
        h = (to_position @ prior.x - self._observer[POSITION]) @ to_position
        return Prior(
            prior.x, prior.P - RANGE_HELD * np.outer(prior.P @ h, prior.P @ h) / (h @ prior.P @ h)
        )

    def prior_of(self, path: IteratedSmoother) -> Prior:
        motions = path.motions
        speed = float(
            np.quantile(np.linalg.norm(motions[:, VELOCITY], axis=1), START_SPEED_QUANTILE)
        )
        return self._given or prior_about(path.readings, self._model, motions[0], speed)

    def _path(self, readings: Readings, start: Start, q: Array) -> IteratedSmoother:
        run = ExtendedFilter(self._model, Judgement.of(readings), self._observer is None)
        x, _ = filtered(readings, self._model, q, start, run)
        anchored = self._given is not None
        prior = start.prior if anchored else Prior(start.prior.x, FREE_START * start.prior.P)
        return IteratedSmoother(
            readings, self._model, q, start.calibration, x, prior, anchored, self._threshold
        )

    def _rounds(self, path: IteratedSmoother, count: int, free: bool) -> None:
        path.settle(FIRST_ITERATIONS)
        span, calibrating = np.ptp(path.readings.t) or 1.0, True
        for left in range(count, 0, -1):
            before = _sizes(path)
            if not self._obeyed:
                path.fit_noise(self._least, free and left <= CORRELATION_ROUNDS, self._skewed)
                if calibrating and (left - count) % CALIBRATION_ROUNDS == 0:
                    calibrating = self._recalibrated(path)
            path.fit_constants()
            path.improve()
            if free:
                path.fit_q(
                    LEAST_Q
                    * usual_error(path) ** 2
                    / span ** (2 * path.model.n // path.model.m - 1)
                )
            change = np.log(_sizes(path) / before)
            settled = path.improve() < ROUND_STEP and np.abs(change).max() < SETTLED_NOISE
            if settled and left <= CORRELATION_ROUNDS:
                break
        if not self._obeyed:
            path.fit_biases()
        path.settle(LAST_ITERATIONS)

    def _recalibrated(self, path: IteratedSmoother) -> bool:
        """Fit the biases. Returns whether they changed enough to be fitted again."""
        before = path.calibration.corrected(path.readings).value
        path.fit_biases()
        change = path.calibration.corrected(path.readings).value - before
        return bool((change**2 / path.variance).max() > SETTLED_BIAS**2)

    def _or_its_mirror(self, path: IteratedSmoother) -> IteratedSmoother:
        """The best of the path and its reflections in the sensors' line or plane."""
        if self._observer is not None or (plane := flat_plane(path.readings)) is None:
            return path
        whole = image_of(path, plane, slice(None))
        self.mirror = plane if whole.doubtful else None
        if whole.tied:  # The upper side comes first.
            below = np.median(plane.heights(path.motions)) < 0
            return self._refitted(whole.path) if below else path
        path = self._refitted(whole.path) if whole.gain > 0 else path
        for step in touches(path, plane):
            parts = (image_of(path, plane, part) for part in (slice(step), slice(step, None)))
            best = max(parts, key=lambda image: image.gain)
            self.mirror = plane if best.tied else self.mirror
            path = self._refitted(best.path) if best.gain > 0 else path
        return path

    def _refitted(self, path: IteratedSmoother) -> IteratedSmoother:
        self._rounds(path, MIRROR_ROUNDS, self._free)
        return path

    def _with_jump(self, path: IteratedSmoother) -> IteratedSmoother | None:
        """The path with the likeliest jump in one channel's bias; None if it is insignificant."""
        readings, found, candidates = path.readings, path.calibration, []
        for number in range(len(readings.channels)):
            own = np.flatnonzero(readings.channel == number)
            if len(own) >= FEW_READINGS:
                z = path.jacobians[own, RESIDUAL] / found.noise[number]
                sums = np.cumsum(
                    (clipped := z.clip(-RESIDUAL_CLIP, RESIDUAL_CLIP)) - clipped.mean()
                )
                k = JUMP_MARGIN + int(np.abs(sums[JUMP_MARGIN - 1 : -JUMP_MARGIN]).argmax())
                size = max(
                    (
                        np.median(z[k : k + w]) - np.median(z[max(k - w, 0) : k])
                        for w in JUMP_WINDOWS
                    ),
                    key=abs,
                )
                jump = BiasJump(number, readings.t[own[k]], size * found.noise[number])
                candidates.append((abs(size) * (abs(sums[k - 1]) ** 0.5), abs(size), jump))
        if not candidates or (best := max(candidates))[1] < JUMP_FIRST_SIGMAS:
            return None
        jump, other, offset = best[2], copy.copy(path), found.offset.copy()
        share = jump.covers(readings).sum() / np.sum(readings.channel == jump.channel)
        offset[jump.channel] -= jump.size * share * found.is_mean(jump.channel)
        other.calibration = replace(found, offset=offset, jumps=(*found.jumps, jump))
        other.weigh()
        for rounds in (0, JUMP_ROUNDS):
            if rounds:
                other.calibration = replace(other.calibration, inflation=np.ones(len(offset)))
                self._rounds(other, rounds, self._free)
            other.fit_constants()
            jump = other.calibration.jumps[-1]
            noise = other.calibration.noise[jump.channel]
            least = max(JUMP_SIGMAS * noise, JUMP_STANDARD_ERRORS * jump.std)
            if abs(jump.size) < least * (1 if rounds else JUMP_FIRST_SHARE):
                return None
        # A few outliers can hold up a false jump, so the path without it must be clearly worse.
        without = copy.copy(other)
        without.x = path.x
        refitted = other.calibration
        without.calibration = replace(
            found, noise=refitted.noise, inflation=refitted.inflation, skew=refitted.skew
        )
        without.weigh()
        without.settle(FIRST_ITERATIONS)
        return other if without.cost() - other.cost() > JUMP_PRICE else None
