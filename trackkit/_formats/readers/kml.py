"""KML, and KMZ which is a zip archive of it."""

import re
from itertools import groupby
from typing import Any

from trackkit._base.errors import TrackkitError
from trackkit._base.wording import count
from trackkit._formats.archives import Archive, members
from trackkit._formats.building import frame_from
from trackkit._formats.content import Content, Reader
from trackkit._formats.table import SEGMENT, Table, left_out, table_of_paths
from trackkit._formats.text.markup import Element, body_of, elements, root_of

Point = dict[str, Any]

_TAGS = {
    "Placemark",
    "Track",
    "LineString",
    "Point",
    "Polygon",
    "when",
    "coord",
    "SimpleArrayData",
    "value",
}
_ASSET = re.compile(r"(?i).*\.(png|jpe?g|gif|bmp|tiff?|svg|ico|dae|xslt?|css|html?|mp3)")


class Kml(Reader):
    """KML and KMZ: their tracks; failing those, points with times; failing those, lines."""

    def recognises(self, content: Content) -> bool:
        # With other recordings or several documents in it, a zip archive is read file by file.
        names = [name for name in members(content.data) if not _ASSET.fullmatch(name)]
        return root_of(content) in ("kml", "Document") or (len(names) == 1 and _is_kml(names[0]))

    def read(self, content: Content) -> Table:
        if names := list(filter(_is_kml, members(content.data))):
            content.notes += left_out({"KML file": len(names) - 1}, repr(names[0]))
            content = Content(Archive(content.data).read(names[0]), content.notes, content.options)
        inside: dict[Element | None, list[Element]] = {}
        for element in (found := elements(body_of(content), _TAGS, content.notes)):
            inside.setdefault(element.parent, []).append(element)

        def each(tag: str) -> list[Element]:
            return [element for element in found if element.tag == tag]

        parts = [(track, _track(track, inside)) for track in each("Track")]
        marks = [_mark(point, inside) for point in each("Point") if point.end]
        timed = [mark for mark in marks if mark.get("time")]
        lines = [(line, _line(line)) for line in each("LineString")]
        unused = {"point": len(marks), "line": len(lines), "polygon": len(each("Polygon"))}
        kept, longest = "the tracks", max((len(own) for _, own in lines), default=0)
        if not any(own for _, own in parts):
            if longest and len(timed) < max(3, longest / 2):
                parts, kept, unused["line"] = lines, "the lines", 0
            else:
                kept = "the points with times" if timed else "the points"
                unused["point"] -= len(timed or marks)
        content.notes += left_out(unused, kept)
        paths, records = [], list[Point]()
        for owner, own in groupby((part for part in parts if part[1]), lambda part: part[0].parent):
            points = [point | {SEGMENT: part.start} for part, some in own for point in some]
            paths.append((owner.fields.get("name") if owner else None, len(points)))
            records += points
        return table_of_paths(frame_from(records or timed or marks), paths, content.notes)


def _is_kml(name: str) -> bool:
    return name.lower().endswith(".kml")


def _position(parts: list[str]) -> Point:
    return dict(zip(("longitude", "latitude", "altitude"), parts, strict=False))


def _line(element: Element) -> list[Point]:
    text = re.sub(r"\s*,\s*", ",", " ".join(element.fields.get("coordinates", "").split()))
    return [_position(point.split(",")) for point in text.split()]


def _texts(
    parent: Element | None, tag: str, inside: dict[Element | None, list[Element]]
) -> list[str]:
    return [e.fields.get(tag, "") for e in inside.get(parent, ()) if e.tag == tag and e.end]


def _mark(point: Element, inside: dict[Element | None, list[Element]]) -> Point:
    begins = [point.parent.fields.get("begin")] if point.parent else []
    time = next(filter(None, _texts(point.parent, "when", inside) + begins), None)
    return next(iter(_line(point)), {}) | ({"time": time} if time else {})


def _track(track: Element, inside: dict[Element | None, list[Element]]) -> list[Point]:
    times, positions = (_texts(track, tag, inside) for tag in ("when", "coord"))
    if track.end and len(times) != len(positions):
        raise TrackkitError(
            f"a track has {count(len(times), 'time')} for {len(positions):,} places"
        )
    points = [
        {"time": t} | _position(p.replace(",", " ").split())
        for t, p in zip(times, positions, strict=False)
    ]
    for array in (e for e in inside.get(track, ()) if e.tag == "SimpleArrayData"):
        for point, value in zip(points, _texts(array, "value", inside), strict=False):
            point.setdefault(array.fields.get("name", "value"), value)
    return points
