"""The backward pass of Rauch, Tung and Striebel.

Each step treats the next smoothed state as a measurement of this one, with F for H and Q for R. So
it is the filter's own update, and inherits its exact diffuse start, its tolerance of a singular Q,
and a covariance that stays positive semidefinite.
"""

from trackkit._base.types import Array, Size
from trackkit._filter.kalman import Filter
from trackkit._filter.screening import as_judged
from trackkit._filter.steps import backward_gain, step_back, update_sequential
from trackkit._filter.tape import DIFFUSE, VERDICT, Inputs, Tape
from trackkit._models.linear import LinearModel, trusting
from trackkit._motion.motion import Prior
from trackkit._sensors.outliers import RESTARTED
from trackkit.kernels import ONE, for_sizes, joseph, kernel, load, size, store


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


def smooth_backward(inputs: Inputs, tape: Tape) -> None:
    """Replace the tape's x and P by the smoothed ones."""
    n = size(tape.x.shape[1])
    for_sizes(_backward, n)(
        n, inputs.Q, inputs.push, tape.t, tape.F, tape.x, tape.P, tape.B, tape.status
    )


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
            _, _, J, _, _ = update_sequential(n, n, P, load(Bs, k, n, n), F, Q)
            status[k, DIFFUSE] = status[k + 1, DIFFUSE]
            if status[k, DIFFUSE]:
                store(Bs, k, J @ load(Bs, k + 1, n, n))
        else:
            J = backward_gain(P, F, Q)
        store(xs, k, step_back(x, J, F, later - push))
        store(Ps, k, joseph(P, J, F, Q + later_P))
