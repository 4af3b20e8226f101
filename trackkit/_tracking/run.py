"""One track's way through the loop, a chunk at a time, and the result that it leaves."""

import math
from typing import NamedTuple

import numpy as np

from trackkit._base.samples import Samples
from trackkit._base.types import Array, ArrayLike
from trackkit._blending.blender import Blender
from trackkit._filter.kalman import Filter
from trackkit._filter.result import Detection, Result, shifted
from trackkit._filter.tape import VERDICT, inputs_for
from trackkit._models.fitted import FittedModel, unwatched
from trackkit._models.linear import LinearModel, carrying
from trackkit._monitoring import supervision
from trackkit._monitoring.contract import Monitor
from trackkit._monitoring.loop import FilterFor, Loop
from trackkit._monitoring.thresholds import threshold_of
from trackkit._parallel.progress import finished
from trackkit._sensors.outliers import DOUBTED, JUMPED, OUTLIER, STALE
from trackkit._tracking.finishing import Finish

# Long enough to hide Python's cost, short enough for the tape to stay in the processor's cache.
CHUNK = 4096
LEAST_CHUNK = 64  # For a feed that has only begun, whose tape should not take much memory.


class Rows(NamedTuple):
    """What is found at each sample. The last two are empty unless there is a beam."""

    x: Array
    P: Array
    score: Array
    statistic: Array
    verdict: Array
    ignored: Array
    maneuver: Array
    outlier_probability: Array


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
        capacity: int = CHUNK,
        compass: Array | None = None,
        filter_for: FilterFor = Filter,
    ) -> None:
        self._capacity = capacity = max(capacity, LEAST_CHUNK)
        self.loop, self.model = new_loop(
            model, monitor, update, x0, P0, capacity, blend, compass, filter_for
        )
        self._blender = Blender(self.model, filter_for is not Filter) if blend else None
        self._finish = Finish.of(self.model)

    def take(self, samples: Samples, u: Array | None = None) -> Result:
        """The next samples. Detections are numbered from the first of these, so an onset that
        lies before them is negative."""
        found, first = self._blank(len(samples.z)), self.loop.count
        detections = shifted(self._fill(samples, u, found), -first)
        return self._result(samples, found, detections)

    def _blank(self, count: int) -> Rows:
        x, P, score, statistic = _together(count, (self.model.n,), (self.model.n,) * 2, (3,), ())
        verdict, ignored = np.empty(count, dtype=np.int8), np.zeros(count, dtype=bool)
        maneuver, outlier_probability = np.empty((2, count if self._blender else 0))
        return Rows(x, P, score, statistic, verdict, ignored, maneuver, outlier_probability)

    def _fill(self, samples: Samples, u: Array | None, found: Rows) -> list[Detection]:
        loop, tape, detections = self.loop, self.loop.tape, []
        for begun in range(0, len(samples.z), self._capacity):
            part, first = slice(begun, begun + self._capacity), loop.count
            t, controls = samples.seconds[part], u if u is None else u[part]
            reports = samples.reports[part]
            inputs = inputs_for(loop.model, t, samples.z[part], controls, loop.time, first, reports)
            detections += loop.advance(inputs)
            rows, x, P = slice(loop.head - len(t), loop.head), found.x[part], found.P[part]
            found.statistic[part] = loop.statistic[rows]
            found.score[part], found.verdict[part] = tape.score[rows], tape.status[rows, VERDICT]
            loop.report(rows, x, P)
            if self._blender:
                trace = self._blender.advance(
                    tape, rows, first, controls, loop.as_filtered(inputs, rows)
                )
                x[:], P[:], found.maneuver[part], found.outlier_probability[part] = trace.own(
                    self.model.n
                )
            if self._finish:
                found.ignored[part] = self._finish.apply(tape, rows.start, inputs.R, reports, x, P)
            if reports.H is not None:
                samples.z[part] = tape.z[rows]
            finished(len(t))
        return detections

    def _result(self, samples: Samples, found: Rows, detections: list[Detection]) -> Result:
        monitor, verdict = self.loop.monitor, found.verdict
        # A sensor that can jump keeps its flags: what the filter ignored is always said.
        claimed = [] if self.model.sensor.faults.jumps else detections
        outlier = found.outlier_probability > 0.5 if self._blender else _outliers(verdict, claimed)
        outlier |= samples.reports.disowned(samples.z) | (verdict == DOUBTED) | found.ignored
        return Result(
            t=samples.t,
            z=samples.z,
            x=found.x,
            P=found.P,
            model=self.model,
            detections=tuple(detections),
            statistic=found.statistic if monitor else None,
            threshold=monitor.threshold if monitor else None,
            _score=found.score,
            outlier=outlier,
            maneuver_probability=found.maneuver if self._blender else None,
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
        while (
            k >= max(detection.onset, 0) and outlier[k]
        ):  # These were the first signs of the jump.
            outlier[k], k = False, k - 1
    return outlier
