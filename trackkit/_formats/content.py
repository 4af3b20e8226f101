"""What a reader is given, and the contract that it keeps."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from trackkit._formats.errors import LimitError
from trackkit._formats.options import ReadOptions
from trackkit._formats.text.decoding import marked_encoding, to_utf8

_HEAD = 1 << 16


@dataclass(eq=False)
class Content:
    """A file, unpacked if it was gzipped or in a zip archive.

    Attributes
    ----------
    data : bytes
    notes : list of str
        What the user should know of how it was read. A reader appends to it.
    """

    data: bytes = field(repr=False)
    notes: list[str] = field(default_factory=list)
    options: ReadOptions = field(default_factory=ReadOptions, repr=False)  # For trackkit's own use.
    path: Path | None = field(default=None, repr=False)  # The same: where a shapefile's parts lie.

    @cached_property
    def head(self) -> str:
        """Its first 64 KiB as text, with plain line ends. Only ASCII can be relied on."""
        start = self.data[:_HEAD]
        text = start.decode(marked_encoding(start) or "latin-1", errors="ignore")
        return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")

    @property
    def text(self) -> str:
        """All of it, decoded and with plain line ends."""
        return to_utf8(self.data, self.options.encoding, self.notes).decode(errors="replace")


@dataclass(kw_only=True)
class Reader:
    """One file format. Those of plugins are asked before the built-in ones."""

    def recognises(self, content: Content) -> bool:
        """Whether the file is in this format, judged quickly by `content.head` or `.data`."""
        raise NotImplementedError("a reader must implement recognises")

    def read(self, content: Content) -> Any:
        """A data frame, or a dict of columns. Their names give their roles and units."""
        raise NotImplementedError("a reader must implement read")


def check_size(content: Content, mebibytes: int, form: str) -> None:
    if len(content.data) > mebibytes << 20:
        raise LimitError(f"it is larger than the limit of {mebibytes:,} MiB for {form}")
