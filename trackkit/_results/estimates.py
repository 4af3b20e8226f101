"""The estimates of a recording's tracks, in the input's own columns and units."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import polars as pl

from trackkit._base.errors import TrackkitError, unknown
from trackkit._base.wording import labelled
from trackkit._formats.building import frame_of
from trackkit._formats.writers.files import BOXES, MAPS, PAGES, TABLES
from trackkit._formats.writers.gpx import Line
from trackkit._formats.writers.maps import write_map
from trackkit._formats.writers.mot import write_boxes
from trackkit._formats.writers.tables import records, write_table
from trackkit._ingest.cues import BOX
from trackkit._monitoring.contract import Monitor
from trackkit._results import summary
from trackkit._results.provenance import Facts, Provenance, Skipped, check_mappable
from trackkit._results.track_estimate import TrackEstimate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NO_LEGS = "legs need a moving position: latitude and longitude, x and y, or range and bearing"
NO_MAP = "a street map needs latitude and longitude"


class Estimates:
    """What `Recording.track` and `Recording.smooth` return. Printing it gives the summary.

    Attributes
    ----------
    results : tuple of Result
        That of each track at its samples, in metres for positions on the globe.
    ids : tuple of str or None
        The id of each. A track that could not be done is left out, with a warning.
    """

    def __init__(
        self,
        provenance: Provenance,
        items: Sequence[TrackEstimate],
        skipped: Skipped,
        monitor: Monitor | None,
    ) -> None:
        if unit := provenance.passthrough.altitude_unit:
            items = [replace(item, altitude_unit=unit) if item.altitude else item for item in items]
        self._provenance, self._items = provenance, items
        self._skipped, self._monitor = skipped, monitor
        self.results = tuple(item.result for item in items)
        self.ids = tuple(item.track.id for item in items)

    def __repr__(self) -> str:
        samples = sum(map(len, self.results))
        return f"Estimates(tracks={len(self.ids)}, samples={samples}, events={len(self._events)})"

    def __str__(self) -> str:
        return labelled(self._facts())

    def _facts(self) -> Facts:
        return summary.as_facts(
            self._provenance, self._items, self._events, self._monitor, self._skipped
        )

    def summary(self) -> dict[str, Any]:
        """What `--json` prints."""
        return summary.as_data(
            self._provenance, self._items, self._events, self._monitor, self._skipped
        )

    def to_frame(self) -> pl.DataFrame:
        """What `--out` writes, as a polars table: a row per sample, track by track."""
        passthrough, frames = self._provenance.passthrough, []
        for item in self._items:
            frame = item.frame()
            frames.append(
                passthrough.with_kept(frame, item.track, (item.rows or item).samples)
                if passthrough.kept
                else frame
            )
        return pl.concat(frames, how="vertical_relaxed")

    @cached_property
    def _events(self) -> pl.DataFrame:
        return pl.concat([item.events() for item in self._items])

    def events(self) -> pl.DataFrame:
        """What `--events` writes: a row per detection."""
        return self._events.clone()

    def legs(self) -> pl.DataFrame:
        """What `--legs` writes: a row per stop, straight leg, turn or gap."""
        tables = [item.leg_table.table for item in self._items if item.leg_table]
        if not tables:
            raise TrackkitError(NO_LEGS)
        return pl.concat(tables, how="vertical_relaxed")

    def write(
        self,
        path: str | os.PathLike[str],
        table: Literal["estimates", "events", "legs"] = "estimates",
    ) -> None:
        """Write a table as CSV, TSV or Parquet; or, for a track on the globe, as GPX or GeoJSON.

        The estimates of boxes can also be written as MOTChallenge's .txt.
        """
        tables = {"estimates": self.to_frame, "events": self.events, "legs": self.legs}
        if table not in tables:
            raise unknown("table", table, tables)
        path = self._provenance.output(path, TABLES + MAPS + BOXES * (table == "estimates"))
        check_mappable(path, self._items[0].geographic)
        if path.suffix.lower() in BOXES:
            write_boxes(path, pl.concat(map(_boxes_of, self._items), how="vertical_relaxed"))
        elif path.suffix.lower() not in MAPS:
            write_table(path, tables[table]())
        elif table == "legs":
            write_map(path, list(self._leg_lines()), self.legs().filter(kind="stop"))
        elif table == "events":
            write_map(path, [], self._events)
        else:
            passthrough, written = (
                self._provenance.passthrough,
                [item.rows or item for item in self._items],
            )
            lines = [
                passthrough.line(
                    each.track, each.frame(), each.samples, each.result.t if item.rows else None
                )
                for item, each in zip(self._items, written, strict=True)
            ]
            write_map(path, lines, self._events, passthrough.table.document)

    def _leg_lines(self) -> Iterator[Line]:
        for item in self._items:
            if leg_table := item.leg_table:
                frame = item.own_frame().select("time", "latitude", "longitude")
                legs = records(leg_table.table.drop("latitude", "longitude"))
                for leg, a, b in zip(legs, leg_table.first, leg_table.last, strict=True):
                    if leg["kind"] != "stop":
                        yield Line(leg, frame[a : b + 1].drop_nulls())

    def plot(self) -> "Figure":
        """A matplotlib figure of the path or the channels, with their detections."""
        from trackkit._plots.tracks import plot_estimates

        if association := self._provenance.association:
            return association.plot(self._provenance.title, self._items)
        return plot_estimates(self._items, self._provenance.title)

    def report(self, path: str | os.PathLike[str], *, street_map: bool | str = False) -> None:
        """Write one HTML page to explore. It works offline, but for a `street_map`.

        That is True for OpenTopoMap, or the name of a provider in xyzservices, as `--tiles` takes.
        """
        from trackkit._plots.track_report import write_track_report

        path = self._provenance.output(path, PAGES)
        if street_map and not self._items[0].geographic:
            raise TrackkitError(NO_MAP)
        found = self._items, len(self._events), self._facts(), self._skipped
        write_track_report(path, self._provenance, *found, street_map)


def _boxes_of(item: TrackEstimate) -> pl.DataFrame:
    """Each estimated position, with the size and the score of its latest detection."""
    written = item.rows or item
    place = dict(zip("xy", written.result.position.T, strict=False))
    boxes = frame_of(place, written.cues((*BOX, "score")))
    return boxes.with_columns(written.own_frame()["time"], id=pl.lit(item.track.id, pl.String))
