"""What a fitted model adds to the filter's estimate: rest, and the error that fixes cannot show."""

from typing import NamedTuple

import numpy as np

from trackkit._base.reports import Reports
from trackkit._base.types import Array
from trackkit._filter.screening import maps_of
from trackkit._filter.tape import DRIFT, LOCAL_VARIANCE, VERDICT, Tape
from trackkit._models.linear import LinearModel
from trackkit._motion.rest import Rest, is_at_rest
from trackkit._sensors.outliers import JUMPED, OUTLIER, STALE

_FAR = 12.0  # In the sensor's usual errors.


class Judged(NamedTuple):
    """What was made of each fix."""

    z: Array
    used: Array  # The same, with NaN for the outliers.
    scatter: Array  # The variances on one axis.
    drift: Array
    local_variance: Array
    score: Array  # As on the filter's tape.
    explained: Array  # Whether it is stale, or a jump of the sensor.

    @staticmethod
    def on_tape(tape: Tape, rows: slice, R: Array) -> "Judged":
        adapted, verdict, z = tape.adapted[rows], tape.status[rows, VERDICT], tape.z[rows]
        used, m = np.where(verdict[:, None] == OUTLIER, np.nan, z), z.shape[1]
        scatter, drift = (
            np.einsum("kii->k", tape.R[rows]) / m,
            adapted[:, DRIFT] * np.einsum("kii->k", R) / m,
        )
        explained = (verdict == STALE) | (verdict == JUMPED)
        return Judged(
            z, used, scatter, drift, adapted[:, LOCAL_VARIANCE], tape.score[rows], explained
        )


class Finish:
    """For one track."""

    def __init__(self, model: LinearModel) -> None:
        self._faults, self._maps = model.sensor.faults, maps_of(model)
        self._rest = Rest(model.m)

    @staticmethod
    def of(model: LinearModel) -> "Finish | None":
        faults = model.sensor.faults
        return Finish(model) if faults.jumps or faults.offset else None

    def apply(self, judged: Judged, R: Array, reports: Reports, x: Array, P: Array) -> Array:
        """Change the estimates `x` and `P` in place. `R` is the model's noise of these fixes.

        Returns which fixes the estimate has left far behind, whatever it made of them.
        """
        (to_position, to_velocity, _), faults = self._maps, self._faults
        ignored, local = np.zeros(len(x), dtype=bool), np.ones(len(x))
        if faults.jumps:
            evidence, still = self._rest.advance(
                judged.used, judged.scatter, judged.drift, judged.score
            )
            if (resting := is_at_rest(evidence)).any():
                x[resting] -= x[resting] @ to_velocity.T @ to_velocity
                if not faults.drift:
                    x[resting] += (still[resting] - x[resting] @ to_position.T) @ to_position
            local = judged.local_variance
            usual = local * np.einsum("kii->k", R) / len(to_position) * (1 + faults.drift)
            usual += faults.jitter**2 * np.square(x @ to_velocity.T).sum(axis=1)
            far = np.square(judged.z - x @ to_position.T).sum(axis=1) > _FAR**2 * usual
            ignored = far & ~judged.explained
        if faults.offset or reports.offset is not None:
            offset = reports.offset_variance(faults.offset, local)
            P += offset[:, None, None] * (to_position.T @ to_position)
        return ignored
