"""A track of a file with its estimate, back in the file's own terms."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from trackkit._files import frames
from trackkit._files.frames import Columns
from trackkit._files.recording import Track
from trackkit._fitting import Source, Wishes
from trackkit._result import Result
from trackkit._samples import Samples, as_samples
from trackkit._segmenting import Polyline

Estimator = Callable[[Samples, Source], Result]


@dataclass(frozen=True)
class Estimated:
    """A track and its result."""

    track: Track
    result: Result

    @property
    def geographic(self) -> bool:
        return self.track._channels.kind == "geographic"

    @cached_property
    def columns(self) -> Columns:
        """The estimates: one value of each per sample."""
        result = self.result
        if not self.geographic:
            return frames.channel_columns(result, self.track._channels.names)
        ground = self.track._unrolled[0].restore(result.position, result.velocity)
        return ground._asdict() | {"position_std": np.sqrt(np.mean(result.position_std**2, axis=1))}

    def frame(self) -> pl.DataFrame:
        first = {"time": self.track._shown} | _labels(self.track, len(self.result))
        return frames.frame_of(first, self.columns, frames.finding_columns(self.result))

    def events(self) -> pl.DataFrame:
        """A row per detection: when, where, and how large."""
        found = self.result.detections
        onsets, alarms = (
            np.array([getattr(d, at) for d in found], int) for at in ("onset", "index")
        )
        shown, p = self.track._shown, self.result.model.D.shape[1]
        jumps = np.reshape([d.jump for d in found], (len(found), p))
        spreads = np.sqrt(np.reshape([d.covariance.diagonal() for d in found], (len(found), p)))
        when = {"onset": shown[onsets], "alarm": shown[alarms]} | _labels(self.track, len(found))
        when |= {"statistic": np.array([d.statistic for d in found], float)}
        if self.geographic:
            sizes = {name: self.columns[name][onsets] for name in ("latitude", "longitude")}
            sizes["jump"] = np.linalg.norm(jumps, axis=1)
            sizes["jump_std"] = np.sqrt(np.mean(spreads**2, axis=1))
        else:
            sizes = {}
            for j, name in enumerate(self.track._channels.names):
                frames.add(sizes, f"{name}_jump", jumps[:, j])
                frames.add(sizes, f"{name}_jump_std", spreads[:, j])
        return frames.frame_of(when, sizes)


def estimate(track: Track, source: Source, estimator: Estimator) -> Estimated:
    if isinstance(source, Wishes):
        source = replace(source, spatial=track._channels.kind != "plain")
    return Estimated(track, estimator(as_samples(track.z, track.t), source))


def knots_frame(track: Track, line: Polyline) -> pl.DataFrame:
    """A row per knot, in the file's own terms."""
    columns = dict(zip(track._channels.names, line.y.T, strict=False))
    if track._channels.kind == "geographic":
        ground = track._unrolled[0].restore(line.y[:, :2], 0 * line.y[:, :2], line.index)
        columns = {"latitude": ground.latitude, "longitude": ground.longitude}
    return frames.frame_of({"time": track._shown[line.index]} | _labels(track, len(line)), columns)


def _labels(track: Track, rows: int) -> dict[str, Any]:
    return (
        {} if track.id is None else {"id": pl.repeat(track.id, rows, dtype=pl.String, eager=True)}
    )
