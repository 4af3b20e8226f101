"""GPX: a new document, or the one that was read with its points moved."""

import math
import re
from collections import defaultdict
from typing import Any, NamedTuple
from xml.sax.saxutils import escape

import polars as pl

from trackkit._formats.table import SEGMENT, Document
from trackkit._formats.writers.tables import with_text_times

_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>\n'
_ROOT = (
    '<gpx version="1.1" creator="trackkit" xmlns="http://www.topografix.com/GPX/1/1" '
    'xmlns:gpxtpx="http://www.garmin.com/xmlschemas/TrackPointExtension/v1" '
    'xmlns:gpxpx="http://www.garmin.com/xmlschemas/PowerExtension/v1">\n'
)
_GARMIN = {"temperature": "gpxtpx:atemp", "heart_rate": "gpxtpx:hr", "cadence": "gpxtpx:cad"}
EXTENSIONS = (*_GARMIN, "power")
# The schemas take these only as whole numbers in a range.
_WHOLE = {"heart_rate": range(1, 256), "cadence": range(255), "power": range(65_536)}


class Line(NamedTuple):
    """A line for a map: its properties, and its points.

    The points have `time`, `latitude` and `longitude`, and may have `altitude` in metres, SEGMENT
    and the EXTENSIONS. `row` is the latest input row at the point's time, and `moved` is whether
    the point's time differs from that row's.
    """

    properties: dict[str, Any]
    points: pl.DataFrame
    estimated_altitude: bool = False


def _number(value: float, digits: int) -> str:
    return f"{value + 0.0:.{digits}f}".rstrip("0").rstrip(".")


def _leaf(tag: str, value: Any) -> str:
    if value is None or value == "" or (isinstance(value, float) and not math.isfinite(value)):
        return ""
    text = _number(value, 3) if isinstance(value, float) else str(value)
    allowed = re.sub("[\x00-\x1f\ufffe\uffff]", " ", text)  # XML cannot hold these.
    return f"<{tag}>{escape(allowed)}</{tag}>"


def _rows(table: pl.DataFrame, time: str) -> list[dict[str, Any]]:
    """The rows, with `time` as text if it is a date and else None, since GPX takes only dates."""
    dated = table[time].dtype == pl.Datetime
    return with_text_times(table.with_columns(time=table[time] if dated else None)).to_dicts()


def _degrees(row: dict[str, Any]) -> tuple[str, str]:
    """The latitude, and the longitude from −180 to below 180."""
    longitude = round(row["longitude"], 9)
    return _number(row["latitude"], 9), _number(longitude - 360 * ((longitude + 180) // 360), 9)


def _position(row: dict[str, Any]) -> str:
    return 'lat="{}" lon="{}"'.format(*_degrees(row))


def _extension(row: dict[str, Any], name: str) -> Any:
    """Its value, or None for one that the schema does not allow."""
    try:
        value = float(row.get(name, "nan"))
        if name not in _WHOLE:
            return value
        return round(value) if round(value) in _WHOLE[name] else None
    except (TypeError, ValueError, OverflowError):
        return None


def _waypoints(marks: pl.DataFrame, prefix: str = "") -> str:
    if not len(marks):
        return ""
    return "".join(
        f"<{prefix}wpt {_position(row)}>{_leaf(prefix + 'time', row['time'])}"
        f"{_leaf(prefix + 'name', row.get('description') or 'maneuver')}"
        f"{_leaf(prefix + 'desc', row.get('id'))}</{prefix}wpt>\n"
        for row in _rows(marks, "onset" if "onset" in marks else "start")
    )


def _point(row: dict[str, Any]) -> str:
    garmin = "".join(_leaf(tag, _extension(row, name)) for name, tag in _GARMIN.items())
    garmin = garmin and f"<gpxtpx:TrackPointExtension>{garmin}</gpxtpx:TrackPointExtension>"
    more = garmin + _leaf("gpxpx:PowerInWatts", _extension(row, "power"))
    inner = _leaf("ele", row.get("altitude")) + _leaf("time", row["time"])
    return f"<trkpt {_position(row)}>{inner}{more and f'<extensions>{more}</extensions>'}</trkpt>\n"


def segments_of(points: pl.DataFrame) -> list[pl.DataFrame]:
    if SEGMENT not in points:
        return [points]
    return points.with_columns(pl.col(SEGMENT).rle_id()).partition_by(SEGMENT, maintain_order=True)


def gpx_of(lines: list[Line], marks: pl.DataFrame) -> str:
    parts = [_DECLARATION, _ROOT, _waypoints(marks)]
    for properties, points, _ in lines:
        names = [properties[key] for key in ("description", "id", "name") if properties.get(key)]
        parts += [
            "<trk>",
            *map(_leaf, ("name", "desc"), names),
            _leaf("type", properties.get("kind")),
        ]
        for segment in segments_of(points):
            parts += ["\n<trkseg>\n", *map(_point, _rows(segment, "time")), "</trkseg>"]
        parts.append("</trk>\n")
    return "".join([*parts, "</gpx>\n"])


_COORDINATES = [re.compile(rf"""(\s{name}\s*=\s*["'])[^"']*""") for name in ("lat", "lon")]
_TIME, _ELE = (
    re.compile(rf"(<(?:[\w.-]+:)?{tag}(?:\s[^>]*)?(?<!/)>)[^<]*") for tag in ("time", "ele")
)


def _moved(point: str, row: dict[str, Any], altitude: bool) -> str:
    changes = list(zip(_COORDINATES, _degrees(row), strict=True))
    if row["moved"] and row["time"]:
        changes.append((_TIME, row["time"]))
    if (altitude or row["moved"]) and row.get("altitude") is not None:
        changes.append((_ELE, _number(row["altitude"], 3)))
    for pattern, text in changes:
        if found := pattern.search(point):
            point = point[: found.end(1)] + text + point[found.end() :]
    return point


def patched(document: Document, lines: list[Line], marks: pl.DataFrame) -> str:
    """The GPX with each point replaced by its estimates. All else stays byte for byte."""
    body, spans, at, untimed = document
    points, estimates = [body[a:b].decode() for a, b in spans.tolist()], defaultdict(list)
    for _, table, altitude in lines:
        for row in _rows(table, "time"):
            estimates[row["row"]].append(_moved(points[row["row"]], row, altitude))
    prefix = re.match(r"<([\w.-]+:)?", body[at : at + 100].decode(errors="ignore"))
    declared = prefix and prefix[1] and f"xmlns:{prefix[1][:-1]}".encode() in body[:at]
    parts = [_DECLARATION, body[:at].decode().lstrip()]
    parts.append(_waypoints(marks, prefix[1] if prefix and declared else ""))
    for k, (start, end) in enumerate(spans.tolist()):
        between, own = body[at:start].decode(), [points[k]] if untimed[k] else estimates[k]
        parts += [between if own or between.strip() else "", "\n".join(own)]
        at = end
    return "".join([*parts, body[at:].decode()])
