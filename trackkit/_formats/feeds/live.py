"""Following ASTERIX and raw AIS, whose decoders give a table for each part of the stream."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Protocol, TypeVar

from trackkit._formats.feeds.tally import Tally
from trackkit._formats.table import Table
from trackkit._formats.text.lines import Warn

Part = TypeVar("Part", contravariant=True)
_FIRST_TOLD = 1000  # A feed may never end, so its skipped parts are told at each power of ten.


class Decoder(Protocol[Part]):
    skipped: Tally

    def read(self, part: Part, /, last: bool = False) -> Table | None: ...

    def summary(self) -> list[str]: ...


def tables_of(
    decoder: Decoder[Part], parts: Iterable[Part], nothing: Part, warn: Warn
) -> Iterator[Table]:
    """`nothing` is an empty part, with which the decoder is told of the end."""
    due = _FIRST_TOLD
    with suppress(EOFError):  # A gzip that is cut off has been warned of.
        for part in parts:
            if (table := decoder.read(part)) is not None:
                yield table
            if decoder.skipped.total() >= due:
                warn([f"so far, {note}" for note in decoder.skipped.notes()])
                due = 10 ** len(str(decoder.skipped.total()))
    if (table := decoder.read(nothing, last=True)) is not None:
        yield table
    warn(decoder.summary())
