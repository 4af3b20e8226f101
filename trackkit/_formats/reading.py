"""The one way in for every source. Its content tells its format, whatever its name."""

import gzip
import io
import os
import sys
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import polars as pl

from trackkit._base.errors import TrackkitError
from trackkit._formats import gpx, nmea
from trackkit._formats.delimited import read_delimited
from trackkit._formats.frames import is_frame, table_of
from trackkit._formats.layout import MOST_COLUMNS
from trackkit._formats.options import ReadOptions
from trackkit._formats.table import Table
from trackkit._formats.text import marked_encoding, to_utf8
from trackkit._formats.wav import Sound, is_wav, read_wav

_LARGEST, _MOST_CELLS = 2 << 30, 500_000_000
GZIP = b"\x1f\x8b"
_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive or a workbook; unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "a workbook; save it as CSV",
    b"RIFF": "a RIFF container, but no WAV",
}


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
    if is_frame(source):
        return table_of(source)
    with opened(source) as file, reading_errors():
        data = load_bytes(file)
    return read_wav(data) if is_wav(data) else table_from(data, options)


def _too_large() -> TrackkitError:
    return TrackkitError(
        f"it is larger than the limit of {_LARGEST >> 30} GiB; split it, or use --follow"
    )


def load_bytes(file: Any) -> bytes:
    chunks: list[Any] = []
    try:
        size = os.fstat(file.fileno()).st_size
    except (OSError, AttributeError):  # It is in memory, or in an archive.
        size = 0
    while max(size, sum(map(len, chunks))) <= _LARGEST:
        if chunk := file.read(1 << 24 if chunks or not size else size):
            chunks.append(chunk)
        elif isinstance(chunk, str):  # The mark keeps it from being decoded in any other way.
            return "".join(chunks).encode("utf-8-sig", errors="replace")
        else:
            return b"".join(chunks)
    raise _too_large()


def _unzipped(data: bytes, notes: list[str]) -> bytes:
    # No recording shrinks by a factor of hundreds, so one that does is refused early.
    limit, out = min(_LARGEST, max(300 * len(data), 256 << 20)), io.BytesIO()
    try:
        with gzip.open(io.BytesIO(data)) as file:
            while out.write(file.read1(1 << 22)):
                if out.tell() > limit:
                    raise TrackkitError(f"it unpacks to more than the limit of {limit >> 20:,} MiB")
    except EOFError:
        notes.append("the gzip is cut off, and was read up to its last whole line")
        return out.getvalue().rpartition(b"\n")[0] + b"\n"
    except (gzip.BadGzipFile, zlib.error) as error:
        raise TrackkitError(f"it is a damaged gzip: {error}") from None
    return out.getvalue()


def bounded(chunks: Iterable[bytes]) -> bytes:
    """All of a stream, which must be no larger than a file may be."""
    whole = io.BytesIO()
    with suppress(EOFError):
        for chunk in chunks:
            if whole.write(chunk) and whole.tell() > _LARGEST:
                raise _too_large()
    return whole.getvalue()


def _head_of(data: bytes) -> bytes:
    head = data[: 1 << 16]
    text = head.decode(marked_encoding(head) or "latin-1", errors="ignore")
    return text.lstrip("\ufeff").encode()


def is_line_by_line(start: bytes) -> bool:
    """Whether a source that starts so can be read before it has ended."""
    return not (start.startswith((b"PAR1", *_OTHER_FORMATS)) or gpx.is_xml(_head_of(start)))


def table_from(data: bytes, options: ReadOptions) -> Table:
    notes: list[str] = []
    if data.startswith(GZIP):
        data = _unzipped(data, notes)
    if data.startswith(b"PAR1"):
        return _read_parquet(data, notes)
    if other := _OTHER_FORMATS.get(data[:4]):
        raise TrackkitError(f"it is {other}")
    head = _head_of(data)
    if gpx.is_xml(head):
        return gpx.read_gpx(data, options.encoding, notes)
    if nmea.is_nmea(head):  # It is ASCII, with perhaps a receiver's binary messages between.
        return nmea.read_nmea(to_utf8(data, "latin-1", notes), notes)
    return read_delimited(to_utf8(data, options.encoding, notes), options, notes)


def _read_parquet(data: bytes, notes: list[str]) -> Table:
    try:
        scan = pl.scan_parquet(io.BytesIO(data))
        width, rows = len(scan.collect_schema()), scan.select(pl.len()).collect().item()
        if width > MOST_COLUMNS or width * rows > _MOST_CELLS:
            raise TrackkitError(
                f"it has more than the limit of {_MOST_CELLS:,} cells or {MOST_COLUMNS:,} columns"
            )
        frame = scan.collect()
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise TrackkitError(f"it is a damaged Parquet file: {str(error)[:200]}") from None
    return replace(table_of(frame), notes=notes)
