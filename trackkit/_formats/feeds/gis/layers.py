"""The layers of a GeoPackage or of shapefiles, which GDAL reads through pyogrio.

GDAL can follow a name to other files and to the network, and picks a driver by what it finds. So it
is given only copies, under fixed names in an empty folder, whose first bytes suit one driver.
"""

import re
import sqlite3
import warnings
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import polars as pl

from trackkit._base.errors import TrackkitError
from trackkit._base.wording import count
from trackkit._formats.building import check_cells
from trackkit._formats.errors import LimitError
from trackkit._formats.feeds.extras import needed
from trackkit._formats.table import LINE

SHP = b"\x00\x00\x27\x0a"
SIDECARS = ".shx", ".dbf", ".prj", ".cpg"
_MOST_LAYERS = 1000
_LISTING = """
    select c.table_name, s.definition, s.organization, s.organization_coordsys_id
    from gpkg_contents c left join gpkg_spatial_ref_sys s using (srs_id)
    where lower(c.data_type) in ('features', 'attributes', 'aspatial')
"""


class Layer(NamedTuple):
    name: str
    fields: pl.DataFrame
    shapes: pl.Series | None  # As WKB, which alone keeps each point's M.
    crs: str  # As WKT; empty if it is not stated.


def of_geopackage(data: bytes, notes: list[str]) -> list[Layer]:
    with _folder("a GeoPackage") as folder:
        (path := folder / "layers.gpkg").write_bytes(data)
        tables = _tables(path, notes)
        _check_count(len(tables))
        layers = list[Layer]()
        for name, crs in tables.items():
            layers.append(Layer(name, *_read(f"GPKG:{path}", name, "GPKG", layers), crs))
        return layers


def of_shapefiles(
    shapefiles: Mapping[str, Mapping[str, bytes]], encoding: str | None
) -> list[Layer]:
    """Each shapefile has a name, and the bytes of each of its endings."""
    _check_count(len(shapefiles))
    layers = list[Layer]()
    for name, parts in shapefiles.items():
        if not parts[".shp"].startswith(SHP) or len(parts[".shp"]) < 100:
            raise TrackkitError(f"{name[:60]}.shp is damaged: it has no shapefile's header")
        if (size := 2 * int.from_bytes(parts[".shp"][24:28])) > len(parts[".shp"]):
            raise TrackkitError(f"{name[:60]}.shp is cut off: its header says {size:,} bytes")
        index = parts.get(".shx") or _index(parts[".shp"])
        shapes, records = (
            (len(index) - 100) // 8,
            int.from_bytes(parts.get(".dbf", b"")[4:8], "little"),
        )
        if (
            ".dbf" in parts and shapes != records
        ):  # GDAL would stop at the shorter, and say nothing.
            raise TrackkitError(
                f"{name[:60]}.shp has {count(shapes, 'shape')}, and its .dbf "
                f"{count(records, 'record')}, so they do not belong together"
            )
        with _folder("a shapefile") as folder:
            for ending, data in {**parts, ".shx": index}.items():
                if ending != ".prj":  # pyogrio fails on one that is not UTF-8.
                    (folder / f"layer{ending}").write_bytes(data)
            found = _read(str(folder / "layer.shp"), "layer", "ESRI Shapefile", layers, encoding)
        layers.append(Layer(name, *found, parts.get(".prj", b"").decode("latin-1").strip()))
    return layers


def _index(shp: bytes) -> bytes:
    """A .shx only says where each shape lies, so one that is lost is made again."""
    at, entries = 100, list[bytes]()
    while at + 8 <= len(shp):
        entries.append((at // 2).to_bytes(4) + shp[at + 4 : at + 8])
        at += 8 + 2 * int.from_bytes(shp[at + 4 : at + 8])
    head = shp[:24] + (50 + 4 * len(entries)).to_bytes(4) + shp[28:100]
    return b"".join([head, *entries])


def _check_count(layers: int) -> None:
    if layers > _MOST_LAYERS:
        raise LimitError(f"it has more than the limit of {_MOST_LAYERS:,} layers")


@contextmanager
def _folder(form: str) -> Iterator[Path]:
    errors = needed("pyogrio.errors", "gis", form)
    faults = errors.DataSourceError, errors.DataLayerError, pl.exceptions.PolarsError
    with TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # That M is dropped, which is not so of Arrow's WKB.
        try:
            yield Path(folder)
        except (*faults, sqlite3.Error, UnicodeError) as error:
            reason = str(error).replace(folder, "")[:200]
            raise TrackkitError(f"it is {form} that cannot be read: {reason}") from None


def _tables(path: Path, notes: list[str]) -> dict[str, str]:
    """The CRS of each table. A view or a virtual table is a program, and is never run."""
    with closing(sqlite3.connect(f"{path.as_uri()}?immutable=1", uri=True)) as database:
        listed = "select name, rootpage from sqlite_master where type in ('table', 'view')"
        stored = {str(name).lower(): bool(page) for name, page in database.execute(listed)}
        if not all(page for name, page in stored.items() if name.startswith("gpkg_")):
            raise TrackkitError("its gpkg_ tables are views, which are not read")
        found = {str(name): _crs(*rest) for name, *rest in database.execute(_LISTING)}
    if views := [name for name in found if not stored.get(name.lower())]:
        notes.append(
            f"left out {count(len(views), 'view')}, such as {views[0][:60]!r}; save it as a table"
        )
    return {name: crs for name, crs in found.items() if name not in views}


def _crs(definition: Any, organization: Any, code: Any) -> str:
    if re.match(r'\w+\["(?!Undefined)', str(definition).strip()):
        return str(definition).strip()
    if (str(organization).upper(), code) in (("EPSG", 4326), ("EPSG", 4979), ("NONE", 0)):
        return 'GEOGCS["degrees"]'
    return 'LOCAL_CS["an undefined Cartesian system"]' if code == -1 else ""


def _read(
    path: str, layer: str, driver: str, before: list[Layer], encoding: str | None = None
) -> tuple[pl.DataFrame, pl.Series | None]:
    import pyogrio.raw

    info = pyogrio.read_info(path, layer, encoding=encoding, force_feature_count=True)
    if info["driver"] != driver:
        raise TrackkitError(f"it is {info['driver']}, though it begins as {driver} does")
    check_cells(info["features"], len(info["fields"]) + 1)
    cells = sum(each.fields.height * each.fields.width for each in before)
    check_cells(cells + info["features"] * len(info["fields"]), 1)
    # Dates stay text, so that one with no zone can be told from one in UTC.
    asked = {"encoding": encoding, "datetime_as_string": True, "use_pyarrow": False}
    with pyogrio.raw.open_arrow(path, layer, **asked) as (meta, stream):
        frame = pl.DataFrame(stream)
    # Recent versions of polars wrap a geometry in a type of its own.
    frame = pl.DataFrame([c.ext.storage() if hasattr(c.dtype, "ext_name") else c for c in frame])
    frame = frame.with_row_index(LINE, offset=1)
    return (frame[:, :-1], frame[:, -1]) if meta["geometry_type"] else (frame, None)
