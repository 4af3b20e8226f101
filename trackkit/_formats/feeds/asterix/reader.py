"""ASTERIX as a table, from a whole file or from a stream."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from trackkit._base.errors import TrackkitError
from trackkit._formats.content import Content, Reader, check_size
from trackkit._formats.feeds.asterix.blocks import begins_with_blocks, holds_blocks
from trackkit._formats.feeds.asterix.reports import Reports, Row
from trackkit._formats.feeds.asterix.selection import Selection, listed
from trackkit._formats.feeds.captures import is_capture
from trackkit._formats.feeds.days import time_column
from trackkit._formats.foreign import foreign
from trackkit._formats.options import ReadOptions
from trackkit._formats.readers.nmea import Nmea
from trackkit._formats.table import LINE, Table

_AXES = {"polar": ("range", "bearing"), "globe": ("latitude", "longitude"), "plane": ("x", "y")}
_PLACE = "sensor_latitude", "sensor_longitude", "sensor_altitude"
_SCAN = 13.0  # In seconds: a little over one turn of a slow radar.
_MOST_HELD = 5000
_SKIPPED = {
    "unasked": "that --sheet does not name",
    "form": "with another kind of position",
    "unreal": "of tests, simulations or missed detections",
}


class Asterix(Reader):
    """ASTERIX categories 48, 21 and 62, raw or in a pcap or pcapng capture."""

    def recognises(self, content: Content) -> bool:
        if is_capture(content.data):
            return not Nmea().recognises(content)
        return begins_with_blocks(content.data) or (
            holds_blocks(content.data) and not foreign(content)
        )

    def read(self, content: Content) -> Table:
        check_size(content, 256, "ASTERIX")
        feed = AsterixFeed(content.data, content.options, whole=True)
        table = feed.read(content.data, last=True)
        notes = feed.summary()
        assert table is not None
        table.notes[:0] = content.notes
        table.notes += notes
        return table


class AsterixFeed:
    """Turns chunks into tables that all have the same columns. A `whole` file is one chunk."""

    def __init__(self, start: bytes, options: ReadOptions, whole: bool = False) -> None:
        self._options, self._whole = options, whole
        self._form = "a packet capture" if is_capture(start) else "ASTERIX"
        self._reports, self._held = Reports(start, options.epoch), list[Row]()
        self.skipped = self._reports.skipped
        self._selection: Selection | None = None
        self._height: str | None = None  # The field that gives the altitude.
        self._left_out, self._told = Counter[tuple[str, int, str]](), set[str]()

    def read(self, chunk: bytes, last: bool = False) -> Table | None:
        """None if there are no rows yet."""
        self._held += self._reports.read(chunk, last)
        if not (self._selection or last or self._can_settle()):
            return None
        rows, self._held, notes = self._understood(self._held), [], list[str]()
        if first := self._selection is None:
            self._selection = Selection.of(rows, self._reports.places, self._options)
        rows = [row for row in rows if self._keeps(row)]
        if not (rows and self._selection):
            return None
        if first:
            notes = self._settle(rows, self._selection)
        if not self._whole:  # A feed may never end, so each kind of omission is told at once.
            news = Counter({k: n for k, n in self._left_out.items() if k[0] not in self._told})
            self._told.update(objection for objection, _, _ in news)
            notes += self._selection.notes(news)
            self._told.update(notes)
        return self._table(rows, self._selection, notes)

    def summary(self) -> list[str]:
        """What was left out. It is an error if that was everything."""
        skipped, there = self.skipped.copy(), Counter[str]()
        for (objection, category, source), number in self._left_out.items():
            there[f"{category},{source}"] += number
            if objection in _SKIPPED:
                skipped["report", _SKIPPED[objection]] += number
        if self._selection:
            notes = self._selection.notes(self._left_out)
            return [note for note in notes if note not in self._told] + skipped.notes()
        if there:
            raise TrackkitError(f"--sheet {self._options.sheet} is none of its {listed(there)}")
        fault = f"it is {self._form} with no usable report of ASTERIX category 48, 21 or 62"
        raise TrackkitError("; ".join([fault, *skipped.notes()]))

    def _can_settle(self) -> bool:
        """One scan shows which radars there are, where they stand, and what they measure."""
        held = self._held
        of_radars = self._options.sensor is not None or self._options.sensors is not None
        if held and not of_radars and all(row.report.form == "globe" for row in held):
            return True
        return bool(held) and (len(held) > _MOST_HELD or held[-1].time - held[0].time > _SCAN)

    def _understood(self, rows: list[Row]) -> list[Row]:
        for category, number in Counter(row.report.category for row in rows).items():
            if not self._reports.understood(category):
                why = f"of category {category}, which seems to be in an edition that is not known"
                self.skipped["report", why] += number
        return [row for row in rows if self._reports.understood(row.report.category)]

    def _keeps(self, row: Row) -> bool:
        selection = self._selection
        objection = selection.objection(row, self._reports.places) if selection else "unasked"
        if objection:
            self._left_out[objection, row.report.category, row.report.source] += 1
        return not objection

    def _settle(self, rows: list[Row], selection: Selection) -> list[str]:
        """Choose the altitude, and say what is assumed."""
        for field in ("geometric", "barometric"):  # The two differ, so one column never has both.
            if any(getattr(row.report, field) is not None for row in rows):
                self._height = field
        if selection.form == "globe" and not self._whole:
            self._height = self._height or "barometric"
        notes = list(self._reports.notes)
        if not self._reports.dated:
            notes.append("it has no dates, so times are times of day; --epoch DATE gives the day")
        if not selection.real:
            notes.append("every report is marked as a test, a simulation or a missed detection")
        if not (selection.labelled or self._options.unlabelled or self._options.id):
            notes.append(
                "its reports have no address or track number, so they are taken as of one target; "
                "--associate finds several"
            )
        return notes

    def _table(self, rows: list[Row], selection: Selection, notes: list[str]) -> Table:
        reports = [row.report for row in rows]
        positions = np.transpose([report.position for report in reports])
        columns = [
            pl.Series(LINE, [row.record for row in rows]),
            time_column([row.time for row in rows], self._reports.dated),
            _text("target", [_label(row, selection) for row in rows]),
            _text("sensor", [report.source for report in reports]),
            *map(pl.Series, _AXES[selection.form], positions),
        ]
        if self._height:
            heights = [getattr(report, self._height) for report in reports]
            if selection.form == "polar" and selection.labelled and self._options.height is None:
                heights = self._with_assumed(heights, rows, selection, notes)
            columns.append(pl.Series("altitude", heights, pl.Float64))
        if selection.form == "globe":
            velocity = np.array([np.nan if r.velocity is None else r.velocity for r in reports])
            vector = np.abs(velocity), np.angle(velocity, deg=True) % 360
            columns += [
                pl.Series(name, values, nan_to_null=True)
                for name, values in zip(("speed", "course"), vector, strict=True)
            ]
        if selection.placed:
            places = np.transpose([self._reports.places[report.source] for report in reports])
            columns += map(pl.Series, _PLACE, places)
        columns += [
            _text("flight", [report.callsign for report in reports]),
            _text("squawk", [report.squawk for report in reports]),
            pl.Series("track_number", [report.number for report in reports], pl.Int64),
        ]
        if self._whole:
            columns = [column for column in columns if column.count()]
        elif not selection.labelled:
            columns = [column for column in columns if column.name != "target"]
        id_name = "target" if selection.labelled else None
        return Table(pl.DataFrame(columns), notes, place="report", id=id_name, described=True)

    def _with_assumed(
        self, heights: list[float | None], rows: list[Row], selection: Selection, notes: list[str]
    ) -> list[float | None]:
        """A primary track has no height, and beside those that do it could not be placed."""
        labels = [_label(row, selection) for row in rows]
        high = {label for label, z in zip(labels, heights, strict=True) if z is not None}
        for k, row in enumerate(rows):
            row.identity.high |= labels[k] in high
            # In a feed, a target whose transponder answers will soon give its own.
            expected = not self._whole and (row.identity.address or row.report.squawk)
            if not (row.identity.high or expected):
                row.identity.flat = True
                heights[k] = self._reports.places[row.report.source][2] if selection.placed else 0.0
        if any(row.identity.flat for row in rows) and "flat" not in self._told:
            self._told.add("flat")
            first = next(
                label for label, row in zip(labels, rows, strict=True) if row.identity.flat
            )
            notes.append(
                f"took the tracks that have no height, such as {first}, to be at "
                f"{'the height of their radar' if selection.placed else 'height 0'}; "
                "--height holds all at another"
            )
        return heights


def _text(name: str, cells: Sequence[Any]) -> pl.Series:
    return pl.Series(name, cells, pl.String)


def _label(row: Row, selection: Selection) -> str | None:
    """Each source numbers its own tracks."""
    shared = selection.several or row.report.source != selection.source
    return row.identity.label(f"{row.report.source}:" * shared)
