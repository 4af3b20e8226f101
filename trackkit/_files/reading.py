"""The one way in for every file. Its content tells its format, whatever its name."""

import gzip
import io
import os
import sys
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, BinaryIO

import polars as pl

from trackkit._errors import TrackkitError
from trackkit._files import gpx, nmea
from trackkit._files.hints import Hints
from trackkit._files.layout import MOST_COLUMNS
from trackkit._files.recording import Recording, recording_of
from trackkit._files.table import Table, read_delimited
from trackkit._files.text import marked_encoding, to_utf8

PathLike = str | os.PathLike[str]

_LARGEST, _MOST_CELLS = 2 << 30, 500_000_000
_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive or a workbook; unpack it, or save it as CSV",
    b"\xd0\xcf\x11\xe0": "a workbook; save it as CSV",
    b"RIFF": "sound, which only `trackkit locate` reads",
}


def read(
    source: PathLike,
    *,
    time: str | None = None,
    columns: Sequence[str] | str = (),
    id: str | None = None,
    time_unit: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    altitude: bool = False,
    sensor: tuple[float, float] | None = None,
) -> Recording:
    """The tracks in a CSV, TSV, Parquet, GPX or NMEA file, gzipped or not; "-" is standard input.

    Every option is worked out from the file if it is left out, or else an error asks for it.

    Parameters
    ----------
    time, columns, id : str
        The columns to use, by name or by number from 1. `time` may be "DATE,TIME", and `time`
        and `id` may be "none".
    time_unit : {"s", "ms", "us", "ns", "min", "h", "day", "mjd"}
    date_order : {"dmy", "mdy", "ymd"}
    decimal : {".", ","}
    encoding : str
    altitude : bool
        Read the altitude as a third column, beside latitude and longitude.
    sensor : (latitude, longitude)
        Where range and bearing were measured from.
    """
    given: dict[str, Any] = dict(locals())
    given["columns"] = (columns,) if isinstance(columns, str) else tuple(columns)
    return read_with(given.pop("source"), Hints(**given))


def read_with(source: PathLike, hints: Hints) -> Recording:
    with about(source):
        return recording_of(table_from(load_bytes(source), hints), hints)


@contextmanager
def about(source: PathLike) -> Iterator[None]:
    """Put the file's name before any complaint from the block."""
    name = "standard input" if str(source) == "-" else os.fspath(source)
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise TrackkitError(f"cannot read {name}: {error.strerror or error}") from None
    except TrackkitError as error:
        raise type(error)(f"{name}: {error}") from None


@contextmanager
def opened(source: PathLike) -> Iterator[BinaryIO]:
    if str(source) == "-":
        yield sys.stdin.buffer
    else:
        with open(source, "rb") as file:
            yield file


def _too_large() -> TrackkitError:
    return TrackkitError(
        f"it is larger than the limit of {_LARGEST >> 30} GiB; split it, or use --follow"
    )


def load_bytes(source: PathLike) -> bytes:
    size = 0 if str(source) == "-" else os.stat(source).st_size
    chunks: list[bytes] = []
    with opened(source) as file:
        while max(size, sum(map(len, chunks))) <= _LARGEST:
            if not (chunk := file.read(1 << 24 if chunks or not size else size)):
                return b"".join(chunks)
            chunks.append(chunk)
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


def table_from(data: bytes, hints: Hints) -> Table:
    notes: list[str] = []
    if data.startswith(b"\x1f\x8b"):
        data = _unzipped(data, notes)
    if data.startswith(b"PAR1"):
        return _read_parquet(data, notes)
    if other := _OTHER_FORMATS.get(data[:4]):
        raise TrackkitError(f"it is {other}")
    head = data[: 1 << 16]
    head = (
        head.decode(marked_encoding(head) or "latin-1", errors="ignore").lstrip("\ufeff").encode()
    )
    if gpx.is_xml(head):
        return gpx.read_gpx(data, hints.encoding, notes)
    if nmea.is_nmea(head):  # It is ASCII, with perhaps a receiver's binary messages between.
        return nmea.read_nmea(to_utf8(data, "latin-1", notes), notes)
    return read_delimited(to_utf8(data, hints.encoding, notes), hints, notes)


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
    text = pl.col(pl.Categorical, pl.Enum).cast(pl.String)
    return Table(frame.with_columns(text), notes, place="row")
