"""The one way in for every file."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from trackkit._errors import TrackkitError
from trackkit._files.hints import Hints
from trackkit._files.recording import Recording, recording_of
from trackkit._files.table import Table, read_delimited
from trackkit._files.text import to_utf8


@contextmanager
def about(source: str | os.PathLike[str]) -> Iterator[None]:
    """Put the file's name before any complaint from the block."""
    name = "standard input" if str(source) == "-" else os.fspath(source)
    try:
        yield
    except OSError as error:
        raise TrackkitError(f"cannot read {name}: {error.strerror or error}") from None
    except TrackkitError as error:
        raise type(error)(f"{name}: {error}") from None


def load_bytes(source: str | os.PathLike[str]) -> bytes:
    return Path(source).read_bytes()


def table_from(data: bytes, hints: Hints) -> Table:
    notes: list[str] = []
    return read_delimited(to_utf8(data, hints.encoding, notes), hints, notes)


def read_with(source: str | os.PathLike[str], hints: Hints) -> Recording:
    with about(source):
        return recording_of(table_from(load_bytes(source), hints), hints)
