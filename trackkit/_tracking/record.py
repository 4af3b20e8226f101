"""Tracking a whole record."""

import math
from dataclasses import replace

import numpy as np

from trackkit._base.progress import finished, listening
from trackkit._base.samples import Samples
from trackkit._base.types import Array, ArrayLike
from trackkit._blending.blender import Blender
from trackkit._filter.kalman import Filter
from trackkit._filter.result import Detection, Result
from trackkit._filter.tape import VERDICT, inputs_for
from trackkit._fitting.source import Source, checked_record, model_from
from trackkit._fitting.survey import initial_outliers
from trackkit._models.fitted import FittedModel, unwatched
from trackkit._models.linear import LinearModel, carrying
from trackkit._monitoring import supervision
from trackkit._monitoring.choice import DEFAULT_MONITOR, resolve_monitor
from trackkit._monitoring.contract import Monitor
from trackkit._monitoring.loop import FilterFor, Loop
from trackkit._monitoring.thresholds import threshold_of
from trackkit._sensors.outliers import DOUBTED, JUMPED, OUTLIER, STALE
from trackkit._tracking.finishing import Finish

# Long enough to hide Python's cost, short enough for the tape to stay in the processor's cache.
_CHUNK = 4096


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
    >>> z = np.r_[np.zeros(50), np.full(50, 8.0)] + np.random.default_rng(0).normal(size=100)
    >>> [detection.onset for detection in track(z).detections]
    [50]
    """
    return run_tracker(
        *checked_record(z, t, model, R), resolve_monitor(monitor), update, blend, x0, P0, u
    )


def run_tracker(
    samples: Samples,
    source: Source,
    monitor: Monitor | None,
    update: str = "joseph",
    blend: bool = False,
    x0: ArrayLike = None,
    P0: ArrayLike = None,
    u: ArrayLike = None,
) -> Result:
    """`track`, for a record that has been checked."""
    N, model = len(samples.z), model_from(source, samples, maneuvers=blend)
    u = model.motion.controls(u, N, model.dt)

    def run(monitor: Monitor | None, blend: bool, samples: Samples) -> Result:
        size = min(N, _CHUNK)
        return Run(model, monitor, update, blend, x0, P0, size, samples.compass).take(samples, u)

    if monitor and samples.reports.velocity is not None:
        with listening(lambda _: None):
            seen = run(monitor, False, replace(samples, reports=samples.reports.without_velocity()))
        result = replace(
            run(None, blend, samples),
            model=seen.model,
            detections=seen.detections,
            statistic=seen.statistic,
            threshold=seen.threshold,
        )
    else:
        result = run(monitor, blend, samples)
    result.outlier[initial_outliers(result.model, samples.seconds, samples.z)] = True
    return result


class Run:
    """The loop of one track, with the beam beside it if that is asked for."""

    def __init__(
        self,
        model: LinearModel,
        monitor: Monitor | None,
        update: str,
        blend: bool,
        x0: ArrayLike,
        P0: ArrayLike,
        capacity: int = _CHUNK,
        compass: Array | None = None,
        filter_for: FilterFor = Filter,
    ) -> None:
        self._loop, self.model = new_loop(
            model, monitor, update, x0, P0, capacity, blend, compass, filter_for
        )
        self._blender = Blender(self.model, filter_for is not Filter) if blend else None
        self._finish = Finish.of(self.model)

    def take(self, samples: Samples, u: Array | None = None) -> Result:
        """The next samples. Detections are numbered from the first of all."""
        loop, model, blender, N = self._loop, self.model, self._blender, len(samples.z)
        maneuver, doubt = np.empty((2, N if blender else 0))
        x, P, score, statistic = _together(N, (model.n,), (model.n, model.n), (3,), ())
        verdict, ignored = np.empty(N, dtype=np.int8), np.zeros(N, dtype=bool)
        detections, tape = [], loop.tape
        for start in range(0, N, _CHUNK):
            part, first = slice(start, start + _CHUNK), loop.count
            t, controls = samples.seconds[part], u if u is None else u[part]
            reports = samples.reports[part]
            inputs = inputs_for(loop.model, t, samples.z[part], controls, loop.time, first, reports)
            detections += loop.advance(inputs)
            rows = slice(loop.head - len(t), loop.head)
            statistic[part] = loop.statistic[rows]
            score[part], verdict[part] = tape.score[rows], tape.status[rows, VERDICT]
            loop.report(rows, x[part], P[part])
            if blender:
                trace = blender.advance(tape, rows, first, controls, inputs)
                x[part], P[part], maneuver[part], doubt[part] = trace.own(model.n)
            if self._finish:
                ignored[part] = self._finish.apply(tape, rows, inputs.R, reports, x[part], P[part])
            if reports.H is not None:
                samples.z[part] = tape.z[rows]
            finished(len(t))
        # A sensor that can jump keeps its flags: what the filter ignored is always said.
        claimed = [] if model.sensor.faults.jumps else detections
        outlier = doubt > 0.5 if blender else _outliers(verdict, claimed)
        outlier |= samples.reports.disowned(samples.z) | (verdict == DOUBTED) | ignored
        return Result(
            t=samples.t,
            z=samples.z,
            x=x,
            P=P,
            model=model,
            detections=tuple(detections),
            statistic=statistic if loop.monitor else None,
            threshold=loop.monitor.threshold if loop.monitor else None,
            _score=score,
            outlier=outlier,
            maneuver_probability=maneuver if blender else None,
            stale=verdict == STALE,
            sensor_jump=verdict == JUMPED,
        )


def _together(rows: int, *shapes: tuple[int, ...]) -> list[Array]:
    """Arrays in one allocation. A large one gets huge pages, which are far cheaper to touch."""
    ends = np.cumsum([rows * math.prod(shape) for shape in shapes]).tolist()
    memory = np.empty(ends[-1])
    return [
        memory[a:b].reshape(rows, *shape)
        for a, b, shape in zip([0, *ends], ends, shapes, strict=False)
    ]


def new_loop(
    model: LinearModel,
    monitor: Monitor | None,
    update: str,
    x0: ArrayLike,
    P0: ArrayLike,
    capacity: int,
    blend: bool = False,
    compass: Array | None = None,
    filter_for: FilterFor = Filter,
) -> tuple[Loop, LinearModel]:
    """The loop, and the model of what comes out of it."""
    told = isinstance(model, FittedModel) or model.motion.agility.size
    if monitor:
        model = supervision.adapted(monitor, model)
        run = carrying(model)
    else:
        # The beam follows the jumps for itself, but relies on this filter to judge the sensor.
        run = model if blend and not model.sensor.faults.jumps else unwatched(model)
        model = model if blend else run
    compass = (np.eye(2) if compass is None else compass) if told else None
    prior = run.motion.prior(x0, P0)
    return Loop(run, monitor, update, prior, capacity, threshold_of, compass, filter_for), model


def _outliers(verdict: Array, detections: list[Detection]) -> Array:
    """The samples that the filter rejected, put right with what came after."""
    outlier = verdict == OUTLIER
    for detection in detections if outlier.any() else ():
        k = detection.index - 1
        while k >= detection.onset and outlier[k]:  # These were the first signs of the jump.
            outlier[k], k = False, k - 1
    return outlier
