"""Tracking a whole record."""

from dataclasses import replace

from trackkit._base.samples import Samples
from trackkit._base.types import ArrayLike
from trackkit._filter.result import Result
from trackkit._fitting.fit import ModelSpec, checked_record, model_from
from trackkit._fitting.initial import initial_outliers
from trackkit._models.linear import LinearModel
from trackkit._monitoring.choice import DEFAULT_MONITOR, resolve_monitor
from trackkit._monitoring.contract import Monitor
from trackkit._parallel.progress import listening
from trackkit._tracking.run import CHUNK, Run


def track(
    z: ArrayLike,
    t: ArrayLike = None,
    *,
    model: LinearModel | str | None = None,
    monitor: Monitor | str | None = DEFAULT_MONITOR,
    update: str = "joseph",
    blend: bool = False,
    x0: ArrayLike = None,
    P0: ArrayLike = None,
    u: ArrayLike = None,
    R: ArrayLike = None,
) -> Result:
    """Estimate the state at each sample from the samples up to it, and detect jumps.

    Parameters
    ----------
    z : (N, m) or (N,)
        The measurements. NaN or a mask marks a missing component.
    t : (N,), optional
        Seconds or datetimes, not decreasing. By default 0, 1, 2, ...
    model : LinearModel or str, optional
        By default it is fitted to the record; a name says which kind to fit. See `fit`.
    monitor : Monitor, str or None
        The jump monitor or its name; None for the plain filter.
    update : {"joseph", "sequential"}
        The form of the measurement update. Both give the same result.
    blend : bool
        Weigh the hypotheses of a maneuver instead of waiting for an alarm. The estimate is then
        more accurate, and the monitor still raises the detections.
    x0, P0 : (n,), (n, n), optional
        The state at the first sample, before its measurement. Without P0 the start is diffuse.
    u : (N, c), optional
        The known input that acted on the way to each sample, for a model with B.
    R : (N, m, m), optional
        The measurement noise of each sample, in place of the model's.

    Examples
    --------
    >>> import numpy as np
    >>> z = np.r_[np.zeros(50), np.full(50, 8.0)] + np.random.default_rng(0).normal(size=100)
    >>> [detection.onset for detection in track(z).detections]
    [50]
    """
    return run_tracker(
        *checked_record(z, t, model, R), resolve_monitor(monitor), update, blend, x0, P0, u
    )


def run_tracker(
    samples: Samples,
    spec: ModelSpec,
    monitor: Monitor | None,
    update: str = "joseph",
    blend: bool = False,
    x0: ArrayLike = None,
    P0: ArrayLike = None,
    u: ArrayLike = None,
) -> Result:
    """`track`, for a record that has been checked."""
    N, model = len(samples.z), model_from(spec, samples, maneuvers=blend)
    u = model.motion.controls(u, N, model.dt)

    def tracked(monitor: Monitor | None, blend: bool, samples: Samples) -> Result:
        run = Run(model, monitor, update, blend, x0, P0, min(N, CHUNK), samples.compass)
        return run.take(samples, u)

    if monitor and samples.reports.velocity is not None:
        with listening(lambda _: None):
            seen = tracked(
                monitor, False, replace(samples, reports=samples.reports.without_velocity())
            )
        result = replace(
            tracked(None, blend, samples),
            model=seen.model,
            detections=seen.detections,
            statistic=seen.statistic,
            threshold=seen.threshold,
        )
    else:
        result = tracked(monitor, blend, samples)
    result.outlier[initial_outliers(result.model, samples.seconds, samples.z)] = True
    return result
