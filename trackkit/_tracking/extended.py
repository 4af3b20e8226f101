"""Tracking readings: the same loop, monitors and beam, around the extended filter."""

import numpy as np

from trackkit._base.reports import Reports
from trackkit._base.samples import Samples
from trackkit._base.types import Array
from trackkit._filter.extended import ExtendedFilter
from trackkit._filter.fixes import at_distinct_times, motion_map, sample_times
from trackkit._filter.result import Result
from trackkit._fitting.readings.acquisition import noise_for
from trackkit._fitting.readings.fit import ReadingsFit, with_maneuvers
from trackkit._monitoring.contract import Monitor
from trackkit._sensors.readings import Readings
from trackkit._tracking.run import Run


class ReadingsTracker:
    """One target's state. It takes its readings all at once, or as they come."""

    def __init__(self, fit: ReadingsFit, monitor: Monitor | None, update: str, blend: bool) -> None:
        self._fit, self._count = fit, 0
        self._filter = ExtendedFilter(fit.model, fit.judgement, searching=not fit.blind)
        start = fit.start.x, fit.start.P
        model = with_maneuvers(fit) if blend else fit.model
        self._run = Run(model, monitor, update, blend, *start, filter_for=self._filter.bound_to)

    def take(self, readings: Readings) -> tuple[Result, Array]:
        """A row for each distinct time, and which readings were outliers."""
        fit, t, model = self._fit, sample_times(readings), self._run.model
        noise = noise_for(readings, fit.calibration)
        self._filter.give(fit.calibration.corrected(readings), noise, self._count)
        unknown = Reports(H=np.broadcast_to(0.0, (len(t), model.m, 1)))
        result = self._run.take(Samples(np.empty((len(t), model.m)), t, t, reports=unknown))
        # Readings that came after the fit are given the last of its widening.
        widening = fit.widening if fit.widening is None or not self._count else fit.widening[-1:]
        self._count += len(t)
        outlying = self._filter.nis > fit.outlier_nis
        return at_distinct_times(
            result, readings, outlying, widening, motion_map(fit.model)
        ), outlying
