"""The plain smoother, for any model."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from trackkit._filter.rts import smoothed_tape
from trackkit._filter.screening import maps_of
from trackkit._filter.start import initial_outliers
from trackkit._filter.tape import VERDICT, inputs_for
from trackkit._models.fitted import unwatched
from trackkit._models.linear import LinearModel
from trackkit._sensors.outliers import DOUBTED, JUMPED, OUTLIER, STALE
from trackkit._smoothing.channels import smooth_by_channel
from trackkit._smoothing.contract import Record, Smoothed, Smoother


@dataclass(kw_only=True)
class Rts(Smoother):
    """The plain Rauch-Tung-Striebel smoother, which knows nothing of jumps."""

    _linearised: ClassVar[bool] = True

    def smooth(self, record: Record) -> Smoothed:
        return smooth_by_channel(record, record.model, smooth_plainly, tell=False)


def smooth_plainly(record: Record, model: LinearModel) -> Smoothed:
    model, N = unwatched(model), len(record.t)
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
