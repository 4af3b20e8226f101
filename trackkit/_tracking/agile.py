"""The loop of a fitted position, with the rival explanations beside it.

    samples -> bank of rivals -> judged fixes -> quiet filter -> monitor -> alarm
                    |                                 ^                       |
                    +---- its own alarms, and Δŷ -----+--- x̂ = x̃ + Ψ·Δŷ ------+

The bank says what noise each fix had and whether it was an outlier. The monitor watches a quiet
linear filter of those fixes, which is told of no reported velocity, or it would never be surprised.
What is reported is that filter's estimate, moved towards the bank's as far as the bank has lately
predicted better. With `blend`, the beam takes the filter's place in that.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from trackkit._base.reports import NO_REPORTS, Reports
from trackkit._base.samples import Samples
from trackkit._base.types import Array
from trackkit._blending.blender import Blender
from trackkit._filter.result import Detection, Result, shifted
from trackkit._filter.screening import maps_of
from trackkit._filter.tape import Inputs, inputs_for
from trackkit._models.linear import LinearModel, altered, carrying, trusting
from trackkit._monitoring import supervision
from trackkit._monitoring.contract import Monitor
from trackkit._monitoring.loop import Loop
from trackkit._monitoring.thresholds import threshold_of
from trackkit._monitoring.thresholds.null import ModelNull
from trackkit._motion.continuous import Continuous
from trackkit._motion.motion import Prior
from trackkit._parallel.progress import finished
from trackkit._rivals import trace
from trackkit._rivals.alarms import Alarms
from trackkit._rivals.arbitration import Arbiter
from trackkit._rivals.kinematics import picks
from trackkit._rivals.regimes import STARTING, Regimes, Settings
from trackkit._rivals.sources import Rivals
from trackkit._rivals.trace import Trace
from trackkit._tracking.around_bank import Quiet, Reported, conclude, judge
from trackkit._tracking.finishing import Finish
from trackkit.kernels import for_sizes, size
from trackkit.kernels._compile import Bound

_CHUNK = 512  # Samples, whose working memory stays in the processor's cache.


class _Work(NamedTuple):
    """The arrays that some samples pass through, and the steps that fill them."""

    given: Inputs
    found: Trace
    regimes: Array
    quiet: Inputs
    reported: Reported
    blended: Array
    firsts: Array  # The first row of the other estimate, and of the tape.
    bank: Callable[[], None]
    find_regimes: Bound | None
    judge: Bound
    conclude: Bound


class AgileRun:
    """One track's state. It takes up to `capacity` samples at a time."""

    def __init__(
        self,
        model: LinearModel,
        rivals: Rivals,
        prior: Prior,
        monitor: Monitor | None,
        update: str,
        blend: bool,
        capacity: int,
        compass: Array | None = None,
    ) -> None:
        self._rivals, self._capacity, m = rivals, min(capacity, _CHUNK), model.m
        self.model = supervision.adapted(monitor, model) if monitor else model
        quiet = carrying(trusting(self.model))
        self._embedding = np.einsum("kmi,kmj->ij", maps_of(quiet), picks(size(3 * m), size(m)))
        self._regimes = None
        if monitor and monitor.threshold != math.inf:
            sensor = model.motion.limits.metres, model.sensor.faults.drift > 0
            self._regimes = Regimes(m, Settings.of(rivals.step, *sensor, monitor.mtfa))
        compass = np.eye(2) if compass is None else compass
        self._alarms = Alarms(self._embedding, compass, rivals.step)
        start = quiet.motion.prior(prior.x, None if prior.B is not None else prior.P)
        threshold = partial(_threshold_under_drift, model.sensor.faults.drift)
        self.loop = Loop(
            quiet, monitor, update, start, self._capacity, threshold, compass, rivals=self._alarms
        )
        self._blender = Blender(trusting(model), wait=STARTING) if blend else None
        self._arbiter, self._finish, self._time = (
            Arbiter.blank(m),
            Finish(model),
            np.full(1, np.nan),
        )
        self._stream: _Work | None = None  # That of `step`, which serves again and again.

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_stream": None}

    def take(self, samples: Samples, u: Array | None = None) -> Result:
        """The next samples. Detections are numbered from the first of these."""
        loop, N, m, first = self.loop, len(samples.z), self.model.m, self.loop.count
        reported, statistic, chance = Reported.blank(N, m), np.empty(N), np.empty(N)
        z = samples.z if self._rivals.takes_fixes else np.empty((N, m))
        more = self.model.n - 2 * m  # A monitor's own states, which stay the filter's.
        x, P = np.zeros((N, more)), np.zeros((N, more, more))
        detections, work, own = [], None, slice(2 * m, self.model.n)
        for begun in range(0, N, self._capacity):
            part = slice(begun, begun + self._capacity)
            t, controls, reports = (
                samples.seconds[part],
                u if u is None else u[part],
                samples.reports[part],
            )
            given = inputs_for(
                loop.model, t, samples.z[part], controls, loop.time, loop.count, reports
            )
            work = self._work(given, reports, Reported(*(a[part] for a in reported)), work)
            detections += self._advance(work, controls)
            rows = slice(loop.head - len(t), loop.head)
            statistic[part], chance[part] = (
                loop.statistic[rows],
                work.found.numbers[:, trace.MANEUVER],
            )
            if more:
                x[part], P[part] = loop.tape.x[rows, own], loop.tape.P[rows, own, own]
            if not self._rivals.takes_fixes:
                z[part] = work.found.z
            finished(len(t))
        outlier, stale, jump = reported.flags.T.copy()
        return Result(
            t=samples.t,
            z=z,
            x=np.c_[reported.x, x] if more else reported.x,
            P=_beside(reported.P, P) if more else reported.P,
            model=self.model,
            detections=tuple(shifted(detections, -first)),
            statistic=statistic if loop.monitor else None,
            threshold=loop.monitor.threshold if loop.monitor else None,
            _score=reported.score,
            _maneuver=reported.maneuver,
            outlier=outlier | samples.reports.disowned(samples.z),
            maneuver_probability=chance if self._blender else None,
            stale=stale,
            sensor_jump=jump,
        )

    def step(self, given: Inputs) -> tuple[Reported, Detection | None, float | None]:
        """One sample with no reports, whose `given` inputs may be used again with new contents.

        Gives its row, which the next step overwrites; any alarm; and the chance of a maneuver.
        """
        work = self._stream
        if work is None or work.given is not given:
            work = self._stream = self._work(
                given, NO_REPORTS, Reported.blank(1, self.model.m), work
            )
        alarms = self._advance(work, None)
        chance = work.found.numbers.item(0, trace.MANEUVER) if self._blender else None
        return work.reported, alarms[0] if alarms else None, chance

    def _work(self, given: Inputs, reports: Reports, out: Reported, before: _Work | None) -> _Work:
        """It takes over the arrays of the work `before`, if that had as many samples."""
        (N, m), n, tape = given.z.shape, self.loop.model.n, self.loop.tape
        if before and len(before.given.t) == N:
            found, regimes, blended = before.found, before.regimes, before.blended
            quiet = Quiet(*before.quiet[1:4], before.quiet.R, np.empty(N))
        else:
            found, regimes, blended = Trace.blank(N, m), np.zeros((N, 4, m)), np.empty((N, 2 * m))
            quiet = Quiet.blank(N, n, m)
        firsts, fixes = np.zeros(2, dtype=np.int64), (np.ascontiguousarray(given.z), given.R)
        others = blended if self._blender else tape.x, tape.score, firsts
        judged = self._embedding[None], (given.t, given.F, given.Q), found[:], regimes, self._time
        state = self._arbiter[:], self._finish.state(reports)
        return _Work(
            given,
            found,
            regimes,
            Inputs(given.t, quiet.z, quiet.F, quiet.Q, given.H, quiet.R, given.push),
            out,
            blended,
            firsts,
            self._rivals.advancing(given, found),
            self._regimes.advancing(given.t, found, regimes) if self._regimes else None,
            Bound(for_sizes(judge, size(n)), size(n), size(m), *judged, quiet[:]),
            Bound(conclude, size(m), fixes, found[:], quiet[:], others, state, out[:]),
        )

    def _advance(self, work: _Work, u: Array | None) -> list[Detection]:
        loop, first = self.loop, self.loop.count
        work.bank()
        changed = work.find_regimes is not None and work.find_regimes.call()
        self._alarms.give(work.found, work.regimes, changed, first)
        work.judge.call()
        alarms = loop.advance(work.quiet)
        work.firsts[0] = work.firsts[1] = row = loop.head - loop.count + first
        if self._blender:
            blended = self._blender.advance(loop.tape, slice(row, loop.head), first, u, work.quiet)
            work.blended[:], work.firsts[0] = blended.x[:, : work.blended.shape[1]], 0
        work.conclude.call()
        return alarms and [alarm for alarm in alarms if alarm.index not in self._alarms.repeats]


def _threshold_under_drift(drift: float, monitor: Monitor, model: LinearModel) -> float:
    """`drift` is the sensor's in a step, as a share of R. The innovations are white with or without
    it, but a monitor may look at the fixes themselves."""
    dynamics = model.motion.continuous
    if drift and dynamics and not ModelNull(monitor, model).monitor.degrees:
        step = model.at()
        Qc = dynamics.Qc + step.H.T @ step.R @ step.H * (drift / (model.dt or 1.0))
        model = altered(model, motion=model.motion.following(Continuous(dynamics.A, Qc)))
    return threshold_of(monitor, model)


def _beside(P: Array, more: Array) -> Array:
    """The covariances of two independent parts of the state, as one."""
    own, whole = P.shape[1], np.pad(P, ((0, 0), *[(0, more.shape[1])] * 2))
    whole[:, own:, own:] = more
    return whole
