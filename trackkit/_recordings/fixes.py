"""Fit, smooth and track for fixes: positions, plain channels, and a radar's range and bearing."""

import math
from dataclasses import dataclass, replace

import numpy as np

from trackkit._base.errors import TrackkitError
from trackkit._base.numerics import filled_forward
from trackkit._base.samples import Samples, seconds_since
from trackkit._base.types import Array, ArrayLike
from trackkit._filter.result import Result
from trackkit._fitting.driven import driven_model
from trackkit._fitting.fit import model_from
from trackkit._fitting.initial import polar_noise
from trackkit._fitting.spec import FitOptions, ModelSpec
from trackkit._formats.names import space_of
from trackkit._ingest.columns import Channels
from trackkit._ingest.receiver import Receiver
from trackkit._ingest.track import Track, metadata_on_plane
from trackkit._models.channels import ChannelCalibration
from trackkit._models.fitted import FittedModel, calibration_of, revised
from trackkit._models.linear import LinearModel, with_matrices
from trackkit._recordings import radar
from trackkit._recordings.estimator import Estimator, Rows, Tracked
from trackkit._recordings.job import Job
from trackkit._recordings.sampling import Sensor
from trackkit._results.track_estimate import TrackEstimate
from trackkit._sensors.holding import Holds, usual_hold
from trackkit._smoothing.linearised import resampled
from trackkit._smoothing.smooth import run_smoother, smooth_at
from trackkit._tracking.record import FixTracker
from trackkit._tracking.run import CHUNK

_ALTITUDE = FitOptions("cv", joint=True)  # An altitude gets a fit of its own.
# With fewer rows a feed's noise is not known: it is taken to move, and its plots as they are.
_FEWEST_LIVE = 8


@dataclass(frozen=True, eq=False)
class FixesFit:
    sensor: Sensor
    model: LinearModel
    altitude: LinearModel | None
    count: int  # Of the rows that it was fitted to,
    R: Array | None  # and the noise of each, for a radar's plots.


class Fixes(Estimator[FixesFit]):
    longest_interval = math.inf

    def __init__(self, channels: Channels, job: Job, live: bool = False) -> None:
        super().__init__(channels, job, live)
        self._spec = spec = job.spec
        self._held_input = np.zeros(len(channels.inputs))
        if isinstance(spec, FitOptions):
            space = space_of(channels.names) if channels.kind == "plain" else channels.space
            self._spec = replace(spec, space=space, polar=channels.kind == "polar")
        elif spec.m != channels.axes:
            raise TrackkitError(f"the model has {spec.m} axes, but the track {channels.axes}")
        kept = {each.reading: each.noise for each in calibration_of(spec).values()}
        self._kept_noise = (
            (kept["range"], kept["bearing"]) if kept.keys() == set(radar.KINDS) else None
        )
        # Whether a radar's plots have the noise of their own range and bearing.
        self._own_R = isinstance(spec, FitOptions) or bool(self._kept_noise)

    @property
    def needs_fit(self) -> bool:
        return isinstance(self._spec, FitOptions) and (
            self._spec.sigma is None or self._spec.q is None
        )

    def fits_beforehand(self) -> bool:
        return isinstance(self._spec, FitOptions)

    def learns(self, rows: Rows) -> bool:
        more = rows.values.shape[1] > self.channels.axes or self.channels.kind == "polar"
        return bool(self.fits_beforehand() or more or (rows.metadata and self._takes_metadata))

    def rows_of(self, track: Track) -> Rows:
        values = track.values if self.channels.kind == "polar" else track.z
        if not self.live and np.isnan(values[:, : self.channels.axes]).all():
            raise TrackkitError("it has no values")
        metadata = dict(metadata_on_plane(track))
        u = metadata.pop("acceleration", None)
        metadata = metadata if self._takes_metadata else {}
        if u is not None:  # A blank cell holds the value before it.
            metadata["acceleration"] = u = filled_forward(u, self._held_input)
            self._held_input = u[-1]
        return Rows(seconds_since(track.t, track.t[:1]), track.coordinates.shown, values, metadata)

    def steps(self, rows: Rows) -> Array:
        return np.arange(len(rows) + 1)

    def fit(self, rows: Rows, before: FixesFit | None = None) -> FixesFit:
        sensor, spec = self._sensor(rows), self._spec
        if isinstance(spec, FitOptions) and self.live and len(rows) < _FEWEST_LIVE:
            spec = replace(spec, kind=spec.kind or "cv")
        samples, R = sensor.samples(sensor.fresh(rows)[0])
        model = _model(self._with_R(spec, R), samples, rows, self.job.blend)
        heights = _heights(rows, self.channels)
        altitude = model_from(_ALTITUDE, heights, maneuvers=self.job.blend) if heights else None
        R = R if self._own_R else None
        if R is not None:
            # Each batch brings its own, and the model has the one of median size. The median of
            # each element need not be a covariance.
            model = with_matrices(model, R=R[np.argsort(np.einsum("kii->k", R))[len(R) // 2]])
        return FixesFit(sensor, model, altitude, len(rows), R)

    def model(self, track: Track, maneuvers: bool) -> LinearModel:
        rows = self.rows_of(track)
        samples, R = (sensor := self._sensor(rows)).samples(sensor.fresh(rows)[0])
        model = _model(self._with_R(self._spec, R), samples, rows, maneuvers)
        if not (isinstance(model, FittedModel) and sensor.polar_noise and R is not None):
            return model
        kept = [
            ChannelCalibration("", *pair)
            for pair in zip(radar.KINDS, sensor.polar_noise, strict=True)
        ]
        stated = [name for name in model.stated if name != "sigma"]
        return with_matrices(revised(model, calibration=kept, stated=stated), R=model.R)

    def smooth(self, track: Track) -> TrackEstimate:
        given = self.rows_of(track)
        rows, held = (sensor := self._sensor(given)).fresh(given)
        samples, R = sensor.samples(rows)
        if self.channels.kind == "polar" and radar.suits(job := self.job, samples):
            result, findings = radar.smooth_plots(job, replace(samples, t=track.t), rows.values)
            written = (
                resampled(result, job.even_times(track.t))
                if job.every
                else job.with_forecast(result)
            )
            return replace(
                self._estimate(track, sensor, (result, None), (written, None)), findings=findings
            )
        spec, u = self._with_R(self._spec, R), rows.metadata.get("acceleration")
        spec = spec if u is None else driven_model(spec, samples, u, maneuvers=True)
        result, written = self._smoothed(track, samples, spec, *self.job.start, u)
        result = _with_stale(result, given, held)
        heights = _heights(given, self.channels)
        altitude, more = self._smoothed(track, heights, _ALTITUDE) if heights else (None, None)
        return self._estimate(track, sensor, (result, altitude), (written, more))

    def tracker(self, fit: FixesFit, watched: bool, from_start: bool) -> "_Tracker":
        job = self.job if from_start else replace(self.job, start=(None, None))
        return _Tracker(fit, job, watched, self._own_R)

    def estimate(self, track: Track, fit: FixesFit, tracked: Tracked) -> TrackEstimate:
        result, altitude = replace(tracked.result, t=track.t), tracked.altitude
        if fit.R is not None and not self.live:
            result = replace(result, model=with_matrices(result.model, R=fit.R))
        altitude = altitude and replace(altitude, t=track.t)
        written = self.job.with_forecast(result), altitude and self.job.with_forecast(altitude)
        return self._estimate(track, fit.sensor, (result, altitude), written)

    def _estimate(
        self,
        track: Track,
        sensor: Sensor,
        results: tuple[Result, Result | None],
        written: tuple[Result | None, Result | None],
    ) -> TrackEstimate:
        used = tuple(track.coordinates.reporting[role] for role in sensor.receiver.used)
        rows = written[0] and TrackEstimate(track, written[0], written[1])
        return TrackEstimate(track, *results, rows or None, used, self.job.detail)

    def _smoothed(
        self, track: Track, samples: Samples, spec: ModelSpec, *given: ArrayLike
    ) -> tuple[Result, Result | None]:
        """The result at the samples, and at the times to be written if those are others.

        x0, P0 and u may be `given`.
        """
        job, samples = self.job, replace(samples, t=track.t)
        assert job.smoother
        if job.every:
            return smooth_at(samples, spec, job.smoother, job.even_times(track.t), *given)
        result = run_smoother(samples, spec, job.smoother, *given)
        return result, job.with_forecast(result)

    def _with_R(self, spec: ModelSpec, R: Array | None) -> ModelSpec:
        if isinstance(spec, FitOptions):
            return replace(spec, R=R)
        return with_matrices(spec, R=R) if self._own_R and R is not None else spec

    @property
    def _takes_metadata(self) -> bool:
        """A model that is stated, or one that knows nothing of positions, is obeyed as it is."""
        if self.channels.kind == "plain" and self.channels.space == "none":
            fitted = isinstance(self._spec, FitOptions | FittedModel)
            return fitted and "sigma" not in getattr(self._spec, "stated", ())
        if isinstance(spec := self._spec, FitOptions):
            return spec.kind in (None, "cv") and (spec.sigma is None or spec.may_drift)
        return spec.sensor.faults.jumps

    def _sensor(self, rows: Rows) -> Sensor:
        channels, spec, t = self.channels, self._spec, rows.seconds
        z, receiver, noise = rows.values[:, : channels.axes], Receiver(), None
        hold = (
            usual_hold(t, z)
            if self._takes_metadata and channels.space != "none" and channels.kind != "polar"
            else 0.0
        )
        z = np.where(Holds(hold).repeats(t, z)[:, None], np.nan, z) if hold else z
        if channels.kind == "polar" and self._kept_noise:
            noise = self._kept_noise
        elif channels.kind == "polar":
            noise = (0.0, 0.0) if self.live and len(rows) < _FEWEST_LIVE else polar_noise(t, z)
        if channels.space == "none":
            errors = tuple(role for role in rows.metadata if role.endswith("_std"))
            receiver = Receiver(errors, channels=channels.names if errors else ())
        elif metadata := rows.metadata:
            drifts = spec.may_drift if isinstance(spec, FitOptions) else spec.sensor.faults.drift
            if channels.inputs or not drifts:
                metadata = {role: values for role, values in metadata.items() if role != "speed"}
            receiver = Receiver.judged(metadata, t, z, channels.on_globe)
            if isinstance(spec, FitOptions) and spec.accuracy is not None:
                receiver = replace(receiver, absolute=False)
        return Sensor(channels, receiver, noise, channels.compass(z), hold)


class _Tracker:
    """With `own_R`, a radar's plots have the noise of their own range and bearing."""

    def __init__(self, fit: FixesFit, job: Job, watched: bool, own_R: bool) -> None:
        settings = job.monitor if watched else None, job.update, job.blend
        capacity = min(fit.count, CHUNK)
        self._sensor, self._own_R = fit.sensor, own_R
        self._main = FixTracker(fit.model, *settings, job.start, capacity, bool(job.monitor))
        self._altitude = fit.altitude and FixTracker(
            fit.altitude, *settings, (None, None), capacity
        )
        self._last: Rows | None = None
        self._holds = Holds(fit.sensor.hold)

    def take(self, given: Rows) -> Tracked:
        rows, held = self._sensor.fresh(given, self._holds)
        samples, R = self._sensor.samples(rows)
        if self._last and samples.reports.velocity is not None:  # Its error depends on its change.
            reports = self._sensor.samples(Rows.joined([self._last, rows]))[0].reports
            samples = replace(samples, reports=reports[1:])
        if R is not None and self._own_R:
            samples = replace(samples, reports=replace(samples.reports, R=R))
        self._last, heights = rows[-1:], _heights(given, self._sensor.channels)
        altitude = self._altitude.take(heights) if self._altitude and heights else None
        result = self._main.take(samples, rows.metadata.get("acceleration"))
        return Tracked(_with_stale(result, given, held), altitude)


def _model(spec: ModelSpec, samples: Samples, rows: Rows, maneuvers: bool) -> LinearModel:
    if (u := rows.metadata.get("acceleration")) is not None:
        return driven_model(spec, samples, u, maneuvers)
    return model_from(spec, samples, maneuvers)


def _with_stale(result: Result, given: Rows, held: Array) -> Result:
    if not held.any():
        return result
    return replace(result, z=given.values[:, : result.model.m], stale=result.stale | held)


def _heights(rows: Rows, channels: Channels) -> Samples | None:
    if rows.values.shape[1] == channels.axes:
        return None
    return Samples(rows.values[:, channels.axes :].copy(), rows.seconds, rows.seconds)
