"""Tables that have latitude and longitude, as GPX and GeoJSON."""

import json
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from trackkit._base.writing import write_text
from trackkit._formats.tables_out import records

Line = tuple[dict[str, Any], pl.DataFrame]  # What is said of it, and its points.
_PLACE = ["latitude", "longitude"]


def write_map(path: Path, estimates: pl.DataFrame | None, events: pl.DataFrame) -> None:
    """A line for each track of `estimates`, and a point for each event."""
    tracks = list(_tracks(estimates)) if estimates is not None else []
    events = events.drop_nulls(_PLACE)
    _write(path, tracks, events)


def write_legs(path: Path, legs: pl.DataFrame, points: Iterable[pl.DataFrame]) -> None:
    """A point for each stop, and for each other leg a line through its `points`."""
    rows = zip(records(legs.drop("latitude", "longitude")), points, strict=True)
    lines = [(leg, line.drop_nulls(_PLACE)) for leg, line in rows if leg["kind"] != "stop"]
    _write(path, lines, legs.filter(pl.col("kind") == "stop"))


def _write(path: Path, lines: list[Line], points: pl.DataFrame) -> None:
    write_text(path, (_gpx if path.suffix.lower() == ".gpx" else _geojson)(lines, points))


def _tracks(estimates: pl.DataFrame) -> Iterator[Line]:
    placed = estimates.drop_nulls(_PLACE)
    for track in placed.partition_by("id", maintain_order=True) if "id" in placed else [placed]:
        first, last = (row["time"] for row in records(track.select("time")[[0, -1]]))
        yield {"id": track["id"][0] if "id" in track else None, "start": first, "end": last}, track


def _gpx(tracks: list[Line], events: pl.DataFrame) -> str:
    from gpxpy import gpx

    def place(row: dict[str, Any], time: str) -> dict[str, Any]:
        where = {name: round(row[name], 9) for name in ("latitude", "longitude")}
        return where | {"time": row[time] if hasattr(row[time], "year") else None}

    def text(label: str | None) -> str | None:
        return label and re.sub("[\x00-\x1f\ufffe\uffff]", " ", label)  # XML cannot hold these.

    document = gpx.GPX()
    document.creator = "trackkit"
    for row in events.iter_rows(named=True):
        name = row.get("description") or "maneuver"
        document.waypoints.append(
            gpx.GPXWaypoint(
                **place(row, "onset" if "onset" in row else "start"),
                name=name,
                description=text(row.get("id")),
            )
        )
    for said, table in tracks:
        rows = table.iter_rows(named=True)
        points = [
            gpx.GPXTrackPoint(**place(row, "time"), elevation=row.get("altitude")) for row in rows
        ]
        names: Any = [text(said[key]) for key in ("description", "id") if said.get(key)]
        document.tracks.append(gpx.GPXTrack(*names))
        document.tracks[-1].type = said.get("kind")
        document.tracks[-1].segments.append(gpx.GPXTrackSegment(points))
    return document.to_xml()


def _geojson(tracks: list[Line], events: pl.DataFrame) -> str:
    def feature(kind: str, coordinates: Any, properties: dict[str, Any]) -> dict[str, Any]:
        geometry = {"type": kind, "coordinates": coordinates}
        return {"type": "Feature", "geometry": geometry, "properties": properties}

    features = []
    for said, table in tracks:
        points = table.select("longitude", "latitude").to_numpy().round(8)
        # GeoJSON wants a line cut where it crosses the antimeridian.
        parts = np.split(points, np.flatnonzero(np.abs(np.diff(points[:, 0])) > 180) + 1)
        lines = [(part if len(part) > 1 else part[[0, 0]]).tolist() for part in parts]
        shape = ("LineString", lines[0]) if len(lines) == 1 else ("MultiLineString", lines)
        features.append(feature(shape[0], shape[1], said))
    for row in records(events):
        features.append(
            feature("Point", [round(row.pop(name), 8) for name in ("longitude", "latitude")], row)
        )
    return json.dumps({"type": "FeatureCollection", "features": features})
