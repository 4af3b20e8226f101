"""The Rauch-Tung-Striebel smoother.

Each backward step treats the next smoothed state as a measurement of this one, with F for H and Q
for R. So it is the filter's own update, and inherits its exact diffuse start, its tolerance of a
singular Q, and a covariance that stays positive semidefinite.
"""

from dataclasses import dataclass

import numpy as np

from trackkit._base.types import Array, Size
from trackkit._filter.kalman import Filter
from trackkit._filter.screening import as_judged, maps_of
from trackkit._filter.steps import update_sequential
from trackkit._filter.tape import DIFFUSE, VERDICT, Inputs, Tape, inputs_for
from trackkit._fitting.survey import initial_outliers
from trackkit._models.fitted import unwatched
from trackkit._models.linear import LinearModel, trusting
from trackkit._motion.motion import Prior
from trackkit._sensors.outliers import DOUBTED, JUMPED, OUTLIER, RESTARTED, STALE
from trackkit._smoothing.contract import Record, Smoothed, Smoother
from trackkit.kernels import (
    ONE,
    for_sizes,
    invert,
    joseph,
    kernel,
    load,
    size,
    store,
    symmetric,
)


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
            place = maps_of(model)[0]
            offset = record.reports.offset_variance(model.sensor.faults.offset, np.ones(N))
            P += offset[:, None, None] * (place.T @ place)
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
    tape, n = Filter(model).through(inputs, prior, trusted), size(model.n)
    for_sizes(_backward, n)(
        n, inputs.Q, inputs.push, tape.t, tape.F, tape.x, tape.P, tape.B, tape.status
    )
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


@kernel
def _backward(
    n: Size,
    Qs: Array,
    pushes: Array,
    t: Array,
    Fs: Array,
    xs: Array,
    Ps: Array,
    Bs: Array,
    status: Array,
) -> None:
    for k in range(len(t) - 2, 0, -1):
        later, later_P = load(xs, k + 1, n, ONE), load(Ps, k + 1, n, n)
        if status[k + 1, VERDICT] == RESTARTED:  # The track began afresh, so nothing carries back.
            continue
        x, P, F = load(xs, k, n, ONE), load(Ps, k, n, n), load(Fs, k + 1, n, n)
        moved = 1.0 if t[k + 1] > t[k] else 0.0
        Q, push = load(Qs, k, n, n) * moved, load(pushes, k, n, ONE) * moved
        if status[k, DIFFUSE]:
            P, _, J, _, _ = update_sequential(n, n, P, load(Bs, k, n, n), F, Q)
            status[k, DIFFUSE] = status[k + 1, DIFFUSE]
            if status[k, DIFFUSE]:
                store(Bs, k, J @ load(Bs, k + 1, n, n))
        else:
            J = P @ F.mT @ invert(symmetric(F @ P @ F.mT + Q))
            P = joseph(P, J, F, Q)
        store(xs, k, x + J @ (later - F @ x - push))
        store(Ps, k, symmetric(P + J @ later_P @ J.mT))
