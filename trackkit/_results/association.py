"""What association found in a recording: its summary, and the label of each of the input's rows."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from trackkit._association.contract import Labelling
from trackkit._association.figures import Figures
from trackkit._base.wording import count, rounded
from trackkit._formats.building import frame_of
from trackkit._formats.table import Table
from trackkit._ingest.cues import OF_THE_LINK
from trackkit._ingest.observations import Observations

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from trackkit._results.track_estimate import TrackEstimate

NO_TARGETS = "no targets were found: nothing in the detections moves or stays as a target would"


@dataclass(frozen=True, eq=False)
class Association:
    rows: Observations  # The detections, in time order.
    labelling: Labelling
    figures: Figures | None  # None if all are clutter.
    associator: str
    table: Table

    @property
    def tracks(self) -> int:
        return int(self.labelling.label.max(initial=-1)) + 1

    def labels(self) -> pl.DataFrame:
        """A row for each of the input's, which is null for clutter."""
        label, probability, doubtful = whole = Labelling.of_clutter(len(self.table.frame))
        for column, own in zip(whole, self.labelling, strict=True):
            column[self.rows.rows] = own
        table = frame_of(
            {"id": label + 1}, dict(zip(OF_THE_LINK, (probability, doubtful), strict=True))
        )
        table = table.select(pl.when(pl.col("id") > 0).then(pl.all()))
        return table.with_columns(pl.col("id").cast(pl.String))

    def input_with_labels(self) -> pl.DataFrame:
        """A column of the input that has the name of a new one gets `input_` before it."""
        labels, frame = (
            self.labels(),
            self.table.frame.select(pl.selectors.by_name(self.table.names)),
        )
        for name in set(labels.columns) & set(frame.columns):
            other = f"input_{name}"
            while other in frame:
                other = f"input_{other}"
            frame = frame.rename({name: other})
        return frame.hstack(labels)

    def boxes(self) -> pl.DataFrame:
        """The detections that have an id, for the MOTChallenge format."""
        rows, label = self.rows, self.labelling.label
        place = dict(zip("xy", rows.values.T, strict=False))
        return frame_of({"time": rows.times.shown, "id": label + 1}, place, rows.cues).filter(
            label >= 0
        )

    def plot(self, title: str, items: Sequence["TrackEstimate"] = ()) -> "Figure":
        from trackkit._plots.scenes import plot_scene

        return plot_scene(self, title, items)

    def data(self) -> dict[str, Any]:
        figures = asdict(self.figures) if self.figures else {}
        return {
            "associator": self.associator,
            "detections": len(self.rows),
            "tracks": self.tracks,
            "clutter_detections": int(np.sum(self.labelling.label < 0)),
            "doubtful_links": int(self.labelling.doubtful.sum()),
        } | {name: value for name, value in figures.items() if not name.startswith("q_")}

    def facts(self) -> list[tuple[str, str]]:
        data, figures = self.data(), self.figures
        found = (
            f"{count(self.tracks, 'track')} in {count(len(self.rows), 'detection')}, of which "
            f"{data['clutter_detections']:,} are clutter; "
            f"{count(data['doubtful_links'], 'doubtful link')}"
        )
        if not figures:
            return [("Associated", found)]
        length, time = self.rows.plan.channels.length, self.rows.times.unit
        look = "scan" if figures.scans else "revisit"
        noise = f"{rounded(float(figures.sigma[:2].mean()), 2)} {length}"
        noise += f" and {figures.angle_sigma:.2g}°" * bool(figures.angle_sigma)
        return [
            ("Associated", found),
            (
                "Scene",
                f"a {look} each {rounded(figures.revisit)} {time}, with "
                f"{rounded(figures.clutter, 2)} clutter and {rounded(figures.births, 2)} births; "
                f"detection probability {figures.detection_probability:.2f}",
            ),
            (
                "Targets",
                f"noise {noise}; speed {rounded(figures.speed, 2)} {length}/{time}; "
                f"process noise {figures.q:.2g} {length}²/{time}³",
            ),
        ]
