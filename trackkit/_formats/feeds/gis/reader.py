"""GeoPackage and shapefile: finding the layers, and choosing among them."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path, PurePosixPath

import polars as pl

from trackkit._base.errors import TrackkitError, unknown
from trackkit._base.wording import count
from trackkit._formats.archives import LARGEST, Archive, members
from trackkit._formats.content import Content, Reader
from trackkit._formats.errors import LimitError
from trackkit._formats.feeds.gis.layers import SHP, SIDECARS, Layer, of_geopackage, of_shapefiles
from trackkit._formats.feeds.gis.shapes import Rows, rows_of
from trackkit._formats.names import with_role, with_roles
from trackkit._formats.table import Table

_LISTED = 5  # Layers in a message.


class GeoPackage(Reader):
    """A GeoPackage's points or lines: those of the likeliest layer, or of `--sheet`."""

    def recognises(self, content: Content) -> bool:
        data = content.data
        return data.startswith(b"SQLite format 3\0") and (
            data[68:70] == b"GP" or b"gpkg_contents" in data[: 1 << 20]
        )

    def read(self, content: Content) -> Table:
        if not content.data.startswith(b"SQLite format 3\0"):
            raise TrackkitError("it is no GeoPackage")
        return _table_of(of_geopackage(content.data, content.notes), content)


class Shapefile(Reader):
    """A shapefile's points or lines: a .shp beside its other files, or all in a zip archive."""

    def recognises(self, content: Content) -> bool:
        data = content.data
        return (data.startswith(SHP) and data[28:32] == b"\xe8\x03\0\0") or any(
            name.lower().endswith(".shp") for name in members(data)
        )

    def read(self, content: Content) -> Table:
        shapefiles = _beside(content) if content.data.startswith(SHP) else _zipped(content)
        if not shapefiles:
            raise TrackkitError("it is no shapefile")
        if bare := [name for name, parts in shapefiles.items() if ".dbf" not in parts]:
            content.notes.append(
                f"found no .dbf with {bare[0][:60]}.shp, so its times and other fields are missing"
            )
        return _table_of(of_shapefiles(shapefiles, content.options.encoding), content)


def _beside(content: Content) -> dict[str, dict[str, bytes]]:
    parts, path = {".shp": content.data}, content.path
    if path is None:
        return {"the": parts}
    if path.suffix.lower() == ".shx":
        raise TrackkitError("it is a shapefile's index; give the .shp beside it")
    for ending in SIDECARS:
        files = (path.with_suffix(ending), path.with_suffix(ending.upper()))
        if not (file := next(filter(Path.is_file, files), None)):
            continue
        try:
            if file.stat().st_size + sum(map(len, parts.values())) > LARGEST:
                raise LimitError(f"its files are larger than the limit of {LARGEST >> 30} GiB")
            parts[ending] = file.read_bytes()
        except OSError as error:
            raise TrackkitError(f"cannot read {file.name}: {error.strerror}") from None
    return {path.stem: parts}


def _zipped(content: Content) -> dict[str, dict[str, bytes]]:
    names = members(content.data)
    stems = [name[:-4] for name in names if name.lower().endswith(".shp")]
    if not stems:
        return {}
    archive, known = Archive(content.data), {name.lower(): name for name in names}
    short, found = [PurePosixPath(stem).name for stem in stems], {}
    for stem, name in zip(stems, short, strict=True):
        own = {end: known.get(stem.lower() + end) for end in (".shp", *SIDECARS)}
        parts = {end: archive.read(member) for end, member in own.items() if member}
        found[name if short.count(name) == 1 else stem] = parts
    if others := [
        name for name in names if not name.lower().startswith(tuple(f"{s.lower()}." for s in stems))
    ]:
        content.notes.append(
            f"left out {count(len(others), 'other file')} of the zip, such as {others[0][:60]!r}"
        )
    return found


def _table_of(layers: list[Layer], content: Content) -> Table:
    """Layers that have the same fields are one table, as when each holds one trip."""
    if wanted := content.options.sheet:
        if wanted not in (names := [layer.name for layer in layers]):
            raise unknown("layer", wanted, names)
        layers = [layer for layer in layers if layer.name == wanted]
    groups: defaultdict[object, dict[str, Rows]] = defaultdict(dict)
    for layer in layers:
        if len((rows := rows_of(layer)).table.frame):
            kind = tuple(layer.fields.schema.items()), layer.crs, rows.lines, rows.timed
            # Without times, nothing says that two layers are tracks of one kind.
            groups[kind if rows.timed else layer.name][layer.name] = rows
    if not groups:
        held = f"; it has only {_listed(layers)}" if layers else ""
        raise TrackkitError("; ".join([f"it has no points or lines{held}", *content.notes]))
    chosen = max(groups.values(), key=_promise)
    notes = content.notes + [note for rows in chosen.values() for note in rows.table.notes]
    if others := [layer for layer in layers if layer.name not in chosen and _size(layer)]:
        read = _listed([layer for layer in layers if layer.name in chosen])
        notes.append(f"read {read}, and not {_listed(others)}; --sheet names another layer")
    if left_out := sum(rows.left_out for rows in chosen.values()):
        notes.append(f"left out {count(left_out, 'feature')} with no shape, or one of another kind")
    return replace(_joined(chosen), notes=list(dict.fromkeys(notes)))


def _size(layer: Layer) -> int:
    return len(layer.fields)


def _listed(layers: list[Layer]) -> str:
    names = [f"{layer.name[:60]!r} ({count(_size(layer), 'feature')})" for layer in layers]
    return ", ".join(names[:_LISTED]) + f" and {len(names) - _LISTED} more" * (len(names) > _LISTED)


def _promise(group: dict[str, Rows]) -> tuple[bool, bool, bool, int]:
    """Places come first, then times, then lines before loose points, and then size."""
    first = next(iter(group.values()))
    placed = any(with_roles(first.table.names, *pair) for pair in (("latitude", "longitude"), "xy"))
    size = sum(len(rows.table.frame) for rows in group.values())
    return placed, first.timed, first.lines and not first.timed, size


def _joined(group: dict[str, Rows]) -> Table:
    """Each layer is a track or several, unless a field names the targets."""
    tables = {name: rows.table for name, rows in group.items()}
    first = next(iter(tables.values()))
    if len(tables) == 1:
        return first
    frames, label = [], "layer" + "_" * ("layer" in first.frame)
    for name, table in tables.items():
        ids = f"{name}: " + table.labels(table.id) if table.id else pl.lit(name)
        frames.append(table.frame.with_columns(ids.alias(label)))
    frame = pl.concat(frames, how="diagonal_relaxed")
    own = [
        n
        for n in with_role("id", first.names)
        if 0 < frame[n].drop_nulls().n_unique() <= len(frame) / 2
    ]
    by_field = own and not first.described and own[0].lower() != "id"
    return replace(first, frame=frame, id=None if by_field else label, title=None)
