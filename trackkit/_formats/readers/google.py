"""Google's location history, in the forms that Takeout and the phones export."""

import re
from datetime import datetime, timedelta

from trackkit._base.errors import TrackkitError
from trackkit._formats.building import frame_from
from trackkit._formats.content import Content, Reader
from trackkit._formats.table import Table
from trackkit._formats.text.nested import Record, is_json, lists_in, parsed

_POSITIONS = ("point", "LatLng", "latitudeE7", "latE7")
_NAMES = {
    "latE7": "latitudeE7",
    "lngE7": "longitudeE7",
    "LatLng": "point",
    "accuracyMeters": "accuracy",
}
_NAMES |= {"timestamp": "time", "timestampMs": "time", "altitudeMeters": "altitude"}
_KEPT = {*_NAMES.values(), "velocity", "heading", "source", "deviceTag"}


class LocationHistory(Reader):
    """Google's location history: its raw records, or else the points of its timeline."""

    def recognises(self, content: Content) -> bool:
        keys = r'"(timelineObjects|semanticSegments|rawSignals|timelinePath|placeLocation)"\s*:'
        raw = '"locations"' in content.head and '"latitudeE7"' in content.head
        return is_json(content) and bool(raw or re.search(keys, content.head))

    def read(self, content: Content) -> Table:
        lists = ([*filter(None, map(_fix, own))] for own in lists_in(parsed(content)).values())
        if not (fixes := max(lists, key=len, default=[])):
            raise TrackkitError(
                "it is a location history with only visits, and no fixes with times"
            )
        return Table(frame_from(fixes), content.notes, place="record", described=True)


def _fix(record: Record) -> Record | None:
    own = {name.removeprefix("position."): value for name, value in record.items()}
    fix = {new: value for name, value in own.items() if (new := _NAMES.get(name, name)) in _KEPT}
    if minutes := own.get("durationMinutesOffsetFromStartTime"):
        try:
            moment = datetime.fromisoformat(own["startTime"]) + timedelta(minutes=float(minutes))
        except (KeyError, TypeError, ValueError, OverflowError):
            return None
        fix["time"] = moment.isoformat()
    return fix if "time" in fix and own.keys() & _POSITIONS else None
