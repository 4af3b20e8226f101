"""The Rauch-Tung-Striebel smoother.

Each backward step treats the next smoothed state as a measurement of this one, with F for H and Q
for R. So it is the filter's own update, and inherits its exact diffuse start, its tolerance of a
singular Q, and a covariance that stays positive semidefinite.
"""

from dataclasses import dataclass

import numpy as np

from trackkit._base.types import Array, Size
from trackkit._filter.kalman import Filter
from trackkit._filter.steps import update_sequential
from trackkit._filter.tape import DIFFUSE, VERDICT, Inputs, Tape, inputs_for
from trackkit._fitting.survey import initial_outliers
from trackkit._models.fitted import unwatched
from trackkit._models.linear import LinearModel
from trackkit._motion.motion import Prior
from trackkit._sensors.outliers import OUTLIER, RESTARTED, STALE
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
        inputs = inputs_for(model, record.t, z, model.motion.controls(record.u, N, model.dt))
        tape = smoothed_tape(model, inputs, model.motion.prior(record.x0, record.P0))
        P, verdict = np.empty_like(tape.P[1:]), tape.status[1:, VERDICT]
        tape.covariances(slice(1, None), out=P)
        return Smoothed(
            tape.x[1:], P, model, outlier=(verdict == OUTLIER) | abandoned, stale=verdict == STALE
        )


def smoothed_tape(model: LinearModel, inputs: Inputs, prior: Prior, trusted: bool = False) -> Tape:
    """The filter's tape, with its x and P replaced by the smoothed ones."""
    tape, n = Filter(model).through(inputs, prior, trusted), size(model.n)
    for_sizes(_backward, n)(
        n, inputs.Q, inputs.push, tape.t, tape.F, tape.x, tape.P, tape.B, tape.status
    )
    return tape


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
