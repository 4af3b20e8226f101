"""The recordings in a file: itself, or those that are packed in it."""

import re
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

from trackkit._base.errors import PluginError, TrackkitError
from trackkit._base.wording import count
from trackkit._formats.archives import GZIP, ZIP, Allowance, Archive, gunzipped
from trackkit._formats.content import Content
from trackkit._formats.dispatch import likely_readers, read_content
from trackkit._formats.errors import LimitError
from trackkit._formats.names import has_position
from trackkit._formats.options import ReadOptions
from trackkit._formats.readers.wav import Sound
from trackkit._formats.table import Table

_MOST_LAYERS = 4
_MOST_TOLD = 5  # Of the files that are left out. The rest are only counted.
_PROSE = re.compile(r"(?i)(read.?me|licen[cs]e|copying|changelog)(\.txt)?|.*\.(md|rst)")
# A zip archive with such a part is one document: a shapefile, or an office's file.
_PART = re.compile(r"(?i).*\.shp|content\.xml|\[Content_Types\]\.xml")


@dataclass
class Unpacked:
    """Each recording has its path in the archive, which is empty for the file itself."""

    recordings: list[tuple[str, Table | Sound]] = field(default_factory=list)
    left_out: list[tuple[str, str]] = field(default_factory=list)  # Each path, and the reason.

    @property
    def notes(self) -> list[str]:
        told = [f"left out {path!r}: {reason}" for path, reason in self.left_out[:_MOST_TOLD]]
        rest = len(self.left_out) - len(told)
        return told + [f"left out {count(rest, 'more file')} of the archive"] * (rest > 0)


def unpack(data: bytes, options: ReadOptions, file: Path | None = None) -> Unpacked:
    """Nobody can choose among the files of an archive, so those that hold no track are left out."""
    unpacker = _Unpacker(options, Allowance(len(data)), file)
    unpacker.take("", data, [], 0)
    found = unpacker.found
    if not found.recordings:
        reasons = "; ".join(f"{path}: {reason}" for path, reason in found.left_out[:3])
        raise TrackkitError(f"no file in the zip archive can be read; {reasons}")
    # Positions come with indexes, settings and other sensors' logs, which cannot be joined to them.
    placed = [isinstance(own, Table) and has_position(own.names) for _, own in found.recordings]
    if any(placed) and not options.columns and options.sensors is None:
        pairs = list(zip(found.recordings, placed, strict=True))
        found.recordings = [recording for recording, kept in pairs if kept]
        found.left_out += [(path, "it has no positions") for (path, _), kept in pairs if not kept]
    return found


class _Unpacker:
    def __init__(self, options: ReadOptions, allowance: Allowance, file: Path | None) -> None:
        self.found = Unpacked()
        self._options, self._allowance, self._file = options, allowance, file

    def take(self, path: str, data: bytes, notes: list[str], layers: int) -> None:
        if data.startswith((GZIP, ZIP)) and layers == _MOST_LAYERS:
            raise LimitError(f"its archives nest deeper than the limit of {_MOST_LAYERS}")
        if data.startswith(GZIP):
            return self.take(path, gunzipped(data, self._allowance, notes), notes, layers + 1)
        content = Content(data, notes, self._options, None if layers else self._file)
        if data.startswith(ZIP):
            archive = Archive(data, self._allowance)
            whole = not archive.names or any(map(_PART.fullmatch, archive.names))
            if len(archive.names) == 1 and not whole:
                return self.take(path, archive.read(archive.names[0]), notes, layers + 1)
            if not (whole or next(likely_readers(content), None)):
                return self._take_each(path, archive, layers + 1)
            self._allowance.spend(archive.size)  # Its reader will unpack it.
        return self.found.recordings.append((path, read_content(content)))

    def _take_each(self, above: str, archive: Archive, layers: int) -> None:
        for name in archive.names:
            path = f"{above}/{name}" if above else name
            if _PROSE.fullmatch(PurePosixPath(name).name):
                self.found.left_out.append((path, "it is no recording"))
                continue
            try:
                self.take(path, archive.read(name), [], layers)
            except (LimitError, PluginError) as error:
                raise type(error)(f"{name}: {error}") from None
            except TrackkitError as error:
                self.found.left_out.append((path, str(error)))
