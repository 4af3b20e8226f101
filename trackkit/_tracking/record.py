"""Tracking a whole record."""

from dataclasses import replace

from trackkit._base.samples import Samples
from trackkit._base.types import Array, ArrayLike
from trackkit._filter.result import Result, with_input
from trackkit._filter.start import initial_outliers
from trackkit._fitting.fit import checked_record, model_from
from trackkit._fitting.spec import ModelSpec
from trackkit._models.linear import LinearModel
from trackkit._monitoring.choice import DEFAULT_MONITOR, resolve_monitor
from trackkit._monitoring.contract import Monitor
from trackkit._parallel.limits import blas_limited
from trackkit._parallel.progress import listening
from trackkit._rivals.sources import FixRivals, has_rivals
from trackkit._tracking.agile import AgileRun
from trackkit._tracking.channels import ChannelRun, goes_by_channel
from trackkit._tracking.run import CHUNK, LEAST_CHUNK, Run


@blas_limited()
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
    model = model_from(spec, samples, maneuvers=blend)
    tracker = FixTracker(model, monitor, update, blend, (x0, P0), min(len(samples.z), CHUNK))
    return tracker.take(samples, model.motion.controls(u, len(samples.z), model.dt))


class FixTracker:
    """One target's state. It takes its samples all at once, or as they come.

    A fitted position is followed by rivals if it has a monitor, is blended, or is to be `agile`.
    """

    def __init__(
        self,
        model: LinearModel,
        monitor: Monitor | None,
        update: str,
        blend: bool,
        start: tuple[ArrayLike, ArrayLike],
        capacity: int = CHUNK,
        agile: bool = False,
    ) -> None:
        self._has_rivals = has_rivals(model) and bool(monitor or blend or agile)
        self._given = model, monitor, update, blend, start, capacity
        self._runs: list[Run | AgileRun | ChannelRun] = []

    def take(self, samples: Samples, u: Array | None = None) -> Result:
        model, monitor, update, blend, start, capacity = self._given
        if (first := not self._runs) and self._has_rivals:
            prior = model.motion.prior(*start)
            given = monitor, update, blend, max(capacity, LEAST_CHUNK), samples.compass
            self._runs.append(AgileRun(model, FixRivals(model, prior), prior, *given))
        elif first and goes_by_channel(model, monitor):
            self._runs.append(ChannelRun(model, monitor, update, blend, start, capacity))
        elif first:
            # Where the velocity is reported, the monitor gets a filter that is not told of it.
            apart = monitor and samples.reports.velocity is not None
            for own in [(None, blend), (monitor, False)] if apart else [(monitor, blend)]:
                self._runs.append(
                    Run(model, own[0], update, own[1], *start, capacity, samples.compass)
                )
        result = self._runs[0].take(samples, u)
        for watcher in self._runs[1:]:
            with listening(lambda _: None):
                seen = watcher.take(replace(samples, reports=samples.reports.without_velocity()), u)
            result = replace(
                result,
                model=seen.model,
                detections=seen.detections,
                statistic=seen.statistic,
                threshold=seen.threshold,
            )
        if first:
            result.outlier[initial_outliers(result.model, samples.seconds, samples.z)] = True
        return with_input(result, u)
