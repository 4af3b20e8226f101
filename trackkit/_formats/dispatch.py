"""Which reader reads a file: the first that recognises its content, or else the next."""

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace

import polars as pl

from trackkit._base.errors import PluginError, TrackkitError
from trackkit._formats.archives import ZIP
from trackkit._formats.content import Content, Reader
from trackkit._formats.errors import LimitError
from trackkit._formats.foreign import foreign
from trackkit._formats.frames import is_frame, table_of
from trackkit._formats.names import has_position, parse_name
from trackkit._formats.readers import BUILT_IN
from trackkit._formats.readers.wav import Sound
from trackkit._formats.table import Table
from trackkit._formats.tidying import tidied
from trackkit._plugins.errors import describe, plugin_errors
from trackkit._plugins.registry import is_built_in, name_of, registry

_ZIPPED = "xlsx", "kml"  # The other readers could mistake the text that shows in a zip archive.
_IN_PARTS = "xlsx", "geopackage", "shapefile", "asterix"  # `--sheet` chooses a part of these.


def likely_readers(content: Content) -> Iterator[Reader]:
    """The readers that recognise the content, those of plugins first."""
    own, zipped = BUILT_IN.values(), content.data.startswith(ZIP)
    entries = registry().entries("reader")
    for entry in sorted(entries, key=lambda e: (e.factory in own, _is_ours(e.factory))):
        if zipped and entry.factory in own and entry.name not in _ZIPPED:
            continue
        reader = registry().make("reader", entry.name, Reader, {})
        with _answerable(reader):
            recognised = reader.recognises(content)
        if recognised:
            yield reader


def reader_for(content: Content) -> Reader:
    """The reader that was asked for, or the first that recognises the content."""
    if content.options.format:
        return registry().make("reader", content.options.format, Reader, {})
    if (reader := next(likely_readers(content), None)) is None:
        raise TrackkitError(foreign(content) or "trackkit's readers are missing; install it again")
    return reader


def read_content(content: Content) -> Table | Sound:
    """If every likely reader fails, the first one's complaint stands."""
    first, notes = reader_for(content), list(content.notes)
    if content.options.sheet and name_of(first) not in _IN_PARTS:
        raise TrackkitError("--sheet is for an xlsx workbook, a GeoPackage, shapefiles or ASTERIX")
    try:
        return _read(first, content)
    except (PluginError, LimitError):
        raise
    except TrackkitError as error:
        for reader in () if content.options.format else likely_readers(content):
            if name_of(reader) == name_of(first):
                continue
            note = f"read it as {name_of(reader)}, since as {name_of(first)} {error}"
            try:
                found = _read(reader, replace(content, notes=[*notes, note]))
            except TrackkitError:
                continue
            if isinstance(found, Table) and _is_convincing(found, first):
                return found
        raise


def _is_convincing(table: Table, first: Reader) -> bool:
    """Almost any text gives some table, so a second choice must name a position or a time."""
    names = [name for name in table.names if name[:1].isalpha()]
    timed = any(parse_name(name)[0] in ("time", "timestamp", "datetime", "t") for name in names)
    timed = timed and name_of(first) != "ais"  # Its sentences, as cells, would be tracked.
    return len(table.frame) > 1 and (has_position(names) or timed)


def _is_ours(factory: object) -> bool:
    return is_built_in(getattr(factory, "__module__", None) or "")


def _answerable(reader: Reader) -> AbstractContextManager[None]:
    name = name_of(reader)
    return nullcontext() if _is_ours(type(reader)) else plugin_errors(f"reader {name!r}")


def _read(reader: Reader, content: Content) -> Table | Sound:
    with _answerable(reader):
        found = reader.read(content)
        if isinstance(found, Sound):
            return found
        if isinstance(found, Mapping):
            found = pl.DataFrame(dict(found), strict=False)
        if is_frame(found):
            found = replace(table_of(found), notes=content.notes)
    if not isinstance(found, Table):
        raise PluginError(
            f"reader {name_of(reader)!r} returned {describe(found)}, not a data frame or a dict"
        )
    return tidied(found, content.options)
