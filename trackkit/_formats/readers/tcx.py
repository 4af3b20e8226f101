"""Garmin's Training Center XML."""

from itertools import groupby
from typing import Any

from trackkit._formats.building import frame_from
from trackkit._formats.content import Content, Reader
from trackkit._formats.table import SEGMENT, Table, left_out, table_of_paths
from trackkit._formats.text.markup import Element, body_of, elements, root_of

_NAMES = {
    "Time": "time",
    "LatitudeDegrees": "latitude",
    "LongitudeDegrees": "longitude",
    "AltitudeMeters": "altitude",
    "HeartRateBpm": "heart_rate",
    "Cadence": "cadence",
    "RunCadence": "cadence",
    "Watts": "power",
    "Speed": "speed",
    "DistanceMeters": "odometer",
}
_TAGS = {"Activity", "Course", "Lap", "Track", "Trackpoint", "Creator", "CoursePoint"}


class Tcx(Reader):
    """TCX: a track for each activity or course."""

    def recognises(self, content: Content) -> bool:
        return root_of(content) == "TrainingCenterDatabase"

    def read(self, content: Content) -> Table:
        records: list[dict[str, Any]] = []
        points, lap, pauses = [], None, 0
        found = elements(body_of(content), _TAGS, content.notes)
        marks = sum(element.tag == "CoursePoint" for element in found)
        content.notes += left_out({"course point": marks}, "the tracks")
        for element in found:
            if element.tag == "Track":  # A new lap is not a pause, but a second track in a lap is.
                pauses, lap = pauses + (element.parent is lap), element.parent
            elif element.tag == "Trackpoint" and element.end:
                points.append(element)
                own = {_NAMES[k]: v for k, v in element.fields.items() if k in _NAMES}
                records.append(own | {SEGMENT: pauses})
        paths = [
            (top.fields.get("Name") or top.fields.get("Id"), len(list(own)))
            for top, own in groupby(points, _top)
        ]
        return table_of_paths(frame_from(records), paths, content.notes)


def _top(element: Element) -> Element:
    return _top(element.parent) if element.parent else element
