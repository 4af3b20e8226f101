"""The polylines of a recording's tracks, back in its own terms."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import polars as pl

from trackkit._base.wording import labelled
from trackkit._base.writing import TABLES
from trackkit._formats.building import frame_of
from trackkit._formats.tables_out import write_table
from trackkit._recordings.estimated import id_column
from trackkit._recordings.provenance import Provenance, Skipped
from trackkit._recordings.track import Track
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
        return pl.concat([_knots_frame(*pair) for pair in self._lines])

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write that table as CSV, TSV or Parquet."""
        write_table(self._provenance.output(path, TABLES), self.to_frame())

    def plot(self) -> "Figure":
        """A matplotlib figure of the longest track's polyline."""
        channels = self._longest.terms.channels
        names = ["east (m)", "north (m)"] if channels.kind != "plain" else self._provenance.columns
        return self._line.plot(names, f"{self._provenance.title}, {self._line.method}")


def figures_of(line: Polyline) -> dict[str, Any]:
    errors = {name: getattr(line, name) for name in ERRORS}
    return {"method": line.method, "knots": len(line), "compaction": line.compaction} | errors


def _knots_frame(track: Track, line: Polyline) -> pl.DataFrame:
    """A row per knot, in the file's own terms."""
    columns = dict(zip(track.terms.channels.outputs, line.y.T, strict=False))
    if track.terms.channels.on_globe:
        ground = track.terms.restore(line.y[:, :2], 0 * line.y[:, :2], line.index)
        columns = {"latitude": ground.latitude, "longitude": ground.longitude}
    return frame_of({"time": track.terms.shown[line.index]} | id_column(track, len(line)), columns)
