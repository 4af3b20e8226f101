"""What a fitted model adds to the filter's estimate: rest, and the error that fixes cannot show."""

import numpy as np

from trackkit._base.reports import Reports
from trackkit._base.types import Array
from trackkit._filter.screening import maps_of
from trackkit._filter.tape import DRIFT, LOCAL_VARIANCE, VERDICT, Tape
from trackkit._models.linear import LinearModel
from trackkit._motion.rest import Rest, is_at_rest
from trackkit._sensors.outliers import JUMPED, OUTLIER, STALE

_FAR = 12.0  # In the sensor's usual errors.


class Finish:
    """For one track."""

    def __init__(self, model: LinearModel) -> None:
        self._faults, self._maps = model.sensor.faults, maps_of(model)
        self._rest = Rest(model.m)

    @staticmethod
    def of(model: LinearModel) -> "Finish | None":
        faults = model.sensor.faults
        return Finish(model) if faults.jumps or faults.offset else None

    def apply(
        self, tape: Tape, rows: slice, R: Array, reports: Reports, x: Array, P: Array
    ) -> Array:
        """Change the estimates `x` and `P` of these rows in place. The filter was given `R`.

        Returns which fixes the estimate has left far behind, whatever it made of them.
        """
        (to_position, to_velocity, _), local_variance = self._maps, np.ones(len(x))
        ignored = np.zeros(len(x), dtype=bool)
        if self._faults.jumps:
            adapted, m = tape.adapted[rows], len(to_position)
            used = tape.status[rows, VERDICT, None] != OUTLIER
            scatter = np.einsum("kii->k", tape.R[rows]) / m
            drift = adapted[:, DRIFT] * np.einsum("kii->k", R) / m
            z = np.where(used, tape.z[rows], np.nan)
            evidence, still = self._rest.advance(z, scatter, drift, tape.score[rows])
            if (resting := is_at_rest(evidence)).any():
                x[resting] -= x[resting] @ to_velocity.T @ to_velocity
                if not self._faults.drift:
                    x[resting] += (still[resting] - x[resting] @ to_position.T) @ to_position
            local_variance = adapted[:, LOCAL_VARIANCE]
            usual = local_variance * np.einsum("kii->k", R) / m * (1 + self._faults.drift)
            usual += self._faults.jitter**2 * np.square(x @ to_velocity.T).sum(axis=1)
            ignored = np.square(tape.z[rows] - x @ to_position.T).sum(axis=1) > _FAR**2 * usual
            ignored &= ~np.isin(tape.status[rows, VERDICT], (STALE, JUMPED))
        if self._faults.offset or reports.offset is not None:
            offset = reports.offset_variance(self._faults.offset, local_variance)
            P += offset[:, None, None] * (to_position.T @ to_position)
        return ignored
