"""A first path through some readings, with no start given.

Constant-velocity motions are searched for in ever longer spans of the first readings. The filter
then runs from each, with process noises a hundred times apart, and the likeliest run wins. So a
mirror image or a wrong range that suits the first readings loses to a start that also suits the
later ones.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from trackkit._base.errors import TrackkitError
from trackkit._base.types import Array
from trackkit._filter.extended import ExtendedFilter, Judgement
from trackkit._filter.fixes import motion_map, sample_times
from trackkit._filter.relinearising import Noise
from trackkit._filter.tape import Tape, inputs_for
from trackkit._fitting.constants import (
    FIRST_READINGS,
    FIRST_SPAN,
    FIRST_STEPS,
    HEIGHT_Q_GAIN,
    LEAST_NOISE,
    LONGEST_SPAN,
    PLUGIN_TRIAL_READINGS,
    SCENE_READINGS,
    SPAN_GROWTH,
    START_LEAST_SPEED,
    START_REACH,
    START_SPEED,
    TRIAL_Q_DECADES,
    TRIAL_READINGS,
    UNKNOWN_RANGE,
    UNSMOOTH_SHARE,
    VELOCITY_STEPS,
)
from trackkit._fitting.readings.noise import errors_of, guessed_noise, rough_noise, with_noise
from trackkit._models.linear import LinearModel
from trackkit._motion.motion import Prior
from trackkit._sensors.calibration import Calibration
from trackkit._sensors.geometry import POSITION, RESIDUAL, VELOCITY
from trackkit._sensors.observability import shortfall, steady_observer
from trackkit._sensors.readings import Readings
from trackkit._sensors.search import search, straight


class Start(NamedTuple):
    prior: Prior
    q: float | Array  # For all axes, or for each.
    calibration: Calibration


def head(readings: Readings, count: int) -> Readings:
    """The first `count` readings, and the rest of the last one's step."""
    return readings[: readings.first[readings.step[min(count, len(readings)) - 1] + 1]]


def noise_for(readings: Readings, calibration: Calibration) -> Noise:
    at = readings.channel
    return Noise(calibration.variance(readings), calibration.inflation[at], calibration.skew[at])


def filtered(
    readings: Readings, model: LinearModel, q: Array, start: Start, run: ExtendedFilter
) -> tuple[Array, float]:
    """The filter's state at each step, and the cost. `q` is a factor on each axis's noise."""
    t, roots = sample_times(readings), np.sqrt(q).repeat(model.n // len(q))
    inputs = inputs_for(model, t, np.empty((len(t), model.m)))
    inputs = inputs._replace(
        H=np.empty((len(t), model.m, model.n)), Q=inputs.Q * np.outer(roots, roots)
    )
    tape, per = Tape.blank(len(t) + 1, model.n, model.m), 1 + readings.has_doppler
    tape.begin(start.prior)
    run.give(start.calibration.corrected(readings), noise_for(readings, start.calibration))
    run(inputs, 0, tape, 1, len(t) + 1, 0)
    return tape.x[per::per].copy(), np.nan_to_num(run.cost(tape), nan=np.inf)


def prior_about(readings: Readings, model: LinearModel, motion: Array, speed: float) -> Prior:
    """A vague start, which still keeps the estimate where the first Jacobians hold."""
    sensors = readings.sensor_position[readings.from_sensor][:SCENE_READINGS]
    size = straight(head(readings, SCENE_READINGS), np.ones(len(readings)), 0.0).scene()[1][0]
    away = motion[POSITION] - sensors.mean(axis=0) if len(sensors) else np.zeros(3)
    reach = START_REACH * max(np.linalg.norm(away), size * (not readings.only_angles)) or size
    speed_std = START_SPEED * max(speed, START_LEAST_SPEED * reach / (np.ptp(readings.t) or 1.0))
    back = np.linalg.pinv(motion_map(model))
    P = back @ np.diag(np.repeat([speed_std, reach], 3) ** 2) @ back.T
    # Any other state is an acceleration.
    rest = np.eye(model.n) - back @ motion_map(model)
    return Prior(back @ motion, P + rest * (speed_std / (VELOCITY_STEPS * (model.dt or 1.0))) ** 2)


def first_noise(readings: Readings) -> tuple[Calibration, Array]:
    """A generous first estimate of each channel's noise, and the least that a fit may find."""
    few = head(readings, max(FIRST_READINGS, FIRST_STEPS * int(np.diff(readings.first).max())))
    guess = guessed_noise(readings, straight(few, few.std, 0.0).scene()[1][0])
    rough, unsmooth = rough_noise(readings)
    # With no reading to spare, a process noise that suits the turns takes the noise for motion.
    least = np.maximum(LEAST_NOISE * guess, UNSMOOTH_SHARE * unsmooth * (not readings.redundant))
    found = Calibration.of(np.where(rough > 0, np.maximum(rough, least), guess))
    for _ in range(2 * np.isnan(readings.std).any()):
        groups = straight(few, found.variance(few), few.t.mean())
        best = search(groups)
        errors = errors_of(groups, best.motion[:, 0], best.covariance[:, 0])
        found = with_noise(found, groups.readings, *errors, np.maximum(rough, least))[0]
    stated = np.bincount(readings.channel, np.isnan(readings.std), len(guess)) == 0
    return replace(found, noise=np.where(stated, guess, found.noise)), least


def acquire(
    readings: Readings,
    model: LinearModel,
    calibration: Calibration,
    free: bool,
    given: Prior | None,
) -> Start:
    """The likeliest start. If the process noise is `free`, the `model` has one of 1."""
    tried = head(readings, PLUGIN_TRIAL_READINGS if readings.plugged else TRIAL_READINGS)
    trials = []
    decades = 10.0 ** np.array(TRIAL_Q_DECADES)
    run = ExtendedFilter(model, Judgement.of(readings), searching=False)
    for motion, constant, error in _candidates(readings, calibration):
        prior = given or prior_about(
            readings, model, motion, float(np.linalg.norm(motion[VELOCITY]))
        )
        unit = error**2 / (model.dt or 1.0) ** (2 * model.n // model.m - 1)
        for q in unit * decades if free else [1.0]:
            start = Start(prior, q, replace(calibration, constant=constant))
            trials.append((filtered(tried, model, np.array([q]), start, run)[1], start, unit))
    cost, best, unit = min(trials, key=lambda trial: trial[0])
    # An exact, steady height rewards a tiny noise so richly that the other axes would be held too.
    for q in unit * decades if free and model.m == 3 and best.q == unit * decades[0] else ():
        each = np.array([q, q, unit * decades[0]])
        if (found := filtered(tried, model, each, best, run)[1] + HEIGHT_Q_GAIN) < cost:
            cost, best = found, best._replace(q=each)
    return best


def _candidates(readings: Readings, calibration: Calibration) -> list[tuple[Array, Array, float]]:
    """Initial motions, each with its channels' constants and its position's standard error."""
    found: list[tuple[Array, Array, float]] = []
    count, observer = FIRST_SPAN, steady_observer(readings)
    while True:
        part, count = head(readings, count), SPAN_GROWTH * count
        groups = straight(part, calibration.variance(part), part.t.mean())
        fault, last = shortfall(groups)[0], len(part) == len(readings) or count > LONGEST_SPAN
        if fault and last and not found:
            raise TrackkitError(fault)
        solutions = search(groups)
        for motion in solutions.motion[0, np.isfinite(solutions.cost[0]) & (not fault)]:
            jacobians = groups.jacobians(motion[None])
            kinds, constant = part.family[groups.readings.channel], calibration.constant.copy()
            for family in np.intersect1d(part.family[part.floating], kinds):
                constant[part.family == family] = np.median(jacobians[kinds == family, RESIDUAL])
            slopes = (jacobians[:, POSITION] ** 2).sum(axis=1) / groups.variance
            size, first = groups.scene()[1][0], motion.copy()
            first[POSITION] -= first[VELOCITY] * (part.t.mean() - part.t[0])
            error = min((np.median(slopes) + 1e-300) ** -0.5, size)
            if observer is not None:  # The range is unobservable, so any would do.
                away = np.linalg.norm((first - observer)[POSITION]) + 1e-9
                scale = (
                    max(
                        size,
                        UNKNOWN_RANGE if np.ptp(readings.sensor_position, axis=0).max() == 0 else 0,
                    )
                    / away
                )
                first, error = observer + (first - observer) * scale, error * scale
            found.append((first, constant, error))
        if last:
            return found
