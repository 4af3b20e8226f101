"""gzip and zip, unpacked within the limits."""

import gzip
import io
import zipfile
import zlib
from typing import Any

from trackkit._base.errors import TrackkitError

GZIP, ZIP = b"\x1f\x8b", b"PK\x03\x04"
LARGEST = 2 << 30
_MOST_MEMBERS = 10_000
_ZIP_FAULTS = zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError


def _copy(file: Any, out: io.BytesIO, packed: int, before: int = 0) -> None:
    # No recording shrinks by a factor of hundreds, so one that does is refused early.
    limit = min(LARGEST, max(300 * packed, 256 << 20))
    while out.write(file.read1(1 << 22)):
        if before + out.tell() > limit:
            raise TrackkitError(f"it unpacks to more than the limit of {limit >> 20:,} MiB")


def gunzipped(data: bytes, notes: list[str]) -> bytes:
    out = io.BytesIO()
    try:
        with gzip.open(io.BytesIO(data)) as file:
            _copy(file, out, len(data))
    except EOFError:
        notes.append("the gzip is cut off, and was read up to its last whole line")
        return out.getvalue().rpartition(b"\n")[0] + b"\n"
    except (gzip.BadGzipFile, zlib.error) as error:
        raise TrackkitError(f"it is a damaged gzip: {error}") from None
    return out.getvalue()


class Archive:
    """A zip archive. All that is taken from it counts towards one limit."""

    def __init__(self, data: bytes) -> None:
        self._packed, self._taken = len(data), 0
        try:
            self._zip = zipfile.ZipFile(io.BytesIO(data))
        except _ZIP_FAULTS as error:
            raise TrackkitError(f"it is a damaged zip archive: {error}") from None
        listed = self._zip.namelist()
        if len(listed) > _MOST_MEMBERS:
            raise TrackkitError(f"it holds more than the limit of {_MOST_MEMBERS:,} files")
        self.names = [
            n for n in listed if not n.endswith(("/", ".DS_Store")) and "__MACOSX" not in n
        ]

    def read(self, name: str) -> bytes:
        # Other compression methods can unpack a gigabyte in one step.
        if self._zip.getinfo(name).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise TrackkitError(f"its {name[:60]!r} is packed in an unusual way; unpack it first")
        try:
            with self._zip.open(name) as file:
                _copy(file, out := io.BytesIO(), self._packed, self._taken)
        except TrackkitError:
            raise
        except _ZIP_FAULTS as error:
            raise TrackkitError(f"its {name[:60]!r} cannot be unpacked: {error}") from None
        self._taken += out.tell()
        return out.getvalue()


def members(data: bytes) -> list[str]:
    """The names in a zip archive; none if the data are not one."""
    return Archive(data).names if data.startswith(ZIP) else []


def unpacked(data: bytes, notes: list[str]) -> bytes:
    """Without one layer of gzip, or of a zip archive that holds only one file."""
    if data.startswith(GZIP):
        return gunzipped(data, notes)
    names = members(data)
    return Archive(data).read(names[0]) if len(names) == 1 else data
