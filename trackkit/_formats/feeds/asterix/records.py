"""What a block's records say, in metres, seconds and degrees. libasterix decodes them."""

import cmath
import gc
import math
from collections import Counter
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

from trackkit._formats.feeds.extras import needed

_NAUTICAL_MILE, _FOOT = 1852.0, 0.3048
_SCALES = {"NM": _NAUTICAL_MILE, "NM/s": _NAUTICAL_MILE, "ft": _FOOT, "FL": 100 * _FOOT}
# A block does not state its edition. These are the ones whose layouts differ, the newest first.
EDITIONS = {
    48: ("1_32",),
    21: ("2_7", "2_1", "0_26", "0_23"),
    62: ("1_21", "1_16"),
    34: ("1_29",),
}
SERVICE = 34  # A radar's own messages, which may give its place.
_LATEST = 86401.0  # Time of day, with a leap second.


class Report(NamedTuple):
    """One record. `form` says whether its `position` is "polar", "globe" or "plane"."""

    category: int
    source: str  # SAC/SIC
    time: float | None  # Seconds since midnight.
    form: str = ""
    position: tuple[float, ...] = ()
    address: int | None = None
    number: int | None = None  # Of the track.
    last: bool = False  # Whether the track ends here.
    unreal: bool = False  # Whether it is simulated, a test, or was predicted and not detected.
    barometric: float | None = None
    geometric: float | None = None
    velocity: complex | None = None  # North + i·east.
    callsign: str | None = None
    squawk: str | None = None


class Decoder:
    """Tries each edition of a category, beginning with the one that has fitted most blocks."""

    def __init__(self) -> None:
        # Collecting garbage among the library's thousands of new classes triples its import time.
        collecting = gc.isenabled()
        gc.disable()
        try:
            self._library = needed("asterix.generated", "asterix", "ASTERIX")
        finally:
            if collecting:
                gc.enable()
        self._fitted = Counter[tuple[int, str]]()
        # Networks are often doubled, so that each block comes twice.
        self.reports: Callable[[bytes], list[Report] | None] = lru_cache(64)(self._reports)

    def _reports(self, block: bytes) -> list[Report] | None:
        """None if no edition gives records that fill the block and make sense."""
        category, body = block[0], self._library.Bits.from_bytes(block[3:])
        for edition in sorted(EDITIONS[category], key=lambda e: -self._fitted[category, e]):
            records = getattr(self._library, f"Cat_{category:03}_{edition}").cv_uap.parse(body)
            if isinstance(records, ValueError):
                continue
            while records and records[-1].is_empty():  # Padding.
                records.pop()
            reports, source = [], ""
            for record in map(_Record, records):
                source = record.source() or source  # Some senders name it once in a block.
                reports.append(_READERS[category](record, source))
            if reports and all(map(_is_possible, reports)):
                self._fitted[category, edition] += 1
                return reports
        return None


def _is_possible(report: Report) -> bool:
    if report.form == "globe" and (abs(report.position[0]) > 90 or abs(report.position[1]) > 180):
        return False
    return bool(report.source) and (report.time or 0) <= _LATEST


class _Record:
    """A record's fields by their paths, such as "040/RHO". What is absent is None."""

    def __init__(self, record: Any) -> None:
        self._items = record.items_regular

    def _field(self, path: str) -> Any:
        item, *names = path.split("/")
        found = self._items.get(item)
        for name in names:
            # In an old edition, an item of the same number may have no parts.
            if found is None or not hasattr(found.variation, "get_item"):
                return None
            found = found.variation.get_item(name)
        return None if found is None else found.variation

    def whole(self, path: str) -> int | None:
        return None if (field := self._field(path)) is None else int(field.as_uint())

    def quantity(self, *paths: str) -> float | None:
        """From the first of these that is there."""
        for path in paths:
            if (field := self._field(path)) is not None:
                content = field.content
                return float(content.as_quantity() * _SCALES.get(content.cv_unit, 1.0))
        return None

    def several(self, item: str, *names: str) -> tuple[float, ...]:
        values = (self.quantity(f"{item}/{name}") for name in names)
        return tuple(value for value in values if value is not None)

    def text(self, path: str) -> str | None:
        field = self._field(path)
        return None if field is None else field.content.as_string().strip() or None

    def any_set(self, item: str, *flags: str) -> bool:
        return item in self._items and any(self.whole(f"{item}/{flag}") for flag in flags)

    def source(self) -> str:
        code = self.whole("010")
        return "" if code is None else f"{code >> 8}/{code & 255}"


def _plot(record: _Record, source: str) -> Report:
    polar, plane = record.several("040", "RHO", "THETA"), record.several("042", "X", "Y")
    return Report(
        48,
        source,
        record.quantity("140"),
        "polar" if polar else "plane" if plane else "",
        polar or plane,
        address=record.whole("220"),
        number=record.whole("161/TRN"),
        last=record.any_set("170", "TRE"),
        unreal=record.whole("020/TYP") == 0 or record.any_set("020", "SIM", "TST"),
        barometric=None if record.any_set("090", "V", "G") else record.quantity("090/FL"),
        geometric=record.quantity("110/3DH"),
        callsign=record.text("240"),
        squawk=record.text("070/MODE3A"),
    )


def _broadcast(record: _Record, source: str) -> Report:
    position = record.several("131", "LAT", "LON") or record.several("130", "LAT", "LON")
    vector = record.several("160", "GS", "TA")
    return Report(
        21,
        source,
        record.quantity("071", "073", "030", "077"),
        "globe" if position else "",
        position,
        address=record.whole("080"),
        number=record.whole("161/TRNUM"),
        unreal=record.any_set("040", "SIM", "TST"),
        barometric=record.quantity("145"),
        geometric=record.quantity("140"),
        velocity=cmath.rect(vector[0], math.radians(vector[1])) if vector else None,
        callsign=record.text("170"),
        squawk=record.text("070/MODE3A"),
    )


def _system_track(record: _Record, source: str) -> Report:
    globe, plane = record.several("105", "LAT", "LON"), record.several("100", "X", "Y")
    velocity = record.several("185", "VY", "VX")
    return Report(
        62,
        source,
        record.quantity("070"),
        "globe" if globe else "plane" if plane else "",
        globe or plane,
        address=record.whole("380/ADR"),
        number=record.whole("040"),
        last=record.any_set("080", "TSE"),
        unreal=record.any_set("080", "SIM"),
        barometric=record.quantity("136", "135/CTB"),
        geometric=record.quantity("130"),
        velocity=complex(*velocity) if velocity else None,
        callsign=record.text("380/ID") or record.text("245/CHR") or record.text("390/CS"),
        squawk=record.text("060/MODE3A"),
    )


def _service(record: _Record, source: str) -> Report:
    place = record.several("120", "LAT", "LON", "HGT")
    return Report(SERVICE, source, None, "globe" if any(place[:2]) else "", place)


_READERS = {48: _plot, 21: _broadcast, 62: _system_track, SERVICE: _service}
