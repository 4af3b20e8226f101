"""Tracking a stream, one sample at a time."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from trackkit._base import checks
from trackkit._base.errors import TrackkitError
from trackkit._base.reports import NO_REPORTS, Reports
from trackkit._base.samples import Samples, as_times, seconds_since
from trackkit._base.types import Array, ArrayLike
from trackkit._blending.blender import Blender
from trackkit._filter.forecast import ahead, coasting, each_ahead
from trackkit._filter.result import Estimate, maneuver_of, shifted
from trackkit._filter.tape import DIFFUSE, VERDICT, Inputs, inputs_for, reported
from trackkit._models.linear import LinearModel, noise_check, per_sample
from trackkit._monitoring.choice import DEFAULT_MONITOR, resolve_monitor
from trackkit._monitoring.contract import Monitor
from trackkit._rivals.sources import FixRivals, has_rivals
from trackkit._sensors.outliers import DOUBTED, JUMPED, OUTLIER, STALE
from trackkit._tracking.agile import AgileRun
from trackkit._tracking.channels import ChannelRun, goes_by_channel
from trackkit._tracking.finishing import Finish
from trackkit._tracking.run import LEAST_CHUNK, new_loop

_NUMBERS = float, int, np.integer

_NUMBERED = np.zeros(())  # The origin of a stream whose times are not dates.
_IGNORED = OUTLIER, DOUBTED
_FORECAST = vars(Estimate(_NUMBERED, _NUMBERED, None, 0.0, math.nan, False, False))


class Tracker:
    """Tracks a stream in bounded memory, with the same results as `track`.

    The parameters are those of `track`, but the model must be given.

    Examples
    --------
    >>> from trackkit import local_level
    >>> tracker = Tracker(local_level(sigma=1.0))
    >>> [float(tracker.step(z).x[0].round(6)) for z in (1.0, 2.0, 3.0)]
    [1.0, 1.5, 2.0]
    """

    def __init__(
        self,
        model: LinearModel,
        monitor: Monitor | str | None = DEFAULT_MONITOR,
        *,
        update: str = "joseph",
        blend: bool = False,
        x0: ArrayLike = None,
        P0: ArrayLike = None,
    ) -> None:
        if not isinstance(model, LinearModel):
            raise TrackkitError(f"model must be a LinearModel, got {model!r}; fit() makes one")
        watcher = resolve_monitor(monitor)
        self._run: AgileRun | ChannelRun | None = None
        if has_rivals(model) and (watcher or blend):
            prior = model.motion.prior(x0, P0)
            self._run = AgileRun(
                model, FixRivals(model, prior), prior, watcher, update, blend, LEAST_CHUNK
            )
        elif goes_by_channel(model, watcher):
            self._run = ChannelRun(model, watcher, update, blend, (x0, P0), LEAST_CHUNK)
        if self._run:
            self._loop, self._model = self._run.loop, self._run.model
        else:
            self._loop, self._model = new_loop(model, watcher, update, x0, P0, LEAST_CHUNK, blend)
            self._blender = Blender(self._model) if blend else None
            self._finish = Finish.of(self._model)
        self._n, self._m = self._model.n, self._model.m
        self._agile = self._loop.model.motion.agility.carried
        self._input: Array | None = None  # The last that was known, and the latest maneuver.
        self._maneuver: Array | None = None
        self._origin: Array | None = None
        self._latest: Estimate | None = None
        # The inputs of the last step can serve again if only its time and measurement differ.
        self._reusable = not per_sample(model)
        self._last_step = math.nan
        self._last_inputs: Inputs | None = None
        self._takes_steps = isinstance(self._run, AgileRun) and self._n == 2 * self._m

    @property
    def model(self) -> LinearModel:
        return self._model

    @cached_property
    def _coasting(self) -> LinearModel:
        return coasting(self._model)

    @property
    def threshold(self) -> float | None:
        """The monitor's threshold. One that comes from `mtfa` is known once time has advanced."""
        return self._loop.monitor.threshold if self._loop.monitor else None

    def step(
        self,
        z: ArrayLike,
        t: ArrayLike = None,
        *,
        u: ArrayLike = None,
        R: ArrayLike = None,
        reports: Reports = NO_REPORTS,
    ) -> Estimate:
        """Take the measurement `z`, made at time `t`, or by default a second after the last.

        `z` may be None for a prediction alone. `u` is the known input since the last sample, and
        `R` this measurement's noise. `reports` is for trackkit's own use. A sample that is refused
        leaves the tracker as it was.
        """
        loop, model = self._loop, self._loop.model
        z, before = _measurement(z, self._m), loop.time
        seconds, origin = self._seconds(t, before)
        run, plain = self._run, u is None and reports is NO_REPORTS
        if run and not (plain and self._takes_steps):
            return self._step_of(run, z, seconds, origin, u, R, reports)
        inputs = self._last_inputs
        if inputs and seconds - before == self._last_step and u is None and R is None:
            inputs.t[0], inputs.z[0] = seconds, z
        else:
            u = model.motion.controls(u, 1, model.dt)
            inputs = self._inputs(z, seconds, u, R)
        if isinstance(run, AgileRun):
            return self._agile_step(run, inputs, origin)
        if reports is not NO_REPORTS:
            inputs = reported(inputs, reports)

        detections = loop.advance(inputs)
        row, tape, self._origin, self._input = loop.head - 1, loop.tape, origin, u
        verdict, diffuse = tape.status.item(row, VERDICT), tape.status.item(row, DIFFUSE)
        n = self._n
        x, P = (
            (np.empty(n), np.empty((n, n)))
            if self._agile
            else (tape.x[row].copy(), tape.P[row].copy())
        )
        # Filling a frozen dataclass field by field would take a tenth of the whole step.
        self._latest = estimate = object.__new__(Estimate)
        vars(estimate).update(
            x=x,
            P=P,
            detection=detections[0] if detections else None,
            statistic=loop.statistic.item(row),
            nis=tape.score.item(row, 0),
            outlier=verdict in _IGNORED,
            stale=verdict == STALE,
            sensor_jump=verdict == JUMPED,
        )
        if diffuse or self._agile:
            loop.report(slice(row, row + 1), estimate.x[None], estimate.P[None])
        if self._blender:
            rows = slice(row, row + 1)
            trace = self._blender.advance(
                tape, rows, loop.count - 1, u, loop.as_filtered(inputs, rows)
            )
            x, P, chance, outlier_probability = (values[0] for values in trace.own(n))
            vars(estimate).update(
                x=x,
                P=P,
                maneuver_probability=float(chance),
                outlier=bool(outlier_probability > 0.5) or verdict == DOUBTED,
            )
        if self._finish:
            estimates = estimate.x[None], estimate.P[None]
            if self._finish.apply(tape, row, inputs.R, reports, *estimates):
                vars(estimate)["outlier"] = True
        return estimate

    def _inputs(self, z: Array, seconds: float, u: Array | None, R: ArrayLike) -> Inputs:
        """Where it can be done, they are written over those of the last step."""
        loop, model = self._loop, self._loop.model
        inputs = inputs_for(model, np.array([seconds]), np.array([z]), u, loop.time, loop.count)
        if R is not None:
            inputs = inputs._replace(
                R=noise_check(model.m, model.n)(R).reshape(-1, model.m, model.m)
            )
        if u is not None or len(inputs.R) > 1:
            return inputs
        if self._last_inputs is None:
            self._last_inputs = Inputs(*(np.array(each) for each in inputs))
        for kept, new in zip(self._last_inputs[:6], inputs, strict=False):
            kept[...] = new
        self._last_step = seconds - loop.time if self._reusable and R is None else math.nan
        return self._last_inputs

    def _agile_step(self, run: AgileRun, inputs: Inputs, origin: Array | None) -> Estimate:
        row, detection, chance = run.step(inputs)
        loop, (outlier, stale, jump) = self._loop, row.flags[0].tolist()
        self._origin, self._input, self._maneuver = origin, None, row.maneuver
        self._latest = estimate = object.__new__(Estimate)
        vars(estimate).update(
            x=row.x[0].copy(),
            P=row.P[0].copy(),
            detection=detection,
            statistic=loop.statistic.item(loop.head - 1),
            nis=row.score.item(0),
            outlier=outlier,
            stale=stale,
            maneuver_probability=chance,
            sensor_jump=jump,
        )
        return estimate

    def _step_of(
        self,
        run: AgileRun | ChannelRun,
        z: Array,
        seconds: float,
        origin: Array | None,
        u: ArrayLike,
        R: ArrayLike,
        reports: Reports,
    ) -> Estimate:
        model, t, index = self._model, np.array([seconds]), self._loop.count
        u = model.motion.controls(u, 1, model.dt)
        if R is not None:
            reports = replace(
                reports, R=noise_check(model.m, model.n)(R).reshape(1, model.m, model.m)
            )
        found = run.take(Samples(np.array([z]), t, t, reports=reports), u)
        self._origin, self._input, self._maneuver = origin, u, maneuver_of(found)
        chance = found.maneuver_probability
        assert found.nis is not None
        self._latest = Estimate(
            found.x[0],
            found.P[0],
            next(iter(shifted(found.detections, index)), None),
            0.0 if found.statistic is None else found.statistic.item(),
            found.nis.item(),
            found.outlier.item(),
            found.stale.item(),
            None if chance is None else chance.item(),
            found.sensor_jump.item(),
        )
        return self._latest

    def forecast(self, t: ArrayLike, *, u: ArrayLike = None) -> Estimate:
        """The estimate for a later time, as `Result.forecast` gives it. No state is changed."""
        if self._latest is None:
            raise TrackkitError("there is no sample to forecast from")
        seconds, _ = self._seconds(t, now := self._loop.time)
        latest, u = self._latest, self._input if u is None else u
        if u is None and (self._maneuver is None or self._n == 2 * self._m):
            x, P = each_ahead(
                self._coasting if self._maneuver is None else self._model,
                latest.x[None],
                latest.P[None],
                seconds - now,
                self._maneuver,
                None,
            )
        else:
            x, P = ahead(
                self.model, latest.x, latest.P, np.array([seconds - now]), u, self._maneuver
            )
        estimate = object.__new__(Estimate)
        vars(estimate).update(_FORECAST, x=x[0], P=P[0])
        return estimate

    def _seconds(self, t: ArrayLike, before: float) -> tuple[float, Array | None]:
        """The time in seconds, and the first time of all, from which dates are counted."""
        origin = self._origin
        if t is None:
            return (before + 1.0 if before == before else 0.0), origin
        if origin is _NUMBERED and isinstance(t, _NUMBERS):
            seconds = float(t)
        else:
            moment = as_times(t)
            if moment.size != 1:
                raise TrackkitError(f"t must be one time, got shape {moment.shape}")
            if origin is None:
                origin = moment if moment.dtype.kind == "M" else _NUMBERED
            seconds = float(seconds_since(moment, origin).item())
        if not math.isfinite(seconds):
            raise TrackkitError(f"t must be a finite time, got {t}")
        if seconds < before:
            raise TrackkitError(f"t goes back by {before - seconds:g} s, to {t}; sort by time")
        return seconds, origin


def _measurement(z: ArrayLike, m: int) -> Array:
    if type(z) is not np.ndarray or z.shape != (m,) or z.dtype.char != "d":
        z = np.full(m, np.nan) if z is None else checks.floats(z, "z")
        if z.shape not in ((m,), (m, 1), (1, m)) and (m > 1 or z.ndim):
            raise TrackkitError(f"z must have shape ({m},) to match H, got {z.shape}")
        z = z.reshape(m)
    if math.inf in (values := z.tolist()) or -math.inf in values:
        raise TrackkitError("z is infinite; use NaN for a missing value")
    return z
