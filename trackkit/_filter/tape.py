"""What the filter is given, and the tape on which it writes a row for each sample."""

from typing import NamedTuple

import numpy as np

from trackkit._base.reports import NO_REPORTS, Reports
from trackkit._base.types import Array
from trackkit._base.varying import Steps
from trackkit._models.linear import LinearModel
from trackkit._motion.motion import Prior
from trackkit._sensors.outliers import HITS_TO_CONFIRM, USED

# The columns of `Tape.status`: what was made of the sample, whether some of the state is still
# unknown, the fields of `Gating`, and for how many samples an acceleration has been negligible.
VERDICT, DIFFUSE, HITS, MISSES, SUSPECT, CALM = range(6)

# The columns of `Tape.adapted`, for a model of a position. LOCAL_VARIANCE is the factor on the
# sensor's noise from here on, and UNSEEN the seconds since a fix was used. The rest is how the step
# to this sample departed from F and Q: the share of the velocity LOST, the variance of a KICK to
# it, and the DRIFT as a multiple of the given R.
LOCAL_VARIANCE, UNSEEN, LOST, KICK, DRIFT = range(5)

_NOTHING = np.empty((0, 1))

# Results report an unknown state as having this many times the measurement's variance.
_VAST = 1e12


class Inputs(NamedTuple):
    """Samples and their matrices. A stack of one item holds for every sample."""

    t: Array
    z: Array
    F: Array
    Q: Array
    H: Array
    R: Array
    push: Array  # B·u, the known input's effect on the state
    velocity: Array = _NOTHING  # As the receiver reported it, if it did.
    velocity_std: Array = _NOTHING


def inputs_for(
    model: LinearModel,
    t: Array,
    z: Array,
    u: Array | None = None,
    before: float = np.nan,
    first: int = 0,
    reports: Reports = NO_REPORTS,
) -> Inputs:
    """The filter's inputs for samples `first` onwards; the one before came at `before`."""
    steps = Steps.to(t, before, first, model.dt or 1.0)
    F, Q, push = model.motion.over(steps, u if len(t) else None)
    return reported(
        Inputs(t, z, F, Q, steps.stack(model.sensor.H), steps.stack(model.sensor.R), push), reports
    )


def reported(inputs: Inputs, reports: Reports) -> Inputs:
    """The inputs, with what the receiver said of these samples."""
    if reports.H is not None:
        inputs = inputs._replace(H=resized(reports.H, inputs.H.shape[2]))
    if reports.R is not None:
        inputs = inputs._replace(R=reports.R)
    if reports.scatter is not None or reports.std is not None:
        inputs = inputs._replace(R=reports.scaled(inputs.R))
    if reports.velocity is None or reports.velocity_std is None:
        return inputs
    return inputs._replace(velocity=reports.velocity, velocity_std=reports.velocity_std[:, None])


def resized(H: Array, n: int) -> Array:
    """A new stack of H for `n` states, of which the first are the same."""
    other = np.zeros((*H.shape[:2], n))
    other[:, :, : H.shape[2]] = H[:, :, :n]
    return other


class Tape(NamedTuple):
    """What the filter knew at each sample; `Block` documents the fields that monitors see."""

    t: Array
    z: Array
    F: Array
    H: Array
    R: Array
    innovation: Array
    V: Array
    K: Array
    W: Array
    white: Array
    x: Array
    P: Array
    B: Array  # Written only in rows whose status says DIFFUSE.
    held: Array  # The latest measurement, kept only to recognise stale ones.
    rejected: Array  # The last innovation that the gate rejected.
    adapted: Array
    score: Array  # NIS, det W, and the number of components in them.
    status: Array

    @classmethod
    def blank(cls, rows: int, n: int, m: int) -> "Tape":
        shapes = [(), (m,), (n, n), (m, n), (m, m), (m,), (m, m), (n, m), (m, m), (m,)]
        shapes += [(n,), (n, n), (n, n), (m,), (m,), (5,), (3,)]
        arrays = [np.empty((rows, *shape)) for shape in shapes]
        return cls._make([*arrays, np.empty((rows, 6), dtype=np.int64)])

    def begin(self, prior: Prior, trusted: bool = False) -> None:
        """Put the prior in row 0.

        A track that is not `trusted` starts afresh if its first samples contradict each other.
        """
        self.t[0], self.held[0], self.innovation[0] = np.nan, np.nan, 0.0
        self.rejected[0], self.adapted[0] = 0.0, (1, 0, 0, 0, 0)
        self.x[0], self.P[0], self.B[0] = prior.x, prior.P, 0.0 if prior.B is None else prior.B
        self.status[0] = USED, prior.B is not None, HITS_TO_CONFIRM * trusted, 0, 0, 0

    def covariances(self, rows: slice, out: Array) -> None:
        """Copy P into `out`, with a vast variance in the directions that are still unknown.

        `out` may leave out the last states.
        """
        out[...] = self.P[rows, : out.shape[1], : out.shape[1]]
        self.widen_unknown(rows, out)

    def widen_unknown(self, rows: slice, out: Array) -> None:
        for k in self.status[rows, DIFFUSE].nonzero()[0]:
            B = self.B[rows.start + k, : out.shape[1]]
            out[k] += _VAST * (self.R[rows.start + k].trace() or 1.0) * (B @ B.T)
