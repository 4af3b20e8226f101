"""Tracking or smoothing a track of readings, and what its estimate has beside a position's."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from trackkit._base.errors import TrackkitError
from trackkit._base.samples import seconds_since
from trackkit._base.types import Array
from trackkit._filter.fixes import motion_map
from trackkit._filter.result import Result
from trackkit._fitting.fit import ModelSpec
from trackkit._fitting.readings.fit import ReadingsFit
from trackkit._fitting.spec import FitOptions
from trackkit._formats.building import Columns
from trackkit._formats.writers.tables import time_text
from trackkit._ingest.sensor_layout import SensorLayout
from trackkit._ingest.sensor_rows import readings_of
from trackkit._ingest.track import Track
from trackkit._motion.between import between
from trackkit._results.sensor_table import SensorFindings, outlier_names
from trackkit._results.tables import channel_columns
from trackkit._sensors.geometry import POSITION, VELOCITY, Space
from trackkit._sensors.readings import Readings, lifted
from trackkit._sensors.search import reflected

MIRROR = "a mirror image suits the readings as well; it is in the mirror_ columns"


@dataclass(frozen=True, eq=False)
class SensorOutputs:
    """`outlying` names the outliers at each time."""

    layout: SensorLayout
    space: Space
    mirror: tuple[Array, Array] | None
    findings: SensorFindings | None = None
    notes: tuple[str, ...] = ()
    outlying: Array | None = None

    def _motions(self, result: Result) -> Array:
        return lifted(self.space, result.x @ motion_map(result.model).T)

    def columns(self, result: Result) -> Columns:
        tangent, height = self.layout.tangent, self.layout.options.height
        if not tangent:
            held = {"": height, "_rate": 0.0, "_std": 0.0} if height is not None else {}
            name = self.layout.outputs[2]
            plain = channel_columns(result, self.layout.outputs[: self.space.axes])
            return plain | {name + end: np.full(len(result), v) for end, v in held.items()}
        motions, place = self._motions(result), motion_map(result.model)[POSITION]
        ground, altitude, axes = tangent.restore(motions)
        variances = np.abs(np.einsum("kii->ki", axes @ place @ result.P @ place.T @ axes.mT))
        columns = ground._asdict() | {"position_std": np.sqrt(variances[:, :2].mean(axis=1))}
        if self.space.axes == 2:
            return columns
        climb = (axes[:, 2] * motions[:, VELOCITY]).sum(axis=1)
        heights = altitude, climb, np.sqrt(variances[:, 2])
        return columns | dict(
            zip(("altitude", "altitude_rate", "altitude_std"), heights, strict=True)
        )

    def last_columns(self, result: Result) -> Columns:
        columns: Columns = {}
        if self.outlying is not None:
            columns["outlier_readings"] = np.r_[
                self.outlying, [""] * (len(result) - len(self.outlying))
            ]
        if self.mirror:
            points = reflected(self._motions(result), *self.mirror)[:, POSITION]
            columns |= position_columns(self.layout, self.space, points, "mirror_")
        return columns


def position_columns(
    layout: SensorLayout, space: Space, points: Array, prefix: str = ""
) -> Columns:
    names: Any = layout.outputs
    points = lifted(space, np.c_[0 * points, points])[:, POSITION]
    if layout.tangent:
        names, points = ("latitude", "longitude", "altitude"), layout.tangent.geodetic(points)
    return {prefix + name: points[:, j] for j, name in enumerate(names[: space.axes])}


def readings_in(track: Track, spec: ModelSpec) -> Readings:
    assert track.coordinates.channels.layout
    sigma = spec.sigma if isinstance(spec, FitOptions) else None
    seconds, layout = seconds_since(track.t, track.t[:1]), track.coordinates.channels.layout
    return readings_of(layout, seconds, track.values, track.coordinates.metadata, sigma)[0]


def at_times(
    track: Track, fit: ReadingsFit, result: Result, outlying: Array
) -> tuple[Track, Result, SensorOutputs]:
    """The track with a row for each of the result's, and that with the track's own times."""
    readings, layout = fit.readings, track.coordinates.channels.layout
    assert layout
    seconds = seconds_since(track.t, track.t[:1])
    rows = np.searchsorted(seconds, result.t)
    at = np.searchsorted(result.t, readings.t[readings.first[:-1]])[readings.step]
    names = outlier_names(readings, outlying, at, len(rows))

    def show(time: float) -> Any:
        return time_text(track.coordinates.shown[np.searchsorted(seconds, [time])])

    findings = SensorFindings.of(readings, fit.calibration, outlying, show)
    notes = (*fit.notes, *[MIRROR] * bool(fit.mirror), *findings.notes())
    coordinates = replace(
        track.coordinates, shown=track.coordinates.shown[rows], metadata={}, rows=None
    )
    return (
        Track(track.id, track.t[rows], result.z, coordinates),
        replace(result, t=track.t[rows]),
        SensorOutputs(layout, readings.space, fit.mirror, findings, notes, names),
    )


def resampled(result: Result, at: Array) -> Result:
    """A smoothed result at other times."""
    m, model = result.model.m, result.model
    if model.n != 2 * m or len(result) < 2:
        raise TrackkitError("for readings, --every needs the model cv and two times or more")
    t, asked = (seconds_since(times, result.t[:1]) for times in (result.t, at))
    x, P = between(t, result.x, result.P, asked, np.diag(model.Q(1.0))[1::2], np.inf)
    onsets = np.searchsorted(asked, t[[d.onset for d in result.detections]]).tolist()
    pairs = zip(result.detections, onsets, strict=True)
    found = tuple(replace(d, index=k, onset=k) for d, k in pairs if k < len(at))
    z, no = np.full((len(at), m), np.nan), np.zeros(len(at), dtype=bool)
    return Result(t=at, z=z, x=x, P=P, model=model, outlier=no, stale=no, detections=found)
