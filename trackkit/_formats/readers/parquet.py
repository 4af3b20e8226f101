"""Parquet and GeoParquet."""

import io
import json
import re
import warnings
from dataclasses import replace
from typing import Any

import polars as pl

from trackkit._base.errors import TrackkitError
from trackkit._formats.building import check_cells
from trackkit._formats.content import Content, Reader
from trackkit._formats.frames import table_of
from trackkit._formats.geometry import names_degrees, with_geometry
from trackkit._formats.readers.parquet_footer import without_spatial_types
from trackkit._formats.table import Table


class Parquet(Reader):
    """Parquet, and GeoParquet with points or lines."""

    def recognises(self, content: Content) -> bool:
        return content.data.startswith(b"PAR1")

    def read(self, content: Content) -> Table:
        try:
            data, spatial = without_spatial_types(content.data)
        except ValueError as error:
            raise TrackkitError(f"it is a damaged Parquet file: {error}") from None
        try:
            with warnings.catch_warnings():
                # Before 2.0, polars warns that it gives a geometry as bytes, which is wanted here.
                warnings.filterwarnings("ignore", "Extension type")
                scan = pl.scan_parquet(io.BytesIO(data))
                check_cells(scan.select(pl.len()).collect().item(), len(scan.collect_schema()))
                frame, metadata = scan.collect(), pl.read_parquet_metadata(io.BytesIO(data))
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
            raise TrackkitError(
                f"it is Parquet that polars {pl.__version__} cannot read: {str(error)[:200]}"
            ) from None
        # polars may wrap a geometry in a type of its own.
        frame = pl.DataFrame(
            [c.ext.storage() if hasattr(c.dtype, "ext_name") else c for c in frame]
        )
        table = replace(table_of(frame), notes=content.notes)
        spatial = {name: crs for name, crs in spatial.items() if name in table.names}
        return _with_positions(table, metadata, spatial) if "geo" in metadata or spatial else table


def _with_positions(table: Table, metadata: dict[str, str], spatial: dict[str, str]) -> Table:
    try:
        name, crs = _geometry(metadata, spatial)
        column, degrees = table.frame[name], crs is not None and _is_in_degrees(crs)
    except TrackkitError:
        raise
    except (
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        RecursionError,
        pl.exceptions.PolarsError,
    ):
        raise TrackkitError("its GeoParquet metadata are damaged") from None
    if crs and not degrees:
        system = crs if isinstance(crs, str) else crs.get("name")
        table.notes.append(f"its places are in {str(system)[:60]}, and stay so as x and y")
    return with_geometry(table, column, degrees)


def _geometry(metadata: dict[str, str], spatial: dict[str, str]) -> tuple[str, Any]:
    """The main column of shapes, and its reference system: PROJJSON, a code, or None if unknown."""
    if "geo" in metadata:
        geo = json.loads(metadata["geo"])
        name = geo["primary_column"]
        if "polygon" in (encoding := geo["columns"][name].get("encoding", "")):
            raise TrackkitError(f"column {name!r} holds {encoding}s, not points or lines")
        return name, geo["columns"][name].get("crs", "")
    name, crs = next(iter(spatial.items()))
    crs = metadata.get(crs.removeprefix("projjson:"), crs)
    return name, json.loads(crs) if crs.startswith("{") else crs


def _is_in_degrees(crs: Any) -> bool:
    if isinstance(crs, str):
        return (
            not crs
            or bool(re.match(r"(COMPOUNDCRS\[[^\[]*)?GEOG", crs))
            or ("[" not in crs and names_degrees(crs))
        )
    # A system with heights lists the horizontal one first, and one with a datum shift wraps it.
    if inner := crs.get("components", [crs.get("source_crs")])[0]:
        return _is_in_degrees(inner)
    return bool(crs.get("type", "GeographicCRS").startswith("Geo"))
