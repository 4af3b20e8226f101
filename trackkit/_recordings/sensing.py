"""Tracking or smoothing a track of readings, and what its estimate has beside a position's."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from trackkit._base.errors import TrackkitError
from trackkit._base.samples import seconds_since
from trackkit._base.types import Array
from trackkit._filter.fixes import motion_map
from trackkit._filter.result import Result
from trackkit._fitting.options import FitOptions
from trackkit._fitting.readings import ReadingsFit
from trackkit._fitting.source import Source
from trackkit._formats.building import Columns
from trackkit._formats.tables_out import time_text
from trackkit._motion.between import between
from trackkit._recordings.deployment import Deployment
from trackkit._recordings.findings import SensorFindings, wild_names
from trackkit._recordings.observed import readings_of
from trackkit._recordings.tables import channel_columns
from trackkit._recordings.track import Track
from trackkit._sensors.geometry import PACE, PLACE, Space
from trackkit._sensors.readings import Readings, lifted
from trackkit._sensors.search import reflected

MIRROR = "a mirror image suits the readings as well; it is in the mirror_ columns"


@dataclass(frozen=True, eq=False)
class Sensing:
    """`wild` names the outliers at each time."""

    deployment: Deployment
    space: Space
    mirror: tuple[Array, Array] | None
    findings: SensorFindings | None = None
    notes: tuple[str, ...] = ()
    wild: Array | None = None

    def _motions(self, result: Result) -> Array:
        return lifted(self.space, result.x @ motion_map(result.model).T)

    def columns(self, result: Result) -> Columns:
        tangent, height = self.deployment.tangent, self.deployment.options.height
        if not tangent:
            held = {"": height, "_rate": 0.0, "_std": 0.0} if height is not None else {}
            name = self.deployment.outputs[2]
            plain = channel_columns(result, self.deployment.outputs[: self.space.axes])
            return plain | {name + end: np.full(len(result), v) for end, v in held.items()}
        motions, place = self._motions(result), motion_map(result.model)[PLACE]
        ground, altitude, axes = tangent.restore(motions)
        variances = np.abs(np.einsum("kii->ki", axes @ place @ result.P @ place.T @ axes.mT))
        columns = ground._asdict() | {"position_std": np.sqrt(variances[:, :2].mean(axis=1))}
        if self.space.axes == 2:
            return columns
        climb = (axes[:, 2] * motions[:, PACE]).sum(axis=1)
        heights = altitude, climb, np.sqrt(variances[:, 2])
        return columns | dict(
            zip(("altitude", "altitude_rate", "altitude_std"), heights, strict=True)
        )

    def last_columns(self, result: Result) -> Columns:
        columns: Columns = {}
        if self.wild is not None:
            columns["outlier_readings"] = np.r_[self.wild, [""] * (len(result) - len(self.wild))]
        if self.mirror:
            points = reflected(self._motions(result), *self.mirror)[:, PLACE]
            columns |= place_columns(self.deployment, self.space, points, "mirror_")
        return columns


def place_columns(deployment: Deployment, space: Space, points: Array, prefix: str = "") -> Columns:
    names: Any = deployment.outputs
    points = lifted(space, np.c_[0 * points, points])[:, PLACE]
    if deployment.tangent:
        names, points = ("latitude", "longitude", "altitude"), deployment.tangent.geodetic(points)
    return {prefix + name: points[:, j] for j, name in enumerate(names[: space.axes])}


def readings_in(track: Track, source: Source) -> Readings:
    assert track.terms.channels.deployment
    sigma = source.sigma if isinstance(source, FitOptions) else None
    seconds, deployment = seconds_since(track.t, track.t[:1]), track.terms.channels.deployment
    return readings_of(deployment, seconds, track.values, track.terms.said, sigma)[0]


def at_times(
    track: Track, fit: ReadingsFit, result: Result, wild: Array
) -> tuple[Track, Result, Sensing]:
    """The track with a row for each of the result's, and that with the track's own times."""
    readings, deployment = fit.readings, track.terms.channels.deployment
    assert deployment
    seconds = seconds_since(track.t, track.t[:1])
    rows = np.searchsorted(seconds, result.t)
    at = np.searchsorted(result.t, readings.t[readings.first[:-1]])[readings.step]
    names = wild_names(readings, wild, at, len(rows))

    def show(time: float) -> Any:
        return time_text(track.terms.shown[np.searchsorted(seconds, [time])])

    findings = SensorFindings.of(readings, fit.calibration, wild, show)
    notes = (*fit.notes, *[MIRROR] * bool(fit.mirror), *findings.notes())
    terms = replace(track.terms, shown=track.terms.shown[rows], said={}, rows=None)
    return (
        Track(track.id, track.t[rows], result.z, terms),
        replace(result, t=track.t[rows]),
        Sensing(deployment, readings.space, fit.mirror, findings, notes, names),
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
