"""Tracking readings: the same loop, monitors and beam, around the extended filter."""

import numpy as np

from trackkit._base.reports import NO_REPORTS, Reports
from trackkit._base.samples import Samples
from trackkit._base.types import Array
from trackkit._filter.extended import ExtendedFilter
from trackkit._filter.fixes import at_distinct_times, motion_map, sample_times
from trackkit._filter.result import Result
from trackkit._fitting.readings.acquisition import noise_for
from trackkit._fitting.readings.fit import ReadingsFit, with_maneuvers
from trackkit._monitoring.contract import Monitor
from trackkit._rivals.sources import ReadingsRivals, has_rivals
from trackkit._sensors.readings import Readings
from trackkit._tracking.agile import AgileRun
from trackkit._tracking.run import CHUNK, LEAST_CHUNK, Run


class ReadingsTracker:
    """One target's state. It takes its readings all at once, or as they come."""

    def __init__(
        self,
        fit: ReadingsFit,
        monitor: Monitor | None,
        update: str,
        blend: bool,
        agile: bool = False,
    ) -> None:
        self._fit, self._count = fit, 0
        model, start = with_maneuvers(fit) if blend else fit.model, fit.start
        self._source: ReadingsRivals | ExtendedFilter
        self._run: AgileRun | Run
        if has_rivals(model) and (monitor or blend or agile):
            self._source = ReadingsRivals(model, start, fit.judgement, not fit.blind, fit.plane)
            capacity = min(max(len(fit.readings), LEAST_CHUNK), CHUNK)
            self._run = AgileRun(model, self._source, start, monitor, update, blend, capacity)
        else:
            self._source = run = ExtendedFilter(model, fit.judgement, searching=not fit.blind)
            self._run = Run(
                model, monitor, update, blend, start.x, start.P, filter_for=run.bound_to
            )

    def take(self, readings: Readings) -> tuple[Result, Array]:
        """A row for each distinct time, and which readings were outliers."""
        fit, source, m = self._fit, self._source, self._fit.model.m
        given = fit.calibration.corrected(readings), noise_for(readings, fit.calibration)
        if isinstance(source, ReadingsRivals):
            source.give(*given)
            t, reports = readings.t[readings.first[:-1]], NO_REPORTS
        else:
            source.give(*given, self._count)
            t = sample_times(readings)
            reports = Reports(H=np.broadcast_to(0.0, (len(t), m, 1)))
        result = self._run.take(Samples(np.zeros((len(t), m)), t, t, reports=reports))
        outlying = source.nis > fit.outlier_nis
        if isinstance(source, ReadingsRivals):  # A whole step can be an outlier too.
            outlying |= result.outlier[readings.step]
        # Readings that came after the fit are given the last of its widening.
        widening = fit.widening if fit.widening is None or not self._count else fit.widening[-1:]
        self._count += len(t)
        return at_distinct_times(
            result, readings, outlying, widening, motion_map(fit.model)
        ), outlying
