"""GeoJSON, with each point's time beside its line."""

import json
from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl

from trackkit._formats.writers.gpx import EXTENSIONS, Line, segments_of
from trackkit._formats.writers.tables import records, with_text_times


def geojson_of(lines: list[Line], marks: pl.DataFrame) -> str:
    features = [_line(line) for line in lines]
    for row in records(marks):
        position = [round(row.pop(name), 8) for name in ("longitude", "latitude")]
        features.append(_feature("Point", position, row))
    return json.dumps({"type": "FeatureCollection", "features": features})


def _feature(kind: str, coordinates: Any, properties: dict[str, Any]) -> dict[str, Any]:
    geometry = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def _line(line: Line) -> dict[str, Any]:
    parts = [part for segment in segments_of(line.points) for part in _cut(segment)]
    parts = [with_text_times(part if len(part) > 1 else part[[0, 0]]) for part in parts]
    high = line.estimated_altitude and not line.points["altitude"].null_count()
    axes = ["longitude", "latitude"] + ["altitude"] * high
    positions = [part.select(axes).to_numpy().round(8).tolist() for part in parts]
    names = [n for n in ("time", "altitude", *EXTENSIONS) if n in line.points and n not in axes]
    beside = {n + "s" * (n == "time"): [part[n].to_list() for part in parts] for n in names}
    if len(parts) > 1:
        return _feature(
            "MultiLineString", positions, line.properties | {"coordinateProperties": beside}
        )
    beside = {name: values[0] for name, values in beside.items()}
    return _feature("LineString", positions[0], line.properties | {"coordinateProperties": beside})


def _cut(points: pl.DataFrame) -> list[pl.DataFrame]:
    """GeoJSON wants a line cut at the antimeridian. Both parts get the point where it crosses."""
    latitude, longitude = points["latitude"].to_numpy(), points["longitude"].to_numpy()
    after = np.flatnonzero(np.abs(np.diff(longitude)) > 180) + 1
    parts = [points[a:b] for a, b in pairwise([0, *after.tolist(), len(points)])]
    for i, k in enumerate(after.tolist()):
        edge = np.copysign(180.0, longitude[k - 1])
        share = (edge - longitude[k - 1]) / (longitude[k] + 2 * edge - longitude[k - 1] or 1.0)
        crossing = latitude[k - 1] + share * (latitude[k] - latitude[k - 1])
        ends = (
            points[j].with_columns(latitude=crossing, longitude=x)
            for j, x in ((k - 1, edge), (k, -edge))
        )
        parts[i], parts[i + 1] = (
            pl.concat([parts[i], next(ends)]),
            pl.concat([next(ends), parts[i + 1]]),
        )
    return parts
