"""Raw AIS as a table, from a whole file or from a stream."""

import io
import re
from collections import Counter, OrderedDict
from collections.abc import Iterable, Iterator
from importlib.util import find_spec

import numpy as np
import polars as pl

from trackkit._base.errors import TrackkitError
from trackkit._base.wording import count
from trackkit._formats.content import Content, Reader, check_size
from trackkit._formats.feeds.ais import stamps
from trackkit._formats.feeds.ais.messages import SENTENCE, Fix, Messages, rejoined
from trackkit._formats.feeds.ais.stations import Stations, time_of
from trackkit._formats.feeds.ais.timing import Event, Source, Timing
from trackkit._formats.feeds.captures import Capture, is_capture
from trackkit._formats.feeds.days import time_column
from trackkit._formats.feeds.tally import Tally
from trackkit._formats.options import ReadOptions
from trackkit._formats.readers.nmea import Nmea
from trackkit._formats.table import LINE, Table
from trackkit._formats.text.decoding import to_utf8

OTHER_VESSEL = re.compile(r"[!$][A-Z]{2}VDM(,\d,\d,|.{20,200}\*[0-9A-F]{2}\b)")
_OWN_FIX = re.compile(r"\$[A-Z]{2}(?:GGA|GNS|RMC|GLL),(?:[^,\n]*,){0,2}\d+\.?\d*,[NS],")
_OWN_PLACE = re.compile(
    rb"\$[A-Z]{2}(?:GGA|GNS|RMC|GLL),(?:[^,\n]*,){0,2}(\d+\.?\d*),[NS],(\d+\.?\d*),[EW]"
)
_MOVED = 0.03  # In minutes of arc, which is about 50 m.
# Formats that may quote sentences beside what they decoded from them.
_CONTAINERS = re.compile(rb"PK\x03\x04|SQLite|PAR1|.{257}ustar", re.DOTALL)
_MARKUP = re.compile(r"\s*(\[\s*)?\{|\s*<[?a-zA-Z]")
_LONGEST_LINE = 4096  # Of what stands beside a sentence, and is searched for a time.
_PATIENCE, _MOST_HELD = 12, 500  # A base station speaks every 10 s. So long, a feed waits for one.
_RECENT, _ECHO = 4096, 2.0  # The same fix again within so many reports and seconds is a copy.
_USUAL_ERROR, _COARSE_ERROR = 10.0, 100.0  # In metres. Long-range reports are rounded to 185 m.
_COLUMNS = dict.fromkeys(Fix._fields[1:6], pl.Float64)  # From the latitude to the heading.
_TAKEN_FROM = {
    Source.TIME_OF_DAY: "the time stamps on other lines",
    Source.BASE_STATION: "the base stations' reports",
    Source.SENTENCE: "the RMC and ZDA sentences",
    Source.STAMP: "the time stamps on other lines",
}


class Ais(Reader):
    """Raw AIS: the position reports in AIVDM and AIVDO sentences, with a track for each MMSI."""

    def recognises(self, content: Content) -> bool:
        head = content.head
        if "VD" not in head or _CONTAINERS.match(content.data) or _MARKUP.match(head):
            return False
        # Beside a ship's GPS, AIVDO only repeats its fixes.
        return bool(OTHER_VESSEL.search(head) or (SENTENCE.search(head) and not _has_gps(content)))

    def leaves_to_nmea(self, head: str) -> bool:
        """Without pyais, a log that has the ship's own fixes still gives those."""
        return bool(_OWN_FIX.search(head)) and not find_spec("pyais")

    def read(self, content: Content) -> Table:
        if self.leaves_to_nmea(content.head):
            content.notes.append(
                "read the ship's own fixes; its AIS needs the extra 'ais': "
                "pip install 'trackkit[ais]'"
            )
            return Nmea().read(content)
        check_size(content, 512, "raw AIS")
        if not content.options.format and _is_under_way(content):
            content.notes.append("read the ship's own fixes; --format ais reads the other vessels")
            return Nmea().read(content)
        feed = AisFeed(content.options, whole=True)
        table = feed.read(_lines(content, feed.skipped), last=True)
        if table is None and _has_gps(content) and not content.options.format:
            return Nmea().read(content)
        notes = feed.summary()
        assert table is not None
        table.notes = content.notes + table.notes + notes
        return table


def _has_gps(content: Content) -> bool:
    return bool(_OWN_FIX.search(content.head))


def _is_under_way(content: Content) -> bool:
    """Whether the receiver's own GPS moves, as a ship's does and a shore station's does not."""
    places = np.array(_OWN_PLACE.findall(content.data), dtype=float)
    return bool(len(places) and np.ptp(np.quantile(places, [0.05, 0.95], axis=0), 0).max() > _MOVED)


def _lines(content: Content, skipped: Tally) -> Iterator[str]:
    if not is_capture(content.data):  # It is ASCII, with perhaps a receiver's own bytes between.
        text = to_utf8(content.data, "latin-1", content.notes)
        yield from (line.decode(errors="replace") for line in io.BytesIO(text))
        return
    capture = Capture("ais", skipped)
    for captured, payload in capture.datagrams(content.data):
        stamp = f" {captured:.6f}" if captured else ""
        yield from (line + stamp for line in payload.decode("latin-1").splitlines())
    capture.finish()


class AisFeed:
    """Turns lines into tables that all have the same columns. A `whole` file is one batch."""

    def __init__(self, options: ReadOptions, whole: bool = False) -> None:
        self._options, self._whole, self.skipped = options, whole, Tally()
        self._messages, self._stations, self._timing = Messages(self.skipped), Stations(), Timing()
        self._line, self._rows, self._own_fixes = 0, 0, 0
        self._announced: float | None = None  # The time that a PGHP gives to the next sentence.
        self._tags, self._unchecked = Counter[bool | None](), 0
        self._source: Source | None = None
        self._held: list[Event] = []
        self._recent: OrderedDict[Fix, float] = OrderedDict()

    def read(self, lines: Iterable[str], last: bool = False) -> Table | None:
        """None if there are no rows yet."""
        notes = list[str]()
        self._held += self._events(lines, notes)
        if last:
            self._messages.finish()
        if self._source is None and not (last or self._can_settle()):
            return None
        events, self._held = self._held, []
        source = self._best_source(events)
        events = [
            event
            if event.source == source and event.station not in self._stations.wrong
            else event._replace(time=None)
            for event in events
        ]
        times = self._timing.times(events, source)
        timed = zip((event for event in events if event.fix), times, strict=True)
        rows = [
            (event, time) for event, time in timed if time is not None and self._is_new(event, time)
        ]
        self.skipped["report", "with no time"] += times.count(None)
        if not rows:
            return None
        if not self._rows:
            notes += self._assumed(source)
        self._rows += len(rows)
        return self._table(rows, source > Source.TIME_OF_DAY, notes)

    def summary(self) -> list[str]:
        """What was left out. It is an error if that was everything."""
        notes = self.skipped.notes()
        if self._own_fixes:
            own = count(self._own_fixes, "sentence")
            notes.append(f"left out the receiver's own position in {own}; --format nmea reads that")
        if self._unchecked:
            notes.append(f"used {count(self._unchecked, 'tag block')} with a wrong checksum")
        if not self._rows:
            lacking = "time" if self.skipped["report", "with no time"] else "position report"
            raise TrackkitError("; ".join([f"it is raw AIS with no {lacking}", *notes]))
        if self._source and self._timing.inferred:
            notes.append(
                f"timed {count(self._timing.inferred, 'report')} by {_TAKEN_FROM[self._source]}, "
                "and by each one's own second of the minute"
            )
        if self._source == Source.BASE_STATION and (wrong := self._stations.wrong):
            notes.append(
                f"did not use the clock of {count(len(wrong), 'base station')}, such as "
                f"{min(wrong):09}, as others disagree"
            )
        return notes

    def _events(self, lines: Iterable[str], notes: list[str]) -> list[Event]:
        events, stamped = list[Event](), list[stamps.Stamp | None]()
        for line in lines:
            self._line += 1
            for event, stamp in self._of_line(line.strip()):
                events.append(event)
                stamped.append(stamp)
        seconds = stamps.seconds_of(stamped, self._options, notes)
        for k, (stamp, time) in enumerate(zip(stamped, seconds, strict=True)):
            if stamp is not None and time is not None:
                source = Source.TIME_OF_DAY if stamps.is_time_of_day(stamp) else Source.STAMP
                if source > events[k].source:
                    events[k] = Event(events[k].line, events[k].fix, time, source)
        self._stations.compare([(e.station, e.time) for e in events if e.station and e.time])
        return events

    def _of_line(self, line: str) -> Iterator[tuple[Event, stamps.Stamp | None]]:
        sentences = SENTENCE.findall(line) or SENTENCE.findall(line := rejoined(line))
        if not sentences:
            yield from self._of_other_line(line[:_LONGEST_LINE]) if line else ()
            return
        beside = SENTENCE.sub(" ", line)[:_LONGEST_LINE].strip()
        if beside and self._has_damaged_tags(beside):
            self.skipped["sentence", "with a bad checksum"] += len(sentences)
            return
        stamp = (stamps.stamp_in(beside) if beside else None) or self._announced
        self._announced, station = None, stamps.station_in(beside) if beside else ""
        for sentence in sentences:
            message = self._messages.take(sentence, station)
            if isinstance(message, Fix):
                yield Event(self._line, message, None, Source.SECONDS), stamp
            elif message and (time := time_of(message)):
                yield Event(self._line, None, time, Source.BASE_STATION, message.mmsi), stamp
            elif stamp and sentence[7] != "1":  # Only the first of several parts may have one.
                yield Event(self._line, None, None, Source.SECONDS), stamp

    def _has_damaged_tags(self, beside: str) -> bool:
        """Some loggers get every tag block's checksum wrong, which then shows nothing."""
        self._tags[sound := stamps.tags_are_sound(beside)] += 1
        damaged = sound is False and self._tags[True] >= self._tags[False]
        self._unchecked += sound is False and not damaged
        return damaged

    def _of_other_line(self, line: str) -> Iterator[tuple[Event, stamps.Stamp | None]]:
        own = bool(_OWN_FIX.search(line))
        self._own_fixes += own
        if (timed := stamps.sentence_time(line)) and timed[0] == "PGHP":
            self._announced = timed[1]
        elif timed:
            yield Event(self._line, None, timed[1], Source.SENTENCE), None
        elif re.search("[!$][A-Z]{2}VD[MO]", line):
            self.skipped["broken sentence", ""] += 1
        elif stamp := stamps.stamp_alone(line):
            yield Event(self._line, None, None, Source.SECONDS), stamp
        elif not own:
            self.skipped["other line", ""] += 1

    def _can_settle(self) -> bool:
        """Whether the feed has shown a clock, or has been given time enough to."""
        seconds = [e.fix.second for e in self._held if e.fix and e.fix.second is not None]
        waited = any(_PATIENCE <= (second - seconds[0]) % 60 < 40 for second in seconds)
        return waited or len(self._held) > _MOST_HELD or any(e.source for e in self._held)

    def _best_source(self, events: list[Event]) -> Source:
        """A feed may move on to a better one, but its times cannot come to have dates."""
        best = max((event.source for event in events), default=Source.SECONDS)
        if self._source is None or Source.TIME_OF_DAY < self._source < best:
            self._source = best
        return self._source

    def _is_new(self, event: Event, time: float) -> bool:
        """Several receivers may hear one transmission."""
        assert event.fix
        if abs(time - self._recent.pop(event.fix, -1e18)) <= _ECHO and event.fix.second is not None:
            self.skipped["repeated report", ""] += 1
            self._recent[event.fix] = time
            return False
        self._recent[event.fix] = time
        if len(self._recent) > _RECENT:
            self._recent.popitem(last=False)
        return True

    def _assumed(self, source: Source) -> list[str]:
        if source == Source.SECONDS:
            return [
                "it has no time stamps in a known form, so times are counted from 00:00 by each "
                "report's second of the minute; they hold only if the receiver was never silent "
                "for 40 s"
            ]
        return ["it has no dates, so times are times of day"] * (source == Source.TIME_OF_DAY)

    def _table(self, rows: list[tuple[Event, float]], dated: bool, notes: list[str]) -> Table:
        fixes, names = [event.fix for event, _ in rows if event.fix], self._messages.names
        columns = [
            pl.Series(LINE, [event.line for event, _ in rows]),
            time_column([time for _, time in rows], dated),
            pl.Series("mmsi", [fix.mmsi for fix in fixes]).cast(pl.String),
            *pl.DataFrame([fix[1:6] for fix in fixes], _COLUMNS, orient="row"),
            pl.Series("name", [names.get(fix.mmsi) for fix in fixes], pl.String),
        ]
        if self._whole and any(fix.coarse for fix in fixes):
            errors = [_COARSE_ERROR if fix.coarse else _USUAL_ERROR for fix in fixes]
            columns.append(pl.Series("accuracy", errors))
        return Table(pl.DataFrame(columns), notes, id="mmsi", described=True)
