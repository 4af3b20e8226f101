"""GPX tracks."""

import re
from typing import Any
from xml.parsers import expat

import polars as pl

from trackkit._base.errors import TrackkitError
from trackkit._base.samples import as_times
from trackkit._base.wording import count
from trackkit._formats.table import Table
from trackkit._formats.text import marked_encoding, to_utf8

_LARGEST, _DEEPEST = 256 << 20, 64


def is_xml(head: bytes) -> bool:
    return (
        re.match(rb"\s*<(\?xml|!--|!DOCTYPE|(\w+:)?gpx|kml|html)", head, re.IGNORECASE) is not None
    )


def read_gpx(data: bytes, encoding: str | None, notes: list[str]) -> Table:
    """The points of every track; failing those, of every route; failing those, the waypoints."""
    import gpxpy

    if len(data) > _LARGEST:
        raise TrackkitError(f"it is larger than the limit of {_LARGEST >> 20} MiB for GPX")
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w.-]+)", data[:200])
    if declared and not marked_encoding(data) and not declared[1].lower().startswith(b"utf"):
        encoding = encoding or declared[1].decode()
    body = re.sub(rb"^\s*(<\?xml[^>]*>)?", b"", to_utf8(data, encoding, notes), count=1)
    try:
        gpx = gpxpy.parse(_screened(body, notes).decode())
    except (gpxpy.gpx.GPXException, ValueError, OverflowError) as error:
        raise TrackkitError(f"it is not valid GPX: {str(error)[:200]}") from None

    paths: list[tuple[str | None, list[Any]]] = [
        (track.name, [p for part in track.segments for p in part.points]) for track in gpx.tracks
    ]
    paths = [path for path in paths if path[1]]
    if paths and (others := len(gpx.waypoints) + len(gpx.routes)):
        notes.append(f"left out {count(others, 'waypoint')} or routes, beside the tracks")
    paths = paths or [(route.name, route.points) for route in gpx.routes if route.points]
    paths = paths or [(None, gpx.waypoints)]
    points, names = [point for _, path in paths for point in path], [name for name, _ in paths]
    columns = {"latitude": "latitude", "longitude": "longitude", "altitude": "elevation"}
    columns |= {"hdop": "horizontal_dilution", "speed": "speed", "course": "course"}
    frame = pl.DataFrame(
        pl.Series(name, [getattr(point, key, None) for point in points], dtype=pl.Float64)
        for name, key in columns.items()
    )
    if any(point.time for point in points):
        frame = frame.with_columns(time=as_times([point.time for point in points]))
    if len(paths) > 1:
        labels = [
            name if name and names.count(name) == 1 else f"{name or 'track'} {i}"
            for i, name in enumerate(names, 1)
        ]
        ids = [label for label, (_, path) in zip(labels, paths, strict=True) for _ in path]
        frame = frame.with_columns(id=pl.Series(ids))
    return Table(frame, notes, place="point", id="id" if len(paths) > 1 else None)


def _screened(body: bytes, notes: list[str]) -> bytes:
    """The document, known to be safe to parse, and closed again if it was cut off."""
    parser = expat.ParserCreate("utf-8")
    opened: list[str] = []
    last_point: tuple[int, list[str]] | None = None

    def start(name: str, attributes: object) -> None:
        nonlocal last_point
        if not opened and name.rpartition(":")[2] != "gpx":
            raise TrackkitError(f"it is XML whose root is <{name[:40]}>, not <gpx>")
        if name == "trkpt":
            last_point = parser.CurrentByteIndex, opened.copy()
        opened.append(name)
        if len(opened) > _DEEPEST:
            raise TrackkitError(f"its elements nest deeper than the limit of {_DEEPEST}")

    def refuse_entity(*declaration: object) -> None:
        raise TrackkitError("it declares XML entities, which are not expanded; remove its DOCTYPE")

    parser.StartElementHandler, parser.EndElementHandler = start, lambda name: opened.pop()
    parser.EntityDeclHandler = refuse_entity
    try:
        parser.Parse(body, False)
        if opened and last_point:
            notes.append("it is cut off, and was read up to its last point but one")
            return (
                body[: last_point[0]]
                + "".join(f"</{name}>" for name in last_point[1][::-1]).encode()
            )
        parser.Parse(b"", True)
    except expat.ExpatError as error:
        raise TrackkitError(f"it is not well-formed XML: {error}") from None
    return body
