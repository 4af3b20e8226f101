"""GeoJSON."""

import re
from itertools import groupby
from typing import Any

from trackkit._base.errors import TrackkitError
from trackkit._base.wording import count
from trackkit._formats.building import frame_from
from trackkit._formats.content import Content, Reader
from trackkit._formats.geometry import names_degrees, with_coordinates
from trackkit._formats.table import SEGMENT, Table, left_out, table_of_paths
from trackkit._formats.text.nested import Record, flat, is_json, parsed

_TIMES = ("coordTimes", "times", "timestamps", "time", "datetimes", "timestamp", "datetime")
_SIGNS = re.compile(
    r'"type"\s*:\s*"(Feature|FeatureCollection|(Multi)?LineString|MovingPoint)"'
    r'|("geometry"\s*:|^)\s*\{\s*"coordinates"\s*:\s*\[\s*\['
)
_AXES = "\0x", "\0y", "\0z"


class GeoJson(Reader):
    """GeoJSON: a track for each line, with its `coordTimes`; or else a row for each point."""

    def recognises(self, content: Content) -> bool:
        return is_json(content) and _SIGNS.search(content.head) is not None

    def read(self, content: Content) -> Table:
        document, notes = parsed(content), content.notes
        try:
            features = _features(document)
            lines = [(feature, own) for feature in features if (own := _line(feature))]
            points = [_point(f) for f in features if f["geometry"].get("type") == "Point"]
            crs = str(document.get("crs") or "") if isinstance(document, dict) else ""
        except (AttributeError, LookupError, TypeError) as error:
            raise TrackkitError(f"it is not valid GeoJSON: {error!r}") from None
        timed = any("time" in own[0] for _, own in lines)
        unused = {"point": len(points), "line": len(lines)}
        unused["other shape"] = len(features) - len(points) - len(lines)
        if lines and (timed or len(points) < max(len(own) for _, own in lines) / 2):
            paths = [
                (name, [point for _, own in group for point in own])
                for (name, _), group in groupby(lines, lambda line: _name(line[0]))
            ]
            frame = frame_from([point for _, own in paths for point in own])
            table = table_of_paths(frame, [(name, len(own)) for name, own in paths], notes)
            notes += left_out(unused | {"line": 0}, "the lines")
            if unmatched := sum("time" not in own[0] and _has_times(f) for f, own in lines):
                notes.append(
                    f"left out the times of {count(unmatched, 'line')}: "
                    "there is not one for each point"
                )
        elif points:
            table = Table(frame_from(points), notes, place="feature")
            notes += left_out(unused | {"point": 0}, "the points")
        else:
            raise TrackkitError("it is GeoJSON with no points or lines")
        degrees = not crs or names_degrees(crs)
        notes += ["its places are projected, and stay so as x and y"] * (not degrees)
        axes = [table.frame[axis] for axis in _AXES if axis in table.frame]
        table.frame = with_coordinates(table.frame.drop(_AXES, strict=False), axes, degrees)
        return table


def _features(item: Any) -> list[Record]:
    if isinstance(item, list):
        return [feature for inner in item for feature in _features(inner)]
    if "features" in item:
        return _features(item["features"])
    if moving := item.get("temporalGeometry"):  # OGC Moving Features.
        return [
            {
                "properties": (item.get("properties") or {}) | {"time": part.get("datetimes")},
                "identity": id(item),
                "geometry": part | {"type": part["type"].replace("MovingPoint", "LineString")},
            }
            for part in moving.get("prisms", [moving])
        ]
    geometry = (item.get("geometry") or {}) if "geometry" in item else item
    own = {"properties": item.get("properties") or {}, "identity": id(item)}
    return [own | {"geometry": part} for part in geometry.get("geometries", [geometry])]


def _name(feature: Record) -> tuple[str | None, int]:
    """A track's key. Lines with one id, such as a target's legs, are joined; a name joins none."""
    properties = feature["properties"]
    name = properties.get("id") if properties.get("id") is not None else properties.get("name")
    return (
        None if name is None else str(name),
        0 if "id" in properties or "kind" in properties else feature["identity"],
    )


def _has_times(feature: Record) -> bool:
    return any(isinstance(feature["properties"].get(name), list) for name in _TIMES)


def _point(feature: Record) -> Record:
    position = dict(zip(_AXES, feature["geometry"]["coordinates"], strict=False))
    return flat(feature["properties"]) | position


def _line(feature: Record) -> list[Record]:
    kind, properties = feature["geometry"].get("type"), feature["properties"]
    if kind not in ("LineString", "MultiLineString", "MultiPoint"):
        return []
    parts = feature["geometry"]["coordinates"]
    parts = parts if kind == "MultiLineString" else [parts]
    points = [
        dict(zip(_AXES, position, strict=False))
        | ({"time": position[3]} if len(position) == 4 and position[3] > 3e8 else {})
        for part in parts
        for position in part
    ]
    for name, cells in (properties | (properties.get("coordinateProperties") or {})).items():
        if isinstance(cells, list):
            cells = [c for cell in cells for c in (cell if isinstance(cell, list) else [cell])]
            for point, cell in zip(points, cells, strict=True) if len(cells) == len(points) else ():
                point["time" if name in _TIMES else name] = cell
    return _in_segments(points, parts)


def _in_segments(points: list[Record], parts: list[list[Any]]) -> list[Record]:
    """Where a line was only cut at the antimeridian, it is joined again."""
    kept, at, segment = list[Record](), 0, 0
    for part in filter(None, parts):
        own, at = points[at : at + len(part)], at + len(part)
        if kept and kept[-1][_AXES[0]] == -own[0][_AXES[0]] in (180, -180):
            del kept[-1], own[0]
        else:
            segment += 1
        kept += [point | {SEGMENT: segment} for point in own]
    return kept
