"""The one way in for every source. Its content tells its format, whatever its name."""

import io
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from trackkit._base.errors import TrackkitError
from trackkit._formats.archives import LARGEST
from trackkit._formats.frames import is_frame, table_of
from trackkit._formats.options import ReadOptions
from trackkit._formats.readers.wav import Sound
from trackkit._formats.table import Table
from trackkit._formats.tidying import tidied
from trackkit._formats.unpacking import Unpacked, unpack
from trackkit._parallel.forks import use_polars_threads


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


def load_all(source: Any, options: ReadOptions) -> Unpacked:
    """What a path, an open file or a data frame holds. A zip archive may hold several files."""
    use_polars_threads()
    if is_frame(source):
        return Unpacked([("", tidied(table_of(source), options))])
    with opened(source) as file, reading_errors():
        data = load_bytes(file)
    on_disk = isinstance(source, str | os.PathLike) and str(source) != "-"
    return unpack(data, options, Path(source) if on_disk else None)


def load(source: Any, options: ReadOptions) -> Table | Sound:
    return _only(load_all(source, options))


def read_bytes(data: bytes, options: ReadOptions) -> Table | Sound:
    return _only(unpack(data, options))


def _only(found: Unpacked) -> Table | Sound:
    if len(found.recordings) > 1:
        raise TrackkitError(
            f"it is a zip archive of {len(found.recordings):,} files, and one is needed here"
        )
    if isinstance(only := found.recordings[0][1], Table):
        only.notes += found.notes
    return only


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
