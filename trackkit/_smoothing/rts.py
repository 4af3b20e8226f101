"""The plain smoother, for any model."""

from dataclasses import dataclass

import numpy as np

from trackkit._filter.kalman import Filter
from trackkit._filter.rts import smooth_backward
from trackkit._filter.screening import as_judged, maps_of
from trackkit._filter.tape import VERDICT, Inputs, Tape, inputs_for
from trackkit._fitting.initial import initial_outliers
from trackkit._models.fitted import unwatched
from trackkit._models.linear import LinearModel, trusting
from trackkit._motion.motion import Prior
from trackkit._sensors.outliers import DOUBTED, JUMPED, OUTLIER, STALE
from trackkit._smoothing.contract import Record, Smoothed, Smoother


@dataclass(kw_only=True)
class Rts(Smoother):
    """The plain Rauch-Tung-Striebel smoother, which knows nothing of jumps."""

    def smooth(self, record: Record) -> Smoothed:
        model, N = unwatched(record.model), len(record.t)
        abandoned = initial_outliers(model, record.t, record.z)
        z = np.where(abandoned[:, None], np.nan, record.z)
        u = model.motion.controls(record.u, N, model.dt)
        inputs = inputs_for(model, record.t, z, u, reports=record.reports)
        tape = smoothed_tape(model, inputs, model.motion.prior(record.x0, record.P0))
        P, verdict = np.empty_like(tape.P[1:]), tape.status[1:, VERDICT]
        tape.covariances(slice(1, None), out=P)
        if model.sensor.faults.offset or record.reports.offset is not None:
            to_position = maps_of(model)[0]
            offset = record.reports.offset_variance(model.sensor.faults.offset, np.ones(N))
            P += offset[:, None, None] * (to_position.T @ to_position)
        outlier = np.isin(verdict, (OUTLIER, DOUBTED)) | abandoned | record.reports.disowned(z)
        return Smoothed(
            tape.x[1:],
            P,
            model,
            outlier=outlier,
            stale=verdict == STALE,
            sensor_jump=verdict == JUMPED,
        )


def smoothed_tape(model: LinearModel, inputs: Inputs, prior: Prior, trusted: bool = False) -> Tape:
    """The filter's tape, with its x and P replaced by the smoothed ones."""
    if model.sensor.faults.jumps:
        return _smoothed_as_judged(model, inputs, prior, trusted)
    smooth_backward(inputs, tape := Filter(model).through(inputs, prior, trusted))
    return tape


def _smoothed_as_judged(model: LinearModel, inputs: Inputs, prior: Prior, trusted: bool) -> Tape:
    inputs = Inputs(*inputs[:7])  # A backward step knows only the positions' updates.
    first = Filter(model).through(inputs, prior, trusted)
    tape = smoothed_tape(trusting(model), linear_inputs(model, inputs, first), prior)
    tape.status[:, VERDICT] = first.status[:, VERDICT]
    return tape


def linear_inputs(model: LinearModel, inputs: Inputs, tape: Tape) -> Inputs:
    """The inputs with which a filter that trusts every sample does what this tape's did."""
    judged, extra = as_judged(model, inputs, tape, slice(1, len(tape.t)))
    return judged._replace(Q=inputs.Q + extra)
