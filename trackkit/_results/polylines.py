"""The polylines of a recording's tracks, in the input's own columns and units."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from trackkit._base.types import Array
from trackkit._base.wording import labelled
from trackkit._formats.angles import rewound
from trackkit._formats.building import frame_of
from trackkit._formats.writers.files import MAPS, TABLES
from trackkit._formats.writers.maps import write_map
from trackkit._formats.writers.tables import write_table
from trackkit._ingest.track import Track
from trackkit._results.provenance import Provenance, Skipped, check_mappable
from trackkit._results.track_estimate import id_column
from trackkit._segmenting.polyline import Polyline

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ERRORS = ("mean_error", "mean_absolute_error", "rms_error", "peak_error")


class Polylines:
    """What `Recording.segment` returns. Printing it gives the command's summary.

    Attributes
    ----------
    results : tuple of Polyline
        That of each track, in metres for positions on the globe.
    """

    def __init__(
        self, provenance: Provenance, lines: Sequence[tuple[Track, Polyline]], skipped: Skipped
    ) -> None:
        self._provenance, self._lines, self._skipped = provenance, lines, skipped
        self._longest, self._line = max(lines, key=lambda pair: len(pair[0]))
        self.results = tuple(line for _, line in lines)

    def __len__(self) -> int:
        """The number of knots in all."""
        return sum(map(len, self.results))

    def __repr__(self) -> str:
        return f"Polylines(tracks={len(self.results)}, knots={len(self)})"

    def __str__(self) -> str:
        line = self._line
        which = f" in the longest track, {self._longest.id}" * (len(self.results) > 1)
        knots = f"{line.method}; {len(line):,} knots{which}; compaction {line.compaction:.1f}:1"
        errors = (
            f"{name.removesuffix('_error').replace('_', ' ')} {getattr(line, name):.4g}"
            for name in ERRORS
        )
        return labelled(
            [*self._provenance.facts(), ("Polyline", knots), ("Error", ", ".join(errors))]
        )

    def summary(self) -> dict[str, Any]:
        """What `--json` prints."""
        each = [{"id": track.id} | figures_of(line) for track, line in self._lines]
        return self._provenance.data(self._skipped) | figures_of(self._line) | {"polylines": each}

    def to_frame(self) -> pl.DataFrame:
        """A polars table with a row per knot."""
        passthrough = self._provenance.passthrough
        return pl.concat(
            passthrough.with_kept(_knots_frame(track, line.index, line.y), track, line.index)
            for track, line in self._lines
        )

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write that table as CSV, TSV or Parquet; or on the globe, as GPX or GeoJSON."""
        path, passthrough = (
            self._provenance.output(path, TABLES + MAPS),
            self._provenance.passthrough,
        )
        check_mappable(path, self._longest.coordinates.channels.on_globe)
        if path.suffix.lower() not in MAPS:
            return write_table(path, self.to_frame())
        lines = []
        for track, line in self._lines:  # Each stretch between pauses keeps its own ends.
            index, first = np.unique(
                np.r_[line.index, passthrough.pauses(track)], return_index=True
            )
            points = np.vstack([line.y, track.z[passthrough.pauses(track)]])[first]
            lines.append(passthrough.line(track, _knots_frame(track, index, points), index))
        write_map(path, lines, pl.DataFrame(), passthrough.table.document)

    def plot(self) -> "Figure":
        """A matplotlib figure of the longest track's polyline."""
        channels = self._longest.coordinates.channels
        names = ["east (m)", "north (m)"] if channels.kind != "plain" else self._provenance.columns
        return self._line.plot(names, f"{self._provenance.title}, {self._line.method}")


def figures_of(line: Polyline) -> dict[str, Any]:
    errors = {name: getattr(line, name) for name in ERRORS}
    return {"method": line.method, "knots": len(line), "compaction": line.compaction} | errors


def _knots_frame(track: Track, index: Array, y: Array) -> pl.DataFrame:
    """A row per knot, in the input's own columns and units."""
    if track.coordinates.channels.on_globe:
        ground = track.coordinates.restore(y[:, :2], 0 * y[:, :2], index)
        columns = {"latitude": ground.latitude, "longitude": ground.longitude}
    else:
        periods = track.coordinates.channels.periods[: y.shape[1]]
        columns = dict(
            zip(
                track.coordinates.channels.outputs,
                rewound(y, track.values, periods).T,
                strict=False,
            )
        )
    return frame_of(
        {"time": track.coordinates.shown[index]} | id_column(track, len(index)), columns
    )
