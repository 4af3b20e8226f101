"""gzip and zip, unpacked within the limits."""

import gzip
import io
import zipfile
import zlib
from typing import Any

from trackkit._base.errors import TrackkitError
from trackkit._formats.errors import LimitError

GZIP, ZIP = b"\x1f\x8b", b"PK\x03\x04"
LARGEST = 2 << 30
_MOST_MEMBERS = 10_000
_ZIP_FAULTS = zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError


class Allowance:
    """What one file may unpack to, together with every archive inside it."""

    def __init__(self, packed: int) -> None:
        # No recording shrinks by a factor of hundreds, so one that does is refused early.
        self._limit = min(LARGEST, max(300 * packed, 256 << 20))
        self._bytes = self._files = 0

    def spend(self, size: int = 0, files: int = 0) -> None:
        self._bytes, self._files = self._bytes + size, self._files + files
        if self._bytes > self._limit:
            raise LimitError(f"it unpacks to more than the limit of {self._limit >> 20:,} MiB")
        if self._files > _MOST_MEMBERS:
            raise LimitError(f"it holds more than the limit of {_MOST_MEMBERS:,} files")

    def copy(self, file: Any, out: io.BytesIO) -> None:
        while size := out.write(file.read1(1 << 22)):
            self.spend(size)


def gunzipped(data: bytes, allowance: Allowance, notes: list[str]) -> bytes:
    out = io.BytesIO()
    try:
        with gzip.open(io.BytesIO(data)) as file:
            allowance.copy(file, out)
    except EOFError:
        notes.append("the gzip is cut off, and was read up to its last whole line")
        return out.getvalue().rpartition(b"\n")[0] + b"\n"
    except (gzip.BadGzipFile, zlib.error) as error:
        raise TrackkitError(f"it is a damaged gzip: {error}") from None
    return out.getvalue()


class Archive:
    """A zip archive. All that is taken from it counts towards one limit."""

    def __init__(self, data: bytes, allowance: Allowance | None = None) -> None:
        self._allowance = allowance or Allowance(len(data))
        try:
            self._zip = zipfile.ZipFile(io.BytesIO(data))
        except _ZIP_FAULTS as error:
            raise TrackkitError(f"it is a damaged zip archive: {error}") from None
        listed = self._zip.namelist()
        self._allowance.spend(files=len(listed))
        self.names = [
            n for n in listed if not n.endswith(("/", ".DS_Store")) and "__MACOSX" not in n
        ]

    @property
    def size(self) -> int:
        """Of all its files, unpacked. None is read beyond the size that it declares."""
        return sum(info.file_size for info in self._zip.infolist())

    def read(self, name: str) -> bytes:
        # Other compression methods can unpack a gigabyte in one step.
        if self._zip.getinfo(name).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise TrackkitError(f"its {name[:60]!r} is packed in an unusual way; unpack it first")
        try:
            with self._zip.open(name) as file:
                self._allowance.copy(file, out := io.BytesIO())
        except TrackkitError:
            raise
        except _ZIP_FAULTS as error:
            raise TrackkitError(f"its {name[:60]!r} cannot be unpacked: {error}") from None
        return out.getvalue()


def members(data: bytes) -> list[str]:
    """The names in a zip archive; none if the data are not one."""
    return Archive(data).names if data.startswith(ZIP) else []
