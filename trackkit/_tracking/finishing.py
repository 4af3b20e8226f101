"""What a fitted model adds to the filter's estimate: rest, and the error that fixes cannot show."""

from typing import Any, NamedTuple

import numpy as np

from trackkit._base.reports import Reports
from trackkit._base.types import Array, Matrix, Size
from trackkit._filter.screening import maps_of
from trackkit._filter.tape import DRIFT, LOCAL_VARIANCE, VERDICT, Tape
from trackkit._models.linear import LinearModel
from trackkit._motion.rest import AT_REST, Rest, weigh_rest
from trackkit._sensors.faults import Faults
from trackkit._sensors.outliers import JUMPED, OUTLIER, STALE
from trackkit.kernels import (
    ONE,
    diagonal,
    for_sizes,
    inline,
    kernel,
    load,
    peak,
    size,
    store,
    total,
)

_FAR = 12.0  # In the sensor's usual errors.


class Judged(NamedTuple):
    """What was made of a fix."""

    scatter: float  # The variances on one axis.
    drift: float
    local_variance: float
    nis: float
    root: float  # The determinant of the whitener.
    outlier: bool
    explained: bool  # Whether it is stale, or a jump of the sensor.


class Finish:
    """For one track."""

    def __init__(self, model: LinearModel) -> None:
        self._sizes, self._maps = (size(model.n), size(model.m)), maps_of(model)
        self._faults, self._rest = model.sensor.faults, Rest.blank(model.m)

    @staticmethod
    def of(model: LinearModel) -> "Finish | None":
        faults = model.sensor.faults
        return Finish(model) if faults.jumps or faults.offset else None

    def state(self, reports: Reports) -> tuple[Any, ...]:
        """For `finished`, on the samples that have these reports."""
        factor = np.ones(1) if reports.drift_factor is None else reports.drift_factor
        stated = np.zeros(1) if reports.offset is None else reports.offset
        scaled = self._faults.offset**2 * np.sqrt(np.nan_to_num(factor, nan=1))
        return self._faults[:], self._rest[:], scaled[:, None], np.nan_to_num(stated[:, None]) ** 2

    def apply(
        self, tape: Tape, first: int, R: Array, reports: Reports, x: Array, P: Array
    ) -> Array:
        """Change in place the estimates of the tape's rows from `first` on. `R` is the model's.

        Returns which fixes the estimate has left far behind, whatever it made of them.
        """
        ignored = np.empty(len(x), dtype=bool)
        (n, m), state = self._sizes, self.state(reports)
        for_sizes(_apply, n, m)(n, m, self._maps, state, tape[:], first, R, x, P, ignored)
        return ignored


@kernel
def _apply(
    n: Size,
    m: Size,
    maps: Array,
    state: tuple[Any, ...],
    taped: tuple[Array, ...],
    first: int,
    Rs: Array,
    xs: Array,
    Ps: Array,
    ignored: Array,
) -> None:
    tape = Tape(*taped)
    for i in range(len(xs)):
        k, usual = first + i, mean_variance(m, load(Rs, i, m, m))
        verdict, adapted = tape.status[k, VERDICT], tape.adapted[k]
        judged = Judged(
            mean_variance(m, load(tape.R, k, m, m)),
            adapted[DRIFT] * usual if Faults(*state[0]).jumps else 0.0,
            adapted[LOCAL_VARIANCE],
            tape.score[k, 0],
            tape.score[k, 1],
            verdict == OUTLIER,
            verdict == STALE or verdict == JUMPED,  # noqa: SIM109 - numba has no `in` for these.
        )
        picks, z = (load(maps, 0, m, n), load(maps, 1, m, n)), load(tape.z, k, m, ONE)
        x, P = load(xs, i, n, ONE), load(Ps, i, n, n)
        x, P, ignored[i] = finished(m, state, i, *picks, judged, usual, z, z, x, P)
        store(xs, i, x)
        store(Ps, i, P)


@inline
def mean_variance(m: Size, R: Matrix) -> float:
    return peak(total(diagonal(R))) / len(m)


@inline
def finished(
    m: Size,
    state: tuple[Any, ...],
    i: int,
    to_position: Matrix,
    to_velocity: Matrix,
    judged: Judged,
    usual: float,
    given: Matrix,
    z: Matrix,
    x: Matrix,
    P: Matrix,
) -> tuple[Matrix, Matrix, bool]:
    """x and P at sample `i`, and whether its fix is ignored. `usual` is the model's variance of
    the fix that was `given`, and `z` is that fix as the filter took it."""
    faults, rest, local, ignored = Faults(*state[0]), Rest(*state[1]), 1.0, False
    if faults.jumps:
        scores = np.nan if judged.outlier else judged.nis, judged.root
        if weigh_rest(m, rest, z, judged.scatter, judged.drift, *scores) > AT_REST:
            x = x - to_velocity.mT @ (to_velocity @ x)
            if not faults.drift:
                x = x + to_position.mT @ (load(rest.means, 0, m, ONE) - to_position @ x)
        local, v, off = judged.local_variance, to_velocity @ x, given - to_position @ x
        allowed = local * usual * (1 + faults.drift) + faults.jitter**2 * peak(v.mT @ v)
        ignored = peak(off.mT @ off) > _FAR**2 * allowed and not judged.explained
    offset = load(state[2], i, ONE, ONE) * max(local, 1.0) + load(state[3], i, ONE, ONE)
    return x, P + to_position.mT @ to_position * offset, ignored
