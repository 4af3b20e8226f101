"""The one place where a model is chosen.

The plain candidate has white noise, and motion that is quiet between its maneuvers. A position has
richer ones too. Each takes over only if it predicts withheld fixes clearly better than the best so
far. Plain channels are fitted one by one, each with the plain candidate. The model that comes out
names its estimator and carries the reason; estimators obey it.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from trackkit._base.errors import TrackkitError
from trackkit._base.samples import Samples
from trackkit._filter.kalman import Filter
from trackkit._filter.tape import VERDICT, inputs_for
from trackkit._fitting import fallback
from trackkit._fitting.agility import agility_of
from trackkit._fitting.brief import brief_model
from trackkit._fitting.constants import (
    CLEARLY,
    FEW_SAMPLES,
    FEWEST_FIXES,
    FEWEST_SAMPLES,
    LARGE_DRIFT,
    MOST_REJECTED,
    REJECTION_PRIOR,
    SPARSE_STEP,
)
from trackkit._fitting.drifting.candidates import Sensors
from trackkit._fitting.problem import Problem
from trackkit._fitting.signals.fit import are_signals, signals_model
from trackkit._fitting.spec import FitOptions
from trackkit._fitting.white.candidates import ManeuverCandidate, white_model
from trackkit._fitting.withheld import Candidate, Score, advantage, distance, surprise
from trackkit._models.fitted import FittedModel, revised, unwatched, with_stated
from trackkit._motion.limits import EVERYDAY, reach
from trackkit._sensors.drift import OFFSET_STEPS, RECEIVER_OFFSET
from trackkit._sensors.outliers import OUTLIER


def select_model(
    samples: Samples, options: FitOptions, maneuvers: bool = False, alarms: bool = True
) -> FittedModel:
    """The model of a record, with its `reason`.

    `maneuvers` are for blending and the default smoother, and take most of a fit's time. With
    `alarms` it has an agility, for a filter with a monitor.
    """
    select = partial(_selected, maneuvers=maneuvers, alarms=alarms)
    if are_signals(samples, options):
        return signals_model(samples, options, select)
    return select(samples, options)


def _selected(samples: Samples, options: FitOptions, maneuvers: bool, alarms: bool) -> FittedModel:
    problem = Problem.of(samples, replace(options, space=options.space or samples.space))
    if problem.count < FEWEST_SAMPLES:
        model = fallback.guessed_model(problem)
    elif brief := brief_model(problem, maneuvers):
        model = brief
    else:
        model = _best(problem, maneuvers)
        if options.gate is None and (share := _share_rejected(model, problem)) > MOST_REJECTED:
            model = fallback.trusting_model(model, problem, f"rejects {share:.0%} of the samples")
        if problem.count < FEW_SAMPLES and len(problem.held) < 2:
            model = fallback.unsure_model(model, problem)
    last: dict[str, Any] = {"stated": options.stated, "accuracy": _unseen_offset(model, problem)}
    if options.agility is not None:
        model = with_stated(model, agility=options.agility)
    elif options.q is None and model.space and alarms:
        last["agility"] = agility_of(model)
    return revised(model, **last) if any(last.values()) or model.stated else model


def _best(problem: Problem, maneuvers: bool) -> FittedModel:
    options = problem.options
    if options.drift and not problem.may_be_position:
        raise TrackkitError("drift is for a position, which has two or three axes and the model cv")
    if not (problem.may_be_position and options.may_drift and problem.fixes >= FEWEST_FIXES):
        return white_model(problem, maneuvers)
    if len(problem.kinds) > 1 and white_model(problem, False).kind != "cv":
        return white_model(problem, maneuvers)  # Columns with no names and no momentum are levels.

    if not options.drift and options.sigma is None and problem.is_exact:
        return fallback.exact_model(problem, maneuvers)

    sensors, reasons = Sensors(problem), list[str]()
    if options.drift:
        return revised(sensors.drifting.model(), reason="the drift is stated")
    if problem.samples.reports.noise is not None and options.sigma is None:
        reason = "the fixes are too far apart to show their noise, so it is as they report it"
        return revised(sensors.drifting.model(), reason=reason)
    if not sensors.folds:  # A satellite receiver's error is known to last, and no other's.
        model = (
            sensors.drifting.model()
            if options.space == "globe"
            else white_model(problem, maneuvers)
        )
        return revised(model, reason="there are too few fixes to withhold any")

    # The sensor. Drift shows in how far off the predictions are, or in the spread of their errors.
    best, sparse = sensors.drifting, options.space == "globe" and problem.dt > SPARSE_STEP
    if problem.samples.reports.velocity is not None:
        reasons.append("only the model of a drifting sensor takes the reported velocity")
    elif sparse:
        reasons.append("the fixes are too far apart for the target to keep its velocity")
    elif not _wins(best, sensors.white, reasons, surprise, distance):
        best = sensors.white
    if options.sigma is None:
        everyday = reach(EVERYDAY, problem.dt) * (options.space == "globe")
        # Where everyday motion could make the fixes so rough, it is likelier than a poor receiver.
        if sparse or RECEIVER_OFFSET**2 < sensors.drifting.scatter < everyday**2:
            best = best if _wins(best, trusted := sensors.trusted(), reasons, distance) else trusted
        elif _wins(precise := sensors.precise(), best, reasons, surprise):
            best = precise
    if best is not sensors.white:
        return revised(best.model(), reason="; ".join(reasons))

    # With white noise, what is left is which smoother passes closer to the fixes.
    model = white_model(sensors.without_bursts(replace(problem, kinds=["cv"])), maneuvers)
    plain: Candidate = sensors.white
    if maneuvers:
        plain = ManeuverCandidate(model, sensors.t, sensors.usable, sensors.folds)
    drifting = sensors.drifting.model()
    # To overlook a large drift is to be overconfident, so that has the benefit of the doubt.
    # But one that predicts a standard error worse than white noise may be a maneuver in disguise.
    large = drifting.drift > LARGE_DRIFT * drifting.sigma.mean()
    suspect = maneuvers and advantage(sensors.drifting, sensors.white, surprise, distance)[0] < -1
    if large and not suspect:
        model = model if _wins(plain, sensors.drifting, reasons, distance) else drifting
    elif maneuvers and _wins(sensors.drifting, plain, reasons, distance):
        model = drifting
    return revised(model, reason="; ".join(reasons))


def _wins(richer: Candidate, simpler: Candidate, reasons: list[str], *scores: Score) -> bool:
    """Whether the richer candidate is clearly the better. The outcome is added to the `reasons`."""
    by, count = advantage(richer, simpler, *scores)
    verdict = "clearly" if by > CLEARLY else "not clearly"
    reasons.append(
        f"on {count:,} withheld fixes, {richer.name} is {verdict} better than {simpler.name} "
        f"({by:+.1f} standard errors)"
    )
    return by > CLEARLY


def _share_rejected(model: FittedModel, problem: Problem) -> float:
    """The share of the samples that the filter would take for outliers."""
    plain, verdicts = unwatched(model), [np.zeros(REJECTION_PRIOR)]
    for (t, z), reports in zip(problem.parts, problem.noises, strict=True):
        tape = Filter(plain).through(inputs_for(plain, t, z, reports=reports), plain.motion.prior())
        verdicts.append(tape.status[1:, VERDICT])
    return float(np.mean(np.concatenate(verdicts) == OUTLIER))


def _unseen_offset(model: FittedModel, problem: Problem) -> float:
    """The error that the fixes cannot show: as stated, or what the drift and the globe imply."""
    options = problem.options
    if options.accuracy is not None:
        return options.accuracy
    reports = problem.samples.reports
    if reports.noise is not None:
        return RECEIVER_OFFSET
    unknown = options.R is None and reports.offset is None
    receiver = RECEIVER_OFFSET * (options.space == "globe" and unknown)
    return math.sqrt(OFFSET_STEPS * model.drift**2 + receiver**2)
