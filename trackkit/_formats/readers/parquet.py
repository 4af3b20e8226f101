"""Parquet and GeoParquet."""

import io
import json
from dataclasses import replace

import polars as pl

from trackkit._base.errors import TrackkitError
from trackkit._formats.building import check_cells
from trackkit._formats.content import Content, Reader
from trackkit._formats.frames import table_of
from trackkit._formats.geometry import with_geometry
from trackkit._formats.table import Table


class Parquet(Reader):
    """Parquet, and GeoParquet with points or lines."""

    def recognises(self, content: Content) -> bool:
        return content.data.startswith(b"PAR1")

    def read(self, content: Content) -> Table:
        try:
            scan = pl.scan_parquet(io.BytesIO(content.data))
            check_cells(scan.select(pl.len()).collect().item(), len(scan.collect_schema()))
            frame, geo = (
                scan.collect(),
                pl.read_parquet_metadata(io.BytesIO(content.data)).get("geo"),
            )
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
            raise TrackkitError(f"it is a damaged Parquet file: {str(error)[:200]}") from None
        # Recent versions of polars wrap a geometry in a type of its own.
        frame = pl.DataFrame(
            [c.ext.storage() if hasattr(c.dtype, "ext_name") else c for c in frame]
        )
        table = replace(table_of(frame), notes=content.notes)
        return _with_positions(table, geo) if geo else table


def _with_positions(table: Table, geo: str) -> Table:
    try:
        metadata = json.loads(geo)
        name = metadata["primary_column"]
        crs, column = metadata["columns"][name].get("crs", {}), table.frame[name]
        degrees = crs is not None and crs.get("type", "GeographicCRS").startswith("Geo")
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
        table.notes.append(f"its places are in {str(crs.get('name'))[:60]}, and stay so as x and y")
    return with_geometry(table, column, degrees)
