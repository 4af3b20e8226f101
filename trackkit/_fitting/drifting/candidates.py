"""The candidates for a position's sensor: white, drifting, precise, or trusted.

All are fitted by the reweighted smoother, so they differ in the sensor and in nothing else.
"""

import math
from dataclasses import replace

import numpy as np

from trackkit._base.numerics import any_in_row
from trackkit._base.types import Array
from trackkit._filter.disturbances import DRIFT, SCATTER, TIMING
from trackkit._filter.reweighted import Setting
from trackkit._fitting import initial
from trackkit._fitting.constants import (
    FOLD_PASSES,
    HEIGHT_RATIO,
    PRECISE_DRIFT,
    PRECISE_SCATTER,
    REPORTED_DRIFT,
    SENSOR_STRETCH_LENGTH,
    SENSOR_STRETCHES,
    TRUSTED_SCATTER,
)
from trackkit._fitting.drifting.levels import LevelFit
from trackkit._fitting.drifting.model import drifting_model
from trackkit._fitting.problem import Problem
from trackkit._fitting.withheld import Candidate, Prediction, folds_of
from trackkit._models.fitted import FittedModel


class Sensors:
    """The candidates of one record, and the fixes `t`, `z` that they are fitted on."""

    def __init__(self, problem: Problem) -> None:
        samples, options = problem.samples, problem.options
        stretches = initial.stretch_rows(samples, SENSOR_STRETCHES, SENSOR_STRETCH_LENGTH, True)
        rows = np.concatenate(stretches)
        self.t, self.z, self.reports = samples.seconds[rows], samples.z[rows], samples.reports[rows]
        self.options, scales, held = options, np.ones(problem.axes), {}
        self.q = float(problem.held["q"][0]) if "q" in problem.held else None
        if (sigma := problem.held.get("sigma")) is not None:
            scales, held[SCATTER] = sigma / sigma[0], sigma[0] ** 2
        elif self.reports.noise is not None and self.reports.scatter is not None:
            held[SCATTER] = np.nanmedian(self.reports.noise**2 / self.reports.scatter)
            held[DRIFT], held[TIMING] = REPORTED_DRIFT**2 * held[SCATTER], 0.0
        elif problem.axes > 2:  # A height has its own noise. In a plane, the shape is adaptive.
            noise = initial.noise_of(self.t, self.z)
            scales[2] = np.clip(noise[2] / noise[:2].mean(), 1 / HEIGHT_RATIO, HEIGHT_RATIO)
        for component, value in ((TIMING, options.jitter), (DRIFT, options.drift)):
            if value is not None:
                held[component] = value**2
        self.setting = Setting(
            usual_step=problem.dt,
            metres=options.space == "globe",
            stale=problem.stale,
            bursts=options.gate != math.inf,
            shape=np.diag(scales**2),
        )
        self.held, screened = held, self.start(held)
        self._bursts = self.t[screened.screening.outlier]
        self.usable = screened.fixes.z  # With NaN for the bursts and the stale fixes.
        self.folds = folds_of(~any_in_row(np.isnan(self.usable)))
        self.white = SensorCandidate("white noise", self, {TIMING: 0.0} | held | {DRIFT: 0.0}, True)
        self.drifting = SensorCandidate("a drifting sensor", self, held)

    def precise(self) -> "SensorCandidate":
        """For motion that is too quick for its fixes, which the other candidates take for noise."""
        return SensorCandidate("a precise sensor", self, self.held | self._less(PRECISE_SCATTER))

    def trusted(self) -> "SensorCandidate":
        """For a path through every fix, at its time."""
        held = {TIMING: 0.0} | self.held | self._less(TRUSTED_SCATTER)
        return SensorCandidate("a path through every fix", self, held)

    def _less(self, share: float) -> dict[int, float]:
        variance = share**2 * self.drifting.scatter
        return {SCATTER: variance, DRIFT: PRECISE_DRIFT * variance}

    def start(self, held: dict[int, float], steady: bool = False) -> LevelFit:
        setting = replace(self.setting, steady=steady)
        return LevelFit(self.t, self.z, self.reports, setting, held, self.q)

    def without_bursts(self, problem: Problem) -> Problem:
        parts = [
            (t[kept], z[kept]) for t, z in problem.parts for kept in [~np.isin(t, self._bursts)]
        ]
        return replace(problem, parts=parts)


class SensorCandidate(Candidate):
    """`held` has the levels that define it. A `steady` sensor's noise never changes."""

    def __init__(
        self, name: str, record: Sensors, held: dict[int, float], steady: bool = False
    ) -> None:
        super().__init__(name, record.folds)
        self._record, self._held, self._steady = record, held, steady
        self._scatter = math.nan

    @property
    def scatter(self) -> float:
        """The variance that its first fold finds."""
        self.prediction(1)
        return self._scatter

    def predict(self, rows: Array) -> Prediction:
        fit = self._record.start(self._held, self._steady)
        fit.fixes.z[rows] = np.nan
        mean, covariance = fit.run(FOLD_PASSES).predicted(rows)
        if math.isnan(self._scatter):
            self._scatter = fit.levels[SCATTER] + fit.floor**2
        return Prediction(self._record.z[rows] - mean, covariance)

    def model(self) -> FittedModel:
        """Fitted on all the fixes."""
        return drifting_model(self._record.start(self._held).run(), self._record.options)
