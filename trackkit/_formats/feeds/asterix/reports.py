"""From ASTERIX's bytes to reports that have a time, a position and an identity."""

from collections import Counter, OrderedDict
from typing import NamedTuple

from trackkit._base.wording import time_span
from trackkit._formats.feeds.asterix.blocks import Blocks
from trackkit._formats.feeds.asterix.identities import Identities, Identity
from trackkit._formats.feeds.asterix.records import EDITIONS, SERVICE, Decoder, Report
from trackkit._formats.feeds.days import DAY, on_day_of
from trackkit._formats.feeds.tally import Tally
from trackkit._formats.times.epochs import UNIX_EPOCH, epoch_of

_RECENT = 4096  # The reports among which a repeated one is looked for.
_CLOCKS_APART = 600.0  # In seconds. No network delays a report so long.


class Row(NamedTuple):
    report: Report
    time: float  # Unix time, or seconds since the first midnight.
    identity: Identity
    record: int  # Its place in the recording, from 1.


class Reports:
    """Decodes a recording a chunk at a time, and counts what gives no row."""

    def __init__(self, start: bytes, epoch: str | None) -> None:
        self.skipped, self.notes = Tally(), list[str]()
        self.places: dict[str, tuple[float, ...]] = {}  # Of the radars that have given theirs.
        self.dated = epoch is not None
        self._decoder, self._blocks = Decoder(), Blocks(start, self.skipped)
        self._identities, self._recent = Identities(), OrderedDict[Report, None]()
        self._balance = Counter[int]()  # Each category's decoded blocks, less its undecodable ones.
        self._records = 0
        self._latest: float | None = None
        self._lag: float | None = None  # The capture's clock, less the reports' own.
        day = epoch_of("", epoch)
        self._first_midnight = (day - UNIX_EPOCH).total_seconds() // DAY * DAY if day else None

    def read(self, chunk: bytes, last: bool) -> list[Row]:
        rows = []
        for captured, block in self._blocks.read(chunk, last):
            for report in self._decoded(block):
                self._records += 1
                if reason := self._unusable(report):
                    self.skipped[reason] += 1
                    if report.last and self._latest is not None:
                        self._identities.of(report, self._latest)
                    continue
                time = self._moment(report.time or 0.0, captured)
                rows.append(Row(report, time, self._identities.of(report, time), self._records))
        return rows

    def understood(self, category: int) -> bool:
        """In an unknown edition, most blocks fail, and a few give nonsense by chance."""
        return self._balance[category] >= 0

    def _decoded(self, block: bytes) -> list[Report]:
        if (category := block[0]) not in EDITIONS:
            self.skipped["block", f"of category {category}"] += 1
            return []
        reports = self._decoder.reports(block)
        self._balance[category] += 1 if reports else -1
        self.skipped["block", f"of category {category} in no known edition"] += not reports
        return reports or []

    def _unusable(self, report: Report) -> tuple[str, str] | None:
        if report.category == SERVICE:
            if report.form:
                self.places[report.source] = report.position
            return "service message", f"of category {SERVICE}"
        if not report.form:
            return "report", "with no position"
        if report.time is None:
            return "report", "with no time"
        if report in self._recent:
            return "repeated report", ""
        self._recent[report] = None
        if len(self._recent) > _RECENT:
            self._recent.popitem(last=False)
        return None

    def _moment(self, time_of_day: float, captured: float | None) -> float:
        if self._latest is None:
            self._latest = self._first_moment(time_of_day, captured)
        elif captured is not None and self._lag is not None:
            self._latest = on_day_of(time_of_day, captured - self._lag)
        else:  # A long pause is likelier than a long step back.
            self._latest = on_day_of(time_of_day, self._latest + DAY / 4)
        return self._latest

    def _first_moment(self, time_of_day: float, captured: float | None) -> float:
        if captured is None or self._first_midnight is not None:
            return (self._first_midnight or 0.0) + time_of_day
        moment = on_day_of(time_of_day, captured)
        self.dated, self._lag = True, captured - moment
        if abs(self._lag) > _CLOCKS_APART:
            self.notes.append(
                f"the capture's clock is {time_span(abs(self._lag))} from the reports' own, so its "
                "date may not be theirs; --epoch DATE gives another"
            )
        return moment
