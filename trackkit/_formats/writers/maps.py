"""Lines and marks on the globe, as GPX or GeoJSON."""

from pathlib import Path

import polars as pl

from trackkit._formats.table import Document
from trackkit._formats.writers.files import write_text
from trackkit._formats.writers.geojson import geojson_of
from trackkit._formats.writers.gpx import Line, gpx_of, patched
from trackkit._parallel.forks import use_polars_threads


def write_map(
    path: Path, lines: list[Line], marks: pl.DataFrame, document: Document | None = None
) -> None:
    """A GPX is a copy of the `document` that the lines were read from, if there is one."""
    use_polars_threads()
    marks = marks.drop_nulls(["latitude", "longitude"]) if marks.width else marks
    lines = [line for line in lines if len(line.points)]
    if path.suffix.lower() != ".gpx":
        return write_text(path, geojson_of(lines, marks))
    write_text(path, patched(document, lines, marks) if document else gpx_of(lines, marks))
