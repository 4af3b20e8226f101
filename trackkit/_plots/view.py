"""An estimate in the coordinates that it is drawn in."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from trackkit._base.types import Array
from trackkit._filter.result import Detection, Result
from trackkit._formats.names import axis_names, with_role
from trackkit._models.fitted import channels_of
from trackkit._plots import style
from trackkit._results.leg_table import LegTable
from trackkit._results.track_estimate import TrackEstimate

_WILD = 6.0  # A channel's outlier is off by this many of its median errors: four sigmas.


@dataclass(frozen=True)
class View:
    result: Result
    t: Array
    time_label: str
    measured: Array
    estimated: Array
    names: Sequence[str]
    is_path: bool
    aspect: float = 1.0
    leg_table: LegTable | None = None
    on_globe: bool = False
    sensors: dict[str, Array] = field(default_factory=dict)  # Each sensor's positions.

    @property
    def onsets(self) -> Array:
        return style.few(np.array([d.onset for d in self.result.detections], dtype=int))

    def changed(self, detection: Detection) -> Array:
        """The channels that a detection is about."""
        if channels_of(self.result.model) and detection.jump.any():
            return np.flatnonzero(detection.jump)
        return np.arange(len(self.names))

    @cached_property
    def outlying(self) -> Array:
        """(N, m): the values that made their rows outliers. The result flags only whole rows."""
        flagged, found = self.result.outlier, np.zeros(self.measured.shape, dtype=bool)
        if flagged.any():
            rows = style.few(np.arange(len(flagged)))
            usual = np.ma.median(np.ma.masked_invalid(self._errors(rows)), axis=0).filled(0)
            off = np.nan_to_num(self._errors(flagged)) / (usual + 1e-100)
            found[flagged] = off >= np.minimum(off.max(axis=1, keepdims=True), _WILD)
        return found

    def _errors(self, rows: Array) -> Array:
        return abs(self.measured[rows] - self.estimated[rows])


def view_of_result(result: Result) -> View:
    known = result.model.motion.position is not None
    estimated = result.position if known else np.einsum("kij,kj->ki", *_stacks(result))
    names = axis_names(result.model.m)
    return View(result, result.t, "time", result.z, estimated, names, result.model.m in (2, 3))


def _stacks(result: Result) -> tuple[Array, Array]:
    H = result.model.at().H if callable(result.model.H) else result.model.H
    return np.broadcast_to(H, (len(result), *H.shape[-2:])), result.x


def view_of(item: TrackEstimate) -> View:
    track, result = item.track, item.result
    t = track.coordinates.shown if track.coordinates.shown.dtype.kind != "O" else track.t
    label = (
        "time (UTC)"
        if t.dtype.kind == "M"
        else {"s": "time"}.get(track.coordinates.unit, track.coordinates.unit)
    )
    sensors = (
        item.sensor_outputs.findings.paths
        if item.sensor_outputs and item.sensor_outputs.findings
        else {}
    )
    if not item.geographic:
        names = list(track.coordinates.channels.outputs)
        is_path = len(names) > 1 and bool(with_role("x", names[:1]))
        return View(
            result,
            t,
            label,
            result.z,
            result.position,
            names,
            is_path or bool(item.leg_table),
            1.0,
            item.leg_table,
            sensors={name: path[:, :2] for name, path in sensors.items()},
        )
    latitude, longitude = item.columns["latitude"], item.columns["longitude"].copy()
    known = ~np.isnan(longitude)
    longitude[known] = np.unwrap(longitude[known], period=360)  # No seam at the antimeridian.
    fixes = (
        track.values.T
        if track.coordinates.channels.kind == "geographic"
        else track.coordinates.restore(track.z, 0 * track.z, None)
    )
    seen = longitude + (fixes[1] - longitude + 180) % 360 - 180
    aspect = 1 / max(np.cos(np.radians(np.nanmedian(latitude))), 0.05)
    measured, estimated = np.c_[seen, fixes[0]], np.c_[longitude, latitude]
    names = ["longitude", "latitude"]
    middle, grounds = (
        np.nanmedian(longitude),
        (track.coordinates.restore(p, 0 * p, None) for p in sensors.values()),
    )
    positions = [
        np.c_[middle + (g.longitude - middle + 180) % 360 - 180, g.latitude] for g in grounds
    ]
    sensors = dict(zip(sensors, positions, strict=True))
    return View(
        result, t, label, measured, estimated, names, True, aspect, item.leg_table, True, sensors
    )
