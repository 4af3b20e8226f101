"""The three calls that fixes and readings both offer: fit, smooth and track."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from trackkit._base.types import Array
from trackkit._filter.result import Result
from trackkit._ingest.accuracy import Metadata
from trackkit._ingest.columns import Channels
from trackkit._ingest.track import Track
from trackkit._models.linear import LinearModel
from trackkit._recordings.job import Job
from trackkit._results.sensor_table import SensorFindings
from trackkit._results.track_estimate import TrackEstimate

Fit = TypeVar("Fit")


@dataclass(frozen=True, eq=False)
class Rows:
    """Consecutive rows of one target, in the estimators' units. `shown` has the input's times."""

    seconds: Array
    shown: Array
    values: Array
    metadata: Metadata

    def __len__(self) -> int:
        return len(self.seconds)

    def __getitem__(self, rows: slice | Array) -> "Rows":
        metadata = {role: column[rows] for role, column in self.metadata.items()}
        return Rows(self.seconds[rows], self.shown[rows], self.values[rows], metadata)

    @staticmethod
    def joined(parts: "Sequence[Rows]") -> "Rows":
        """With the metadata that the last part has; NaN where an earlier one lacks it."""
        metadata = {
            role: np.concatenate([p.metadata.get(role, np.full(len(p), np.nan)) for p in parts])
            for role in parts[-1].metadata
        }
        names = "seconds", "shown", "values"
        seconds, shown, values = (np.concatenate([getattr(p, n) for p in parts]) for n in names)
        return Rows(seconds, shown, values, metadata)


class Tracked(NamedTuple):
    """What a tracker makes of some rows, with times in seconds."""

    result: Result
    altitude: Result | None = None
    outlier_names: Array | None = None  # Of the readings, at each time.
    findings: SensorFindings | None = None
    notes: tuple[str, ...] = ()


class RowTracker(Protocol):
    def take(self, rows: Rows, /) -> Tracked:
        """The next rows of its target."""


class Estimator(ABC, Generic[Fit]):
    """For one job, on tracks with these channels. A `live` one serves a feed."""

    # The most steps between two fits of a feed, as the count of steps doubles.
    longest_interval: float

    def __init__(self, channels: Channels, job: Job, live: bool = False) -> None:
        self.channels, self.job, self.live = channels, job, live

    @abstractmethod
    def rows_of(self, track: Track) -> Rows: ...

    @abstractmethod
    def fit(self, rows: Rows, before: Fit | None = None) -> Fit:
        """What tracking these rows needs. A feed gives the fit that this one takes over from."""

    @abstractmethod
    def model(self, track: Track, maneuvers: bool) -> LinearModel:
        """The track's model, to save or to give to another estimator."""

    @abstractmethod
    def smooth(self, track: Track) -> TrackEstimate: ...

    @abstractmethod
    def tracker(self, fit: Fit, watched: bool, from_start: bool) -> RowTracker:
        """One with the job's monitor if `watched`, and with its x0 and P0 if `from_start`."""

    @abstractmethod
    def estimate(self, track: Track, fit: Fit, tracked: Tracked) -> TrackEstimate:
        """What was tracked, with the track's own times and columns."""

    @property
    @abstractmethod
    def needs_fit(self) -> bool:
        """Whether the job leaves some of the noise open."""

    @abstractmethod
    def steps(self, rows: Rows) -> Array:
        """The row at which each step of the filter begins, and then the count of rows."""

    def learns(self, rows: Rows) -> bool:
        """Whether a fit to more rows than these could differ."""
        return True

    def outgrown(self, fit: Fit, rows: Rows) -> Array:
        """The rows that need a new fit, since they hold something that this one has not met."""
        return np.zeros(0, dtype=int)

    def warnings(self, fit: Fit) -> list[str]:
        """What a feed says of a fit."""
        return []

    def fits_beforehand(self) -> bool:
        """Whether a file is fitted whole before it is tracked, or else followed as a feed is."""
        return True
