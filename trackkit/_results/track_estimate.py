"""A track with its estimate, in the input's own columns and units."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from trackkit._base.blocks import variances
from trackkit._base.caching import once
from trackkit._base.types import Array
from trackkit._filter.result import Detection, Result, predicted
from trackkit._formats.building import Columns, frame_of
from trackkit._ingest.cues import OF_THE_LINK
from trackkit._ingest.track import Track
from trackkit._models.fitted import channels_of
from trackkit._results.height import height_of
from trackkit._results.leg_table import LegTable
from trackkit._results.motion_columns import covariance_columns, left_turn_rates
from trackkit._results.sensor_outputs import SensorOutputs
from trackkit._results.sensor_table import SensorFindings
from trackkit._results.tables import channel_columns, finding_columns


@dataclass(frozen=True)
class TrackEstimate:
    """A track with its result, and that of its altitude if that was followed too.

    `rows` holds the estimates to be written, where those are not at the samples' own times.
    """

    track: Track
    result: Result
    altitude: Result | None = None
    rows: "TrackEstimate | None" = None
    reports: tuple[str, ...] = ()  # The receiver's own columns that were used.
    detail: float = 1.0  # Of the leg table: more shows smaller turns and briefer stops.
    sensor_outputs: SensorOutputs | None = None
    findings: SensorFindings | None = None  # Of a radar whose plots were smoothed as readings.
    ahead: float | None = None  # The table also has the position predicted so many seconds on,
    covariance: bool = False  # and the whole covariance.
    altitude_unit: str = ""  # If the input states it.

    @property
    def geographic(self) -> bool:
        return self.track.coordinates.channels.on_globe

    @once
    def columns(self) -> Columns:
        """The estimates: one value of each per row."""
        result, track = self.result, self.track
        if self.sensor_outputs:
            return self.sensor_outputs.columns(result)
        if not self.geographic:
            columns = channel_columns(result, track.coordinates.channels.outputs)
            if any(track.coordinates.channels.periods):
                columns |= zip(list(columns)[::3], track.rewound(result.position).T, strict=True)
            return columns
        near = None if self._at_samples else self.samples
        ground = track.coordinates.restore(result.position, result.velocity, near)._asdict()
        ground["position_std"] = np.sqrt(np.mean(result.position_std**2, axis=1))
        return ground | (channel_columns(self.altitude, ["altitude"]) if self.altitude else {})

    @once
    def leg_table(self) -> LegTable | None:
        """None unless the track is a position with a velocity."""
        if (compass := self._compass) is None:
            return None
        channels = self.track.coordinates.channels
        height = height_of(channels, self.result, self.columns, self.altitude, self.altitude_unit)
        return LegTable(self.track, self.result, height, self.columns, compass, self.detail)

    @property
    def _compass(self) -> Array | None:
        """From the first two axes to east and north, for a position with a velocity."""
        channels, model = self.track.coordinates.channels, self.result.model
        if channels.space == "none" or model.motion.rate is None or not model.motion.rate.any():
            return None
        compass = channels.compass(self.track.z) if channels.kind == "plain" else None
        return np.eye(2) if compass is None else compass

    def _turn_column(self, rows: Array | slice) -> Columns:
        if self.track.coordinates.channels.space == "none":
            return {}
        rates = np.full(len(self.result), np.nan)
        if (compass := self._compass) is not None:
            rates = 0.0 - np.sign(np.linalg.det(compass)) * left_turn_rates(self.result)
        return {"turn_rate": rates[rows]}

    def _asked_columns(self) -> Columns:
        columns: Columns = {}
        result, channels = self.result, self.track.coordinates.channels
        if self.ahead:
            altitude = self.altitude and predicted(self.altitude, self.ahead)
            later = replace(self, result=predicted(result, self.ahead), altitude=altitude).columns
            rates = "speed", "course", *(f"{name}_rate" for name in later)
            columns = {f"ahead_{name}": own for name, own in later.items() if name not in rates}
        if self.covariance:
            names, north = list(channels.outputs), None
            if self.geographic:
                second = np.tile(np.eye(result.model.m)[1], (len(result), 1))
                near = None if self._at_samples else self.samples
                names = ["east", "north", "up"]
                north = self.track.coordinates.restore(result.position, second, near).course
            whole = covariance_columns(result, names, north)
            columns |= {name: own for name, own in whole.items() if name not in self.columns}
        return columns

    @property
    def _at_samples(self) -> bool:
        return np.array_equal(self.result.t, self.track.t)

    @property
    def samples(self) -> Array:
        """For each row of the result, the track's latest sample."""
        if self._at_samples:
            return np.arange(len(self.track))
        later = np.searchsorted(self.track.t, self.result.t, side="right") - 1
        shared = min(len(later), len(self.track))  # A forecast follows the samples themselves.
        if np.array_equal(self.result.t[:shared], self.track.t):
            later[:shared] = np.arange(shared)
        return later

    def cues(self, roles: Sequence[str]) -> Columns:
        """Those that the track has, at each row's latest sample."""
        cues = self.track.coordinates.cues
        return {role: cues[role][self.samples] for role in roles if role in cues}

    def frame(self) -> pl.DataFrame:
        """The rows to be written."""
        written = replace(self.rows, covariance=self.covariance) if self.rows else self
        frame = written.own_frame()
        if not self.knows_stops or not self.leg_table:
            return frame
        zero = {"turn_rate": self.leg_table.in_stops(written.result.t)}
        if self.geographic:
            zero["speed"] = self.leg_table.at_rest(written.result)
        return frame.with_columns(
            pl.when(pl.Series(rows)).then(0.0).otherwise(name).alias(name)
            for name, rows in zero.items()
        )

    @property
    def knows_stops(self) -> bool:
        """Whether the rows may use the stops, which are known only with hindsight."""
        return self.result.nis is None

    def own_frame(self) -> pl.DataFrame:
        time = (
            self.track.coordinates.shown
            if self._at_samples
            else self.track.coordinates.show(self.result.t, self.track.t[-1])
        )
        first = {"time": time} | id_column(self.track, len(self.result))
        last = {"altitude_outlier": self.altitude.outlier} if self.altitude else {}
        last |= self.sensor_outputs.last_columns(self.result) if self.sensor_outputs else {}
        last |= self._turn_column(slice(None)) | self._asked_columns() | self.cues(OF_THE_LINK)
        return frame_of(first, self.columns, finding_columns(self.result), last)

    def events(self) -> pl.DataFrame:
        """A row per detection: when, where, and how large."""
        if not self.altitude:
            return self._events(self.result)
        both = {"horizontal": self._events(self.result), "vertical": self._events(self.altitude)}
        labelled = (table.with_columns(axis=pl.lit(axis)) for axis, table in both.items())
        return pl.concat(labelled).sort("onset", maintain_order=True)

    def _after(self, onsets: Array) -> Array:
        """The rows in which a smoother's changes have taken effect."""
        return np.minimum(onsets + 2, len(self.result) - 1)

    def _events(self, result: Result) -> pl.DataFrame:
        found, shown, m = result.detections, self.track.coordinates.shown, result.model.m

        def each(name: str, kind: type = float) -> Array:
            return np.array([getattr(detection, name) for detection in found], dtype=kind)

        onsets, jumps = each("onset", int), each("jump").reshape(-1, m)
        spreads = np.sqrt(np.reshape([variances(d.covariance) for d in found], (-1, m)).clip(min=0))
        words = each("description", str)
        if channels_of(result.model):
            channels = self.track.coordinates.channels.outputs
            words = np.array([_in_channels(d, channels) for d in found], dtype=str)
        columns = {"onset": shown[onsets], "alarm": shown[each("index", int)]}
        columns |= id_column(self.track, len(found))
        last: Columns = {}
        if result.nis is None:  # A smoother's result.
            columns |= {"description": words, "kind": each("kind", str)}
            columns |= {"onset_std": each("onset_std"), "probability": each("statistic")}
        else:
            columns["statistic"] = each("statistic")
            last = {"description": words, "kind": each("kind", str)}
        last |= self._turn_column(
            each("index", int) if result.nis is not None else self._after(onsets)
        )
        if self.geographic:
            columns |= {name: self.columns[name][onsets] for name in ("latitude", "longitude")}
            size = jumps[:, 0] if m == 1 else np.linalg.norm(jumps, axis=1)
            return frame_of(
                columns, {"jump": size, "jump_std": np.sqrt(np.mean(spreads**2, axis=1))}, last
            )
        names = enumerate(self.track.coordinates.channels.outputs)
        sizes = (
            {f"{name}_jump": jumps[:, j], f"{name}_jump_std": spreads[:, j]} for j, name in names
        )
        return frame_of(columns, *sizes, last)


def _in_channels(change: Detection, names: Sequence[str]) -> str:
    """Its description, with the channels that changed."""
    own = [names[j] for j in np.flatnonzero(change.jump).tolist()]
    more = f" and {len(own) - 3:,} more" * (len(own) > 3)
    return change.description + f" in {', '.join(own[:3])}{more}" * bool(own)


def id_column(track: Track, rows: int) -> dict[str, Any]:
    return {} if track.id is None else {"id": pl.Series([track.id]).new_from_index(0, rows)}
