"""Google's location history, in the forms that Takeout and the phones export."""

import re
from collections import Counter
from datetime import UTC, datetime, timedelta
from typing import Any

from trackkit._base.errors import TrackkitError
from trackkit._base.wording import count
from trackkit._formats.building import frame_from
from trackkit._formats.content import Content, Reader
from trackkit._formats.table import Table, left_out
from trackkit._formats.text.nested import Record, is_json, parsed

_SIGNS = re.compile(
    r'"(timelineObjects|timelineEdits|semanticSegments|rawSignals|timelinePath|placeLocation)"\s*:'
    r'|"(start|end)"\s*:\s*"geo:'
)
_PAIR = re.compile(r"(?:geo:)?\s*(-?\d+(?:\.\d+)?)[^\d,]*,\s*(-?\d+(?:\.\d+)?)")
_KEPT = {"accuracyMeters": "accuracy", "altitudeMeters": "altitude"}
_KEPT |= {n: n for n in ("accuracy", "altitude", "velocity", "heading", "source", "deviceTag")}
_UNIX = datetime(1970, 1, 1, tzinfo=UTC)


class LocationHistory(Reader):
    """Google's location history: every fix in it, and if those are few, its visits and trips."""

    def recognises(self, content: Content) -> bool:
        raw = '"locations"' in content.head and '"latitudeE7"' in content.head
        return is_json(content) and bool(raw or _SIGNS.search(content.head))

    def read(self, content: Content) -> Table:
        history, notes = _History(), content.notes
        history.visit(parsed(content), "", None)
        fixes, unused = history.fixes, history.unused
        # Visits and trips are Google's guesses from the fixes, so they serve only in their place.
        if len(fixes) < history.episodes.total():
            both = " and ".join(count(n, kind) for kind, n in history.episodes.items())
            notes.append(f"it has {count(len(fixes), 'fix')}, so the ends of {both} serve as fixes")
            fixes += history.ends
        else:
            unused += history.episodes
        if not fixes:
            raise TrackkitError("it is a location history with no positions that have times")
        frame = frame_from(fixes).sort("time", maintain_order=True)
        frame = frame.unique(["time", "latitude", "longitude"], keep="first", maintain_order=True)
        unused["repeated fix"] = len(fixes) - len(frame)
        notes += left_out(unused, "the fixes")
        return Table(frame, notes, place="record", described=True)


class _History:
    """What is found anywhere in a document. Each export nests the same few things differently."""

    def __init__(self) -> None:
        self.fixes: list[Record] = []
        self.ends: list[Record] = []  # Where and when each visit and trip began and ended.
        self.episodes, self.unused = Counter[str](), Counter[str]()

    def visit(self, value: Any, key: str, start: datetime | None) -> None:
        if isinstance(value, list):
            for item in value:
                self.visit(item, key, start)
        elif isinstance(value, dict) and not self._take_fix(value, key, start):
            span = value["duration"] if isinstance(value.get("duration"), dict) else value
            times = [
                _moment(_first(span, f"{end}Time", f"{end}Timestamp", f"{end}TimestampMs"))
                for end in ("start", "end")
            ]
            self._take_episode(value, times)
            for name, inner in value.items():
                if isinstance(inner, dict | list):
                    self.visit(inner, name, times[0] or start)

    def _take_fix(self, record: Record, key: str, start: datetime | None) -> bool:
        """Whether the record is a point, and so holds nothing else."""
        stamp = _first(record, "timestamp", "timestampMs", "time")
        place = _place(record) or _place(record.get("point"))
        if place is None and stamp is not None:
            place = _place(record.get("location"))
        time = _moment(stamp)
        if start and (minutes := record.get("durationMinutesOffsetFromStartTime")) is not None:
            time = _after(start, minutes, 60)
        if place and time:
            fix = {_KEPT[name]: value for name, value in record.items() if name in _KEPT}
            if isinstance(millimetres := record.get("accuracyMm"), int | float):
                fix["accuracy"] = millimetres / 1000
            self.fixes.append({"time": time} | place | fix)
        elif key in ("locations", "points", "timelinePath", "waypoints", "transitStops"):
            self.unused["untimed point" if place else "placeless record"] += 1
        return bool(place)

    def _take_episode(self, record: Record, times: list[datetime | None]) -> None:
        stay = _place(record.get("location")) or _place(
            _inner(record, "visit", "topCandidate", "placeLocation")
        )
        places = [
            stay or _place(record.get(f"{end}Location")) or _place(_inner(record, "activity", end))
            for end in ("start", "end")
        ]
        ends = [{"time": t} | place for t, place in zip(times, places, strict=True) if t and place]
        if len(ends) == 2:
            self.episodes["visit" if stay else "trip"] += 1
            self.ends += ends


def _first(record: Record, *names: str) -> Any:
    return next((record[name] for name in names if name in record), None)


def _inner(value: Any, *path: str) -> Any:
    for name in path:
        value = value.get(name) if isinstance(value, dict) else None
    return value


def _place(value: Any) -> Record | None:
    if isinstance(value, str):
        pair = _PAIR.match(value)
        return {"latitude": float(pair[1]), "longitude": float(pair[2])} if pair else None
    if not isinstance(value, dict):
        return None
    try:
        whole = (
            int(_first(value, "latitudeE7", "latE7")),
            int(_first(value, "longitudeE7", "lngE7")),
        )
    except (TypeError, ValueError, OverflowError):
        return _place(_first(value, "LatLng", "latLng"))
    # Some exports write a negative number as if it had no sign, in 32 bits.
    latitude, longitude = (((number + 2**31) % 2**32 - 2**31) / 1e7 for number in whole)
    return {"latitude": latitude, "longitude": longitude}


def _moment(stamp: Any) -> datetime | None:
    """From ISO text, or from Unix time in milliseconds."""
    if not isinstance(stamp, str) or stamp.isdigit():
        return _after(_UNIX, stamp, 1e-3)
    try:
        moment = datetime.fromisoformat(stamp)
        return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        return None


def _after(start: datetime, number: Any, seconds_each: float) -> datetime | None:
    try:
        return start + timedelta(milliseconds=round(float(number) * seconds_each * 1000))
    except (TypeError, ValueError, OverflowError):
        return None
