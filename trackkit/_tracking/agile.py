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
from dataclasses import replace
from functools import partial

import numpy as np

from trackkit._base.samples import Samples
from trackkit._base.types import Array
from trackkit._blending.blender import Blender
from trackkit._filter.result import Result, joined, shifted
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
from trackkit._rivals.kinematics import picks_for
from trackkit._rivals.regimes import STARTING, Regimes, Settings
from trackkit._rivals.sources import Rivals
from trackkit._rivals.trace import Trace
from trackkit._tracking.finishing import Finish, Judged

_FAR, _DOUBTED = 3.0, 0.1  # In the fix's errors; and the probability that it is an outlier.
_SURE_POWER = 4  # A forecast's change of speed is scaled by this power of how sure its sign is.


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
        self._own, self._rivals, self._capacity, m = model, rivals, capacity, model.m
        self.model = supervision.adapted(monitor, model) if monitor else model
        quiet = carrying(trusting(self.model))
        self._embedding = np.einsum("kmi,kmj->ij", maps_of(quiet), picks_for(m))
        regimes = None
        if monitor and monitor.threshold != math.inf:
            sensor = model.motion.limits.metres, model.sensor.faults.drift > 0
            regimes = Regimes(m, Settings.of(rivals.step, *sensor, monitor.mtfa))
        compass = np.eye(2) if compass is None else compass
        self._alarms = Alarms(regimes, self._embedding, compass, rivals.step)
        start = quiet.motion.prior(prior.x, None if prior.B is not None else prior.P)
        threshold = partial(_threshold_under_drift, model.sensor.faults.drift)
        self.loop = Loop(
            quiet, monitor, update, start, capacity, threshold, compass, rivals=self._alarms
        )
        self._blender = Blender(trusting(model), wait=STARTING) if blend else None
        self._arbiter, self._finish = Arbiter(m), Finish.of(model)

    def take(self, samples: Samples, u: Array | None = None) -> Result:
        """The next samples. Detections are numbered from the first of these."""
        N, size = len(samples.z), self._capacity
        if size >= N:
            return self._chunk(samples, u)
        parts = (slice(first, first + size) for first in range(0, N, size))
        chunks = (self._chunk(samples[rows], u if u is None else u[rows]) for rows in parts)
        return replace(joined(list(chunks)), t=samples.t)

    def _chunk(self, samples: Samples, u: Array | None) -> Result:
        loop, t, m, first = self.loop, samples.seconds, self._own.m, self.loop.count
        inputs = inputs_for(loop.model, t, samples.z, u, loop.time, first, samples.reports)
        steps = np.diff(t, prepend=loop.time if first else t[:1])
        found = self._rivals.advance(inputs)
        numbers, maneuvering = found.numbers, self._alarms.give(t, found, first)
        outlier = numbers[:, trace.OUTLIER] > 0.5
        judged = self._judged(inputs, found, steps, outlier, maneuvering)
        alarms = loop.advance(judged)
        detections = shifted([d for d in alarms if d.index not in self._alarms.repeats], -first)

        rows = slice(loop.head - len(t), loop.head)
        n = self.model.n
        x, P = np.empty((len(t), n)), np.empty((len(t), n, n))
        loop.report(rows, x, P)
        x, P = x[:, : 2 * m], P[:, : 2 * m, : 2 * m]
        chance = None
        if self._blender:
            x, P, _, _ = self._blender.advance(loop.tape, rows, first, u, judged).own(2 * m)
            chance = numbers[:, trace.MANEUVER].copy()
        x, P = self._arbiter.weighed(
            steps, judged.z, found, np.ascontiguousarray(x), np.ascontiguousarray(P)
        )
        nis, count = numbers[:, trace.NIS], (~np.isnan(found.z)).sum(axis=1)
        score = np.c_[
            nis,
            np.exp(np.minimum(numbers[:, trace.LOG_DENSITY] + np.nan_to_num(nis) / 2, 700)),
            count,
        ]
        score[np.isnan(loop.tape.score[rows, 0]) & ~outlier] = np.nan, 1, 0  # Spent on the start.
        stale, jump = numbers[:, trace.STALE] > 0, numbers[:, trace.JUMP] > 0
        maneuver = _maneuver(found, m)
        # A fix that is only half believed can leave the estimate far from it.
        left = np.square(found.z - x[:, ::2]).sum(axis=1) > _FAR**2 * np.einsum("kii->k", found.R)
        outlier |= left & (numbers[:, trace.OUTLIER] > _DOUBTED)
        if self._finish:
            given = Judged(
                samples.z,
                judged.z,
                np.einsum("kii->k", found.R) / m,
                numbers[:, trace.DRIFT],
                numbers[:, trace.LOCAL_VARIANCE],
                score,
                stale | jump,
            )
            outlier |= self._finish.apply(given, inputs.R, samples.reports, x, P)
            maneuver[~x[:, 1::2].any(axis=1), :m] = 0.0
        if self.model.n > 2 * m:  # The monitor has states of its own, which stay the filter's.
            x, P = (
                np.c_[x, loop.tape.x[rows, 2 * m : self.model.n]],
                _padded(P, loop.tape.P[rows], self.model.n),
            )
        finished(len(t))
        return Result(
            t=samples.t,
            z=samples.z if self._rivals.takes_fixes else found.z,
            x=x,
            P=P,
            model=self.model,
            detections=tuple(detections),
            statistic=loop.statistic[rows].copy() if loop.monitor else None,
            threshold=loop.monitor.threshold if loop.monitor else None,
            _score=score,
            _maneuver=maneuver,
            outlier=outlier | samples.reports.disowned(samples.z),
            maneuver_probability=chance,
            stale=stale,
            sensor_jump=jump,
        )

    def _judged(
        self, inputs: Inputs, found: Trace, steps: Array, outlier: Array, maneuvering: Array
    ) -> Inputs:
        """The quiet filter's inputs. In a maneuver that has been told, its acceleration wanders."""
        E, m = self._embedding, self._own.m
        Q = found.Q.copy()
        i = np.arange(2 * m, 3 * m)
        Q[:, i, i] += (found.numbers[:, trace.JERK] * steps * maneuvering)[:, None]
        F = inputs.F + E @ (found.F - E.T @ inputs.F @ E) @ E.T
        z = np.where(outlier[:, None], np.nan, found.z)
        # A local variance that is low by chance would raise the rate of false alarms.
        R = (
            found.R
            / np.minimum(found.numbers[:, trace.LOCAL_VARIANCE], 1).clip(1e-3)[:, None, None]
        )
        return Inputs(inputs.t, z, F, inputs.Q + E @ Q @ E.T, inputs.H, R, inputs.push)


def _threshold_under_drift(drift: float, monitor: Monitor, model: LinearModel) -> float:
    """`drift` is the sensor's in a step, as a share of R. The innovations are white with or without
    it, but a monitor may look at the fixes themselves."""
    dynamics = model.motion.continuous
    if drift and dynamics and not ModelNull(monitor, model).monitor.degrees:
        step = model.at()
        Qc = dynamics.Qc + step.H.T @ step.R @ step.H * (drift / (model.dt or 1.0))
        model = altered(model, motion=model.motion.following(Continuous(dynamics.A, Qc)))
    return threshold_of(monitor, model)


def _maneuver(found: Trace, m: int) -> Array:
    """For forecasts: the acceleration to carry on, its variance, and the jerk to expect."""
    v, a = found.x[:, 1] + 1j * found.x[:, 3], found.x[:, 2 * m] + 1j * found.x[:, 2 * m + 1]
    heading, sure = np.exp(1j * np.angle(v)), abs(found.leaning[:, :, 0] - found.leaning[:, :, 1])
    own = a * heading.conj()
    known = abs(v) ** 2 / (abs(v) ** 2 + found.P[:, 1, 1] + found.P[:, 3, 3] + 1e-300)
    a = heading * (own.real * sure[:, trace.ALONG] ** _SURE_POWER + 1j * own.imag * known)
    up = found.x[:, 2 * m + 2 :] * sure[:, trace.UP, None] ** _SURE_POWER
    variance = (found.P[:, 2 * m, 2 * m] + found.P[:, 2 * m + 1, 2 * m + 1]) / 2
    return np.c_[a.real, a.imag, up, variance, found.numbers[:, trace.FUTURE]]


def _padded(P: Array, whole: Array, n: int) -> Array:
    more, own = np.zeros((len(P), n, n)), P.shape[1]
    more[:, :own, :own], more[:, own:, own:] = P, whole[:, own:n, own:n]
    return more
