"""The model of a drifting sensor: hindsight's levels, and the q and gate that suit a filter."""

import math

import numpy as np

from trackkit._filter.disturbances import ACCELERATION, DRIFT, JERK, REPORT, SCATTER, TIMING
from trackkit._filter.kalman import Filter
from trackkit._filter.tape import VERDICT, Tape, inputs_for
from trackkit._fitting import initial
from trackkit._fitting.constants import (
    FILTER_Q_GRID,
    GATES,
    LEAST_DRIFT,
    MANEUVER_QUANTILE,
    MOST_GOOD_REJECTED,
    START_SAMPLES,
    TIMED_FREEDOM,
    VEHICLE,
)
from trackkit._fitting.drifting.levels import LevelFit
from trackkit._fitting.spec import FitOptions
from trackkit._models.fitted import FittedModel, revised, unwatched
from trackkit._models.levels import Levels
from trackkit._models.linear import LinearModel
from trackkit._motion.maneuvers import Maneuvers
from trackkit._sensors.outliers import OUTLIER
from trackkit._sensors.robust import robust_loss, robust_threshold


def levels_of(fit: LevelFit) -> Levels:
    acceleration, jerk, report = fit.levels[[ACCELERATION, JERK, REPORT]].tolist()
    return Levels(acceleration=acceleration, jerk=jerk, report=report)


def drifting_model(fit: LevelFit, options: FitOptions) -> FittedModel:
    setting, h = fit.setting, fit.setting.usual_step
    sigma, drift, jitter = np.sqrt(fit.levels[[SCATTER, DRIFT, TIMING]]).tolist()
    sigma = sigma if options.sigma is not None else math.hypot(sigma, fit.floor)
    levels = levels_of(fit)
    model = FittedModel(
        "cv",
        len(setting.scales),
        sigma=sigma * setting.scales,
        q=levels.q(h) if options.q is None else options.q,
        dt=h,
        jitter=jitter if options.jitter is not None or _is_timed(fit) else 0.0,
        gate=math.inf if options.gate is None else options.gate,
        stale=setting.stale,
        space=options.space or "plane",
        drift=options.drift
        or (drift if fit.reports.noise is not None else max(drift, LEAST_DRIFT * sigma)),
        levels=levels,
    )
    if options.q is None:
        # Half-decades of the ratio to the noise, so that tracks share their calibrated thresholds.
        unit = sigma**2 / h**3
        nearest = np.round(2 * np.log10(levels.q(h) / unit + 1e-12)) / 2
        trials = [revised(model, q=unit * 10 ** (nearest + power)) for power in FILTER_Q_GRID]
        model = min(trials, key=lambda trial: _cost(_tape(trial, fit)))
    for gate in GATES if options.gate is None else ():
        model = revised(model, gate=gate)
        rejected = _tape(unwatched(model), fit).status[1:, VERDICT] == OUTLIER
        if np.mean(rejected & ~fit.outliers()) < MOST_GOOD_REJECTED:
            break
    return revised(model, maneuvers=_maneuvers(fit))


def _is_timed(fit: LevelFit) -> bool:
    """Whether the time stamps are at fault. On a straight track, timing takes a share of any
    noise, so the track must also be rougher along than across."""
    whole = ~np.isnan(fit.fixes.z).any(axis=1)
    active = fit.found.freedom[:, TIMING].mean() > TIMED_FREEDOM
    return bool(active and initial.jitter_of([(fit.t[whole], fit.z[whole])], beyond_chance=True))


def _tape(model: LinearModel, fit: LevelFit) -> Tape:
    inputs = inputs_for(model, fit.t, fit.fixes.z, reports=fit.reports)
    return Filter(model).through(inputs, model.motion.prior(), trusted=True)


def _cost(tape: Tape) -> float:
    """The robust −log L."""
    score = tape.score[START_SAMPLES:]
    nis, root, _ = score[score[:, 2] > 0].T
    return float((robust_loss(nis, robust_threshold(tape.z.shape[1])) / 2 - np.log(root)).sum())


def _maneuvers(fit: LevelFit) -> Maneuvers:
    """Maneuvers as large as the smoothed path's own, which begin and end as a vehicle's do."""
    m, h = fit.z.shape[1], fit.setting.usual_step
    changes = np.linalg.norm(np.diff(fit.found.x[:, m : 2 * m], axis=0), axis=1)
    accelerations = changes / np.maximum(fit.fixes.steps[1:], h)
    size = float(np.quantile(accelerations, MANEUVER_QUANTILE)) + 1e-3 * fit.floor / h**2
    return Maneuvers(
        noise=VEHICLE["noise"],
        quiet=VEHICLE["quiet"],
        busy=VEHICLE["quiet"],
        thrust_rate=VEHICLE["start_rate"] / h,
        thrust=size,
        turn_rate=VEHICLE["start_rate"] / h,
        turn=size,
        along=VEHICLE["along"] * size,
        end_rate=VEHICLE["end_rate"] / h,
        wander=VEHICLE["wander"] * size**2 / h,
        kick_rate=VEHICLE["kick_rate"] / h,
        kick=VEHICLE["kick"] * size * h,
    )
