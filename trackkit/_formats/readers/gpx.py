"""GPX."""

from collections import Counter
from itertools import groupby

import numpy as np
import polars as pl

from trackkit._base.errors import TrackkitError
from trackkit._formats.building import frame_from
from trackkit._formats.content import Content, Reader
from trackkit._formats.table import SEGMENT, Document, Table, left_out, table_of_paths
from trackkit._formats.text.markup import Element, body_of, elements, root_of

_NAMES = {"lat": "latitude", "lon": "longitude", "ele": "altitude"}
_NAMES |= {"hr": "heart_rate", "cad": "cadence", "atemp": "temperature", "id": "point_id"}
_NAMES |= {"PowerInWatts": "power"}
_TAGS = {"trk", "trkseg", "trkpt", "rte", "rtept", "wpt"}


class Gpx(Reader):
    """The points of every track; failing those, of every route; failing those, the waypoints."""

    def recognises(self, content: Content) -> bool:
        return root_of(content) == "gpx"

    def read(self, content: Content) -> Table:
        body, notes = body_of(content), content.notes
        found = elements(body, _TAGS, notes)
        kinds = ([e for e in found if e.tag == tag and e.end] for tag in ("trkpt", "rtept", "wpt"))
        points = next(filter(None, kinds), [])
        tracked = bool(points) and points[0].tag == "trkpt"
        if points and points[0].tag != "wpt":
            tags = Counter(element.tag for element in found)
            unused = {"waypoint": tags["wpt"], "route": tags["rte"] * tracked}
            notes += left_out(unused, "the tracks" if tracked else "the routes")
        paths = [(path, list(own)) for path, own in groupby(points, _path_of)]
        frame = frame_from([{_NAMES.get(k, k): v for k, v in p.fields.items()} for p in points])
        if points and not {"latitude", "longitude"} <= set(frame.columns):
            raise TrackkitError("it is not valid GPX: its points have no lat and lon")
        starts = [point.parent.start if point.parent else 0 for point in points]
        frame = frame.with_columns(pl.Series(SEGMENT, starts, pl.Int64))
        named = [(path.fields.get("name") if path else None, len(own)) for path, own in paths]
        table = table_of_paths(frame, named, notes)
        if tracked and body.rstrip().endswith((b"gpx>", b"-->")):
            timed = [any("time" in point.fields for point in own) for _, own in paths]
            table.document = Document(
                body,
                np.array([(point.start, point.end) for point in points]),
                next(e.start for e in found if e.tag != "wpt"),
                np.repeat(np.logical_not(timed) & any(timed), [len(own) for _, own in paths]),
            )
        return table


def _path_of(point: Element) -> Element | None:
    parent = point.parent
    return parent.parent if parent and parent.tag == "trkseg" else parent
