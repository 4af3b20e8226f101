"""The one way in for every source. Its content tells its format, whatever its name."""

import io
import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import replace
from typing import Any

import polars as pl

from trackkit._base.errors import PluginError, TrackkitError
from trackkit._formats.archives import LARGEST, unpacked
from trackkit._formats.content import Content, Reader
from trackkit._formats.foreign import foreign
from trackkit._formats.frames import is_frame, table_of
from trackkit._formats.options import ReadOptions
from trackkit._formats.readers import BUILT_IN
from trackkit._formats.readers.wav import Sound
from trackkit._formats.table import Table
from trackkit._formats.tidying import tidied
from trackkit._parallel.forks import use_polars_threads
from trackkit._plugins.errors import describe, plugin_errors
from trackkit._plugins.registry import name_of, registry


def name_of_source(source: Any) -> str:
    if is_frame(source):
        return "the data frame"
    if hasattr(source, "read"):
        name = getattr(source, "name", None)
        return name if isinstance(name, str) else "the open file"
    if not isinstance(source, str | os.PathLike):
        raise TrackkitError(
            f"the source must be a path, an open file or a data frame, not {type(source).__name__}"
        )
    return "standard input" if str(source) == "-" else str(os.fspath(source))


@contextmanager
def about(name: str) -> Iterator[None]:
    """Put a source's name before any complaint from the block."""
    try:
        yield
    except TrackkitError as error:
        raise type(error)(f"{name}: {error}") from None


@contextmanager
def opened(source: Any) -> Iterator[Any]:
    """The source as an open file. One that the caller opened is left open."""
    if hasattr(source, "read"):
        yield source
    elif str(source) == "-":
        yield sys.stdin.buffer
    else:
        with reading_errors():
            file = open(source, "rb")  # noqa: SIM115
        with file:
            yield file


@contextmanager
def reading_errors() -> Iterator[None]:
    """Turn a failure to read into a message."""
    try:
        yield
    except (OSError, UnicodeError) as error:
        reason = getattr(error, "strerror", None) or error
        raise TrackkitError(f"cannot read it: {reason}") from None


def load(source: Any, options: ReadOptions) -> Table | Sound:
    """What a path, an open file or a data frame holds."""
    use_polars_threads()
    if is_frame(source):
        return tidied(table_of(source), options)
    with opened(source) as file, reading_errors():
        data = load_bytes(file)
    return read_bytes(data, options)


def _too_large() -> TrackkitError:
    return TrackkitError(
        f"it is larger than the limit of {LARGEST >> 30} GiB; split it, or use --follow"
    )


def load_bytes(file: Any) -> bytes:
    chunks: list[Any] = []
    try:
        size = os.fstat(file.fileno()).st_size
    except (OSError, AttributeError):  # It is in memory, or in an archive.
        size = 0
    while max(size, sum(map(len, chunks))) <= LARGEST:
        if chunk := file.read(1 << 24 if chunks or not size else size):
            chunks.append(chunk)
        elif isinstance(chunk, str):  # The byte-order mark fixes the encoding.
            return "".join(chunks).encode("utf-8-sig", errors="replace")
        else:
            return b"".join(chunks)
    raise _too_large()


def bounded(chunks: Iterable[bytes]) -> bytes:
    """All of a stream, which must be no larger than a file may be."""
    whole = io.BytesIO()
    with suppress(EOFError):
        for chunk in chunks:
            if whole.write(chunk) and whole.tell() > LARGEST:
                raise _too_large()
    return whole.getvalue()


def reader_for(content: Content) -> Reader:
    """The reader that was asked for, or the first that recognises the content."""
    if content.options.format:
        return registry().make("reader", content.options.format, Reader, {})
    own = BUILT_IN.values()
    for entry in sorted(registry().entries("reader"), key=lambda entry: entry.factory in own):
        reader = registry().make("reader", entry.name, Reader, {})
        with _answerable(reader):
            if reader.recognises(content):
                return reader
    raise TrackkitError(foreign(content) or "trackkit's readers are missing; install it again")


def _answerable(reader: Reader) -> AbstractContextManager[None]:
    name = name_of(reader)
    return nullcontext() if type(reader) in BUILT_IN.values() else plugin_errors(f"reader {name!r}")


def read_bytes(data: bytes, options: ReadOptions) -> Table | Sound:
    notes: list[str] = []
    reader = reader_for(content := Content(unpacked(data, notes), notes, options))
    if options.sheet and name_of(reader) != "xlsx":
        raise TrackkitError("--sheet is for an xlsx workbook")
    with _answerable(reader):
        found = reader.read(content)
        if isinstance(found, Sound):
            return found
        if isinstance(found, Mapping):
            found = pl.DataFrame(dict(found), strict=False)
        if is_frame(found):
            found = replace(table_of(found), notes=notes)
    if not isinstance(found, Table):
        raise PluginError(
            f"reader {name_of(reader)!r} returned {describe(found)}, not a data frame or a dict"
        )
    return tidied(found, options)
