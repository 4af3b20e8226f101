"""Fit, smooth and track for readings: ranges, angles, arrivals and Doppler from any sensors."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from trackkit._base.errors import PluginError, TrackkitError
from trackkit._base.samples import seconds_since
from trackkit._base.types import Array
from trackkit._filter.fixes import motion_map
from trackkit._filter.result import Result
from trackkit._fitting.initial import noise_of
from trackkit._fitting.readings.fit import ReadingsFit, fit_readings, whole_model
from trackkit._fitting.spec import FitOptions
from trackkit._formats.writers.tables import time_text
from trackkit._ingest.columns import Channels
from trackkit._ingest.sensor_rows import readings_of
from trackkit._ingest.track import Track
from trackkit._models.fitted import FittedModel, calibration_of, revised
from trackkit._models.kinematic import constant_velocity
from trackkit._models.linear import LinearModel
from trackkit._recordings.estimator import Estimator, Rows, Tracked
from trackkit._recordings.job import Job
from trackkit._results.sensor_outputs import MIRROR, SensorOutputs
from trackkit._results.sensor_table import SensorFindings, outlier_names
from trackkit._results.track_estimate import TrackEstimate
from trackkit._rivals.regimes import STARTING
from trackkit._sensors.mirror import FLAT
from trackkit._sensors.readings import Readings
from trackkit._smoothing.linearised import resampled, smooth_readings
from trackkit._tracking.extended import ReadingsTracker

_MAY_FLIP = (
    "the sensors lie nearly in a line or a plane, and the target came close to it, so the track "
    "may go on as its mirror image; smooth weighs both"
)


@dataclass(frozen=True, eq=False)
class NetworkFit:
    """The fit of these `rows`. A feed that has too few sensors so far has only a `fault`."""

    rows: Rows
    fit: ReadingsFit | None
    fault: str = ""


class Network(Estimator[NetworkFit]):
    longest_interval = 1024  # So a sensor whose bias jumps is named in a feed too.

    def __init__(self, channels: Channels, job: Job, live: bool = False) -> None:
        super().__init__(channels, job, live)
        assert channels.layout
        self.layout = channels.layout

    @property
    def needs_fit(self) -> bool:
        return not calibration_of(self.job.spec)

    def rows_of(self, track: Track) -> Rows:
        seconds, frame = seconds_since(track.t, track.t[:1]), track.coordinates
        return Rows(seconds, frame.shown, track.values, frame.metadata)

    def readings(self, rows: Rows, like: Readings | None = None) -> Readings:
        """With the channels and the carrier of those that they are `like`."""
        sigma = self.job.spec.sigma if isinstance(self.job.spec, FitOptions) else None
        return readings_of(self.layout, rows.seconds, rows.values, rows.metadata, sigma, like)[0]

    def steps(self, rows: Rows) -> Array:
        return np.flatnonzero(np.diff(rows.seconds, prepend=-np.inf, append=np.inf))

    def outgrown(self, fit: NetworkFit, rows: Rows) -> Array:
        """The first row of each channel that is new."""
        row, channel = _channels_in(rows)
        met = _channels_in(fit.rows)[1]
        if fit.fit:  # It keeps those that have fallen silent.
            kinds, sensors = list(self.layout.kinds), self.layout.heard
            met = np.array(
                [
                    sensors[c.sensor] * len(kinds) + kinds.index(c.name)
                    for c in fit.fit.readings.channels
                ]
            )
        new, first = np.unique(channel, return_index=True)
        return row[first[~np.isin(new, met)]]

    def fit(self, rows: Rows, before: NetworkFit | None = None) -> NetworkFit:
        job, last = self.job, before.fit if before else None
        like, skewed = (last.readings, last.calibration.skew.max() > 1) if last else (None, False)
        try:
            readings, hindsight = self.readings(rows, like), job.smoother is not None
            fit = fit_readings(readings, job.spec, *job.start, hindsight=hindsight, skewed=skewed)
            return NetworkFit(rows, fit)
        except TrackkitError as error:
            if (
                not self.live
                or isinstance(error, PluginError)
                or "too few sensors" not in str(error)
            ):
                raise
            return NetworkFit(rows, None, str(error))

    def model(self, track: Track, maneuvers: bool) -> LinearModel:
        """A radar's `sigma` is that of the positions which its plots point to, for a `Tracker`."""
        fit = self.fit(self.rows_of(track)).fit
        assert fit
        model = whole_model(fit)
        if not (
            isinstance(model, FittedModel) and {"range", "bearing"} <= self.layout.kinds.keys()
        ):
            return model
        return revised(model, sigma=noise_of(seconds_since(track.t, track.t[:1]), track.z))

    def smooth(self, track: Track) -> TrackEstimate:
        found = self.fit(self.rows_of(track))
        assert found.fit
        assert self.job.smoother
        fit, result, outlying = smooth_readings(found.fit, self.job.smoother)
        tracked = _tracked(found, fit.readings, result, outlying)
        return self.estimate(track, replace(found, fit=fit), tracked)

    def tracker(self, fit: NetworkFit, watched: bool, from_start: bool) -> "_Tracker":
        return _Tracker(self, fit, self.job, watched)

    def estimate(self, track: Track, fit: NetworkFit, tracked: Tracked) -> TrackEstimate:
        rows = np.searchsorted(seconds_since(track.t, track.t[:1]), tracked.result.t)
        frame, cues = track.coordinates, {k: v[rows] for k, v in track.coordinates.cues.items()}
        frame = replace(frame, shown=frame.shown[rows], metadata={}, rows=None, cues=cues)
        track = Track(track.id, track.t[rows], tracked.result.z, frame)
        result, job = replace(tracked.result, t=track.t), self.job
        space = fit.fit.readings.space if fit.fit else self.layout.space
        notes = () if self.live else _notes(fit, tracked.findings) + tracked.notes
        outputs = SensorOutputs(
            self.layout, space, self._mirror(fit), tracked.findings, notes, tracked.outlier_names
        )
        written, own = job.with_forecast(result), outputs
        if job.every:
            written, own = (
                resampled(result, job.even_times(track.t)),
                replace(outputs, outlying=None),
            )
        more = TrackEstimate(track, written, sensor_outputs=own) if written else None
        return TrackEstimate(track, result, None, more, (), job.detail, outputs)

    def warnings(self, fit: NetworkFit) -> list[str]:
        if not fit.fit:
            return [fit.fault]
        return list(_notes(fit, _findings(fit, np.zeros(len(fit.fit.readings), dtype=bool))))

    def _mirror(self, fit: NetworkFit) -> tuple[Array, Array] | None:
        """A feed cannot add a column later, so it has one wherever there may be a mirror image."""
        mirror, unknown = fit.fit.mirror if fit.fit else None, np.full(3, np.nan)
        if not self.live:
            return mirror
        return (mirror or (unknown, unknown)) if self._may_mirror() else None

    def _may_mirror(self) -> bool:
        layout = self.layout
        if layout.kinds.keys() & {"bearing", "x"}:
            return False
        if layout.moving or not layout.places:
            return True
        points = np.nan_to_num(layout.places.values)
        points = (layout.tangent.points(points) if layout.tangent else points)[:, : layout.axes]
        points = points - points.mean(axis=0)
        spreads = np.linalg.eigvalsh(points.T @ points)
        return bool(spreads[0] <= FLAT**2 * spreads[-1])


class _Tracker:
    def __init__(self, network: Network, found: NetworkFit, job: Job, watched: bool) -> None:
        self._network, self._found, fit = network, found, found.fit
        monitor, agile = job.monitor if watched else None, bool(job.monitor)
        self._tracker = fit and ReadingsTracker(fit, monitor, job.update, job.blend, agile)
        self._starting = STARTING  # Steps still to skip: the first are too vague to have a side.

    def take(self, rows: Rows) -> Tracked:
        if not (self._tracker and (fit := self._found.fit)):
            return _unknown(np.unique(rows.seconds), self._network.layout.axes)
        fitted = rows is self._found.rows
        readings = fit.readings if fitted else self._network.readings(rows, fit.readings)
        tracked = _tracked(self._found, readings, *self._tracker.take(readings))
        return tracked._replace(notes=(_MAY_FLIP,) * self._touched(fit, tracked.result))

    def _touched(self, fit: ReadingsFit, result: Result) -> bool:
        """Whether these estimates came so near the sensors' plane that the side is in doubt."""
        rows, self._starting = slice(self._starting, None), max(self._starting - len(result), 0)
        if fit.mirror or not fit.plane:
            return False
        return not fit.plane.sides(motion_map(result.model), result.x[rows], result.P[rows]).all()


def _channels_in(rows: Rows) -> tuple[Array, Array]:
    """For each reading, its row and a number for its sensor and kind."""
    row, kind = np.nonzero(~np.isnan(rows.values))
    return row, rows.metadata["sensor"][row] * rows.values.shape[1] + kind


def _tracked(found: NetworkFit, readings: Readings, result: Result, outlying: Array) -> Tracked:
    at = np.searchsorted(result.t, readings.t[readings.first[:-1]])[readings.step]
    findings = _findings(found, outlying) if found.fit and readings is found.fit.readings else None
    return Tracked(result, None, outlier_names(readings, outlying, at, len(result)), findings)


def _findings(found: NetworkFit, outlying: Array) -> SensorFindings:
    def show(time: float) -> Any:
        return time_text(found.rows.shown[np.searchsorted(found.rows.seconds, [time])])

    assert found.fit
    return SensorFindings.of(found.fit.readings, found.fit.calibration, outlying, show)


def _notes(found: NetworkFit, findings: SensorFindings | None) -> tuple[str, ...]:
    assert found.fit
    assert findings
    return (*found.fit.notes, *[MIRROR] * bool(found.fit.mirror), *findings.notes())


def _unknown(t: Array, axes: int) -> Tracked:
    """For the times before there are sensors enough."""
    x, P = np.full((len(t), 2 * axes), np.nan), np.full((len(t), 2 * axes, 2 * axes), np.nan)
    no = np.zeros(len(t), dtype=bool)
    result = Result(t=t, z=x[:, ::2], x=x, P=P, model=constant_velocity(axes), outlier=no, stale=no)
    return Tracked(result, outlier_names=np.full(len(t), "", object))
