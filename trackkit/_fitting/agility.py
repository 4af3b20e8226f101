"""How large a maneuver an alarm starts, and how quiet the filter can then be between alarms."""

import math
from dataclasses import replace

import numpy as np

from trackkit._base.samples import Samples
from trackkit._filter.tape import inputs_for
from trackkit._fitting import initial
from trackkit._fitting.constants import (
    AGILITY_FACTOR,
    AGILITY_GUESS,
    AGILITY_PRICE,
    AGILITY_THRESHOLD,
    AGILITY_TRIALS,
    LEAST_AGILITY,
    PREDICTION_DRIFTS,
    PREDICTION_SCATTERS,
    QUIETER_DECADES,
    START_SAMPLES,
)
from trackkit._fitting.initial import DIFFUSE_STARTS, Starts
from trackkit._models.fitted import FittedModel, revised
from trackkit._models.linear import carrying
from trackkit._monitoring.choice import make_monitor
from trackkit._monitoring.loop import Loop
from trackkit._sensors.robust import robust_loss


def with_fitted_agility(
    model: FittedModel,
    samples: Samples,
    quietest: int = QUIETER_DECADES,
    starts: Starts = DIFFUSE_STARTS,
) -> FittedModel:
    """With the size of acceleration, and then the process noise, for which the whole loop predicts
    best. The first size tried is one that would account for the record's process noise, and q falls
    by at most `quietest` powers of ten."""
    h = model.dt or 1.0
    size = float(
        max(
            AGILITY_GUESS * math.sqrt(model.q_overall[0] / h), LEAST_AGILITY * model.sigma[0] / h**2
        )
    )
    best = revised(model, agility=size)
    least = _prediction_error(best, samples, starts)
    for change, most in ((_larger, AGILITY_TRIALS), (_quieter, quietest)):
        for _ in range(most):
            error = _prediction_error(trial := change(best), samples, starts)
            if error > least - AGILITY_PRICE * (change is _larger):
                break
            best, least = trial, error
    return best


def _larger(model: FittedModel) -> FittedModel:
    return revised(model, agility=AGILITY_FACTOR * model.agility)


def _quieter(model: FittedModel) -> FittedModel:
    found = model.maneuvers  # Its `quiet` and `busy` are factors on q.
    found = found and replace(found, quiet=10 * found.quiet, busy=10 * found.busy)
    return revised(model, q=model.q / 10, q_overall=model.q_overall, maneuvers=found)


def _prediction_error(model: FittedModel, samples: Samples, starts: Starts) -> float:
    """The robust loss of predicting each sample from the estimate at the one before."""
    run, monitor, total = carrying(model), make_monitor(threshold=AGILITY_THRESHOLD), 0.0
    for rows, start in zip(initial.stretch_rows(samples), starts, strict=False):
        t, z = samples.seconds[rows], samples.z[rows]
        loop = Loop(
            run, monitor, "joseph", run.motion.prior(*start), len(t), lambda *_: AGILITY_THRESHOLD
        )
        reports = samples.reports[rows].without_velocity()
        loop.advance(inputs := inputs_for(run, t, z, reports=reports))
        F, H = (A if len(A) == 1 else A[START_SAMPLES:] for A in (inputs.F, inputs.H))
        x, P = np.empty((len(t), run.n)), np.empty((len(t), run.n, run.n))
        loop.report(slice(1, len(t) + 1), x, P)
        predicted = (H @ (F @ x[START_SAMPLES - 1 : -1, :, None]))[:, :, 0]
        squares = np.nansum(((z[START_SAMPLES:] - predicted) / model.sigma) ** 2, axis=1)
        usual = PREDICTION_SCATTERS + PREDICTION_DRIFTS * (model.drift / model.sigma[0]) ** 2
        total += float(robust_loss(squares / usual, 1.0).sum())
    return total
