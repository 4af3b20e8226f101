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
from trackkit._fitting import FittedModel, Wishes, fit_samples
from trackkit._result import Result
from trackkit._samples import Samples, as_samples

Estimator = Callable[[Samples, FittedModel], Result]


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

    def _labels(self, rows: int) -> dict[str, Any]:
        if self.track.id is None:
            return {}
        return {"id": pl.repeat(self.track.id, rows, dtype=pl.String, eager=True)}

    def frame(self) -> pl.DataFrame:
        first = {"time": self.track._shown} | self._labels(len(self.result))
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
        when = {"onset": shown[onsets], "alarm": shown[alarms]} | self._labels(len(found))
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


def estimate(track: Track, wishes: Wishes, estimator: Estimator) -> Estimated:
    """Fit a model to the track, and run `estimator` with it."""
    samples = as_samples(track.z, track.t)
    model = fit_samples(samples, replace(wishes, spatial=track._channels.kind != "plain"))
    return Estimated(track, estimator(samples, model))
