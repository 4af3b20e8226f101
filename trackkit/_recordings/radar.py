"""Smoothing a table of range and bearing as readings, so that its layout changes nothing.

Plots that are converted to positions have thin error ellipses, each turned by its own noise. About
a smoothed path there is no such fault. The result still has a row for each of the table's.
"""

from dataclasses import replace

import numpy as np

from trackkit._base.samples import Samples
from trackkit._base.types import Array
from trackkit._filter.result import Result
from trackkit._fitting.constants import FEW_SAMPLES
from trackkit._fitting.initial import noise_of
from trackkit._fitting.readings.fit import fit_readings
from trackkit._fitting.spec import FitOptions
from trackkit._models.fitted import FittedModel, revised
from trackkit._plugins.registry import registry
from trackkit._recordings.job import Job
from trackkit._results.sensor_table import SensorFindings
from trackkit._sensors.geometry import Space
from trackkit._sensors.kinds import SensorKind
from trackkit._sensors.readings import Channel, Readings
from trackkit._smoothing.contract import takes_linearised
from trackkit._smoothing.linearised import resampled, smooth_readings

KINDS = "range", "bearing"


def suits(job: Job, samples: Samples) -> bool:
    """A stated noise, model or start is one of positions, and other smoothers take those too."""
    spec, times = job.spec, samples.seconds[~np.isnan(samples.z[:, 0])]
    free = (
        isinstance(spec, FitOptions)
        and spec.kind in (None, "cv")
        and set(spec.stated) <= {"accuracy"}
    )
    linearised = job.smoother and takes_linearised(job.smoother) and job.start[1] is None
    return bool(free and linearised and len(np.unique(times)) >= FEW_SAMPLES)


def smooth_plots(job: Job, samples: Samples, plots: Array) -> tuple[Result, SensorFindings]:
    """`plots` has each sample's range and bearing."""
    assert job.smoother
    t, seen = samples.seconds, ~np.isnan(plots[:, 0])
    channels = tuple(Channel("", k, registry().make("sensor", k, SensorKind, {})) for k in KINDS)
    N = 2 * seen.sum()
    unknown = np.full(N, np.nan), np.full(N, -1), np.zeros((N, 3))
    readings = Readings(
        channels, Space(2), t[seen].repeat(2), np.arange(N) % 2, plots[seen].ravel(), *unknown
    )
    fit, found, outlying = smooth_readings(
        fit_readings(readings, job.spec, hindsight=True), job.smoother
    )

    result, outlier = resampled(found, t), np.zeros(len(t), dtype=bool)
    outlier[seen] = outlying.reshape(-1, 2).any(axis=1)
    chance, model = found.maneuver_probability, found.model
    if isinstance(model, FittedModel):
        sigma, maneuvers = noise_of(t, samples.z), model.motion.maneuvers
        model = revised(model, sigma=sigma, maneuvers=maneuvers, notes=fit.notes)
    result = replace(
        result,
        t=samples.t,
        z=samples.z,
        model=model,
        outlier=outlier,
        sensor_jump=result.stale,
        maneuver_probability=chance if chance is None else np.interp(t, found.t, chance),
        settings=found.settings,
    )
    return result, SensorFindings.of(readings, fit.calibration, outlying)
