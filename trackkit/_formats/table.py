"""A table of named columns."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import polars as pl

from trackkit._base.errors import TrackkitError
from trackkit._base.types import Array
from trackkit._base.wording import count
from trackkit._formats.names import NO_BREAK_SPACE, in_plain_units, parse_name
from trackkit._formats.text import cells

LINE = "\0line"  # The column that says where in the file each row was.
SEGMENT = "\0segment"  # The column whose value changes where the recording was paused.


class Document(NamedTuple):
    """The GPX that a table's rows are the points of."""

    body: bytes
    spans: Array  # (rows, 2): where each point starts and ends.
    first_path: int  # Where a waypoint can be put.
    untimed: Array  # Which points belong to a track with no times, beside others that have them.


@dataclass
class Table:
    """Columns of text or of typed values, and notes on what was done to get them."""

    frame: pl.DataFrame
    notes: list[str] = field(default_factory=list)
    has_header: bool = True
    decimal: str | None = "."
    place: str = "line"
    id: str | None = None  # The column that the format itself gives to the track.
    described: bool = False  # Whether the format itself names the time column, as "time".
    title: str | None = None  # The name of its only track.
    document: Document | None = None
    units: dict[str, str] = field(default_factory=dict)  # Units that the names do not give.
    missing: tuple[str, ...] = ()  # Codes for a missing value.

    @property
    def names(self) -> list[str]:
        return [name for name in self.frame.columns if not name.startswith("\0")]

    def where(self, row: int) -> str:
        return f"{self.place} {self.frame[LINE][row] if LINE in self.frame else row + 1}"

    def unit(self, name: str) -> str:
        return self.units.get(name) or parse_name(name)[1]

    def scaled(self, name: str) -> Array:
        """A column in metres, seconds, degrees or hertz."""
        return in_plain_units(self.numbers(name), self.unit(name))

    def labels(self, name: str) -> pl.Series:
        """A column as names, each in one spelling."""
        column = self.frame[name]
        if column.dtype.is_nested():
            raise TrackkitError(f"column {name!r} holds lists, not names")
        if column.dtype == pl.Binary:
            texts = {cell: _text_of(cell) for cell in column.drop_nulls().unique()}
            column = column.replace_strict(texts, return_dtype=pl.String)
        text = column.cast(pl.String).str.strip_chars().fill_null("").str.normalize("NFC")
        text = text.str.replace_all(NO_BREAK_SPACE, " ")
        return text.str.replace(
            r"^'([=+\-@])", "$1"
        )  # Undo the apostrophe that guards a cell against a spreadsheet.

    def head(self, name: str) -> list[str]:
        """The first cells of a column that are not missing, as text."""
        column = self.frame[name]
        column = (column.drop_nulls() if column.has_nulls() else column).slice(0, 200)
        if column.dtype.is_nested() or column.dtype in (pl.Duration, pl.Object):
            return []
        if column.dtype == pl.Binary:
            return list(map(_text_of, column))
        return [c for cell in column.cast(pl.String) if not cells.is_missing(c := cell.strip())]

    def holds_numbers(self, name: str) -> bool:
        if (dtype := self.frame[name].dtype) != pl.String:
            return dtype.is_numeric()
        head = self.head(name)
        return 2 * sum(cells.is_value(c) and not cells.is_moment(c) for c in head) > len(head)

    def holds_moments(self, name: str) -> bool:
        if (dtype := self.frame[name].dtype) != pl.String:
            return dtype.is_temporal()
        head = self.head(name)
        return 2 * sum(map(cells.is_moment, head)) > len(head)

    def unread(self, name: str, parsed: pl.Series) -> Array:
        """The rows whose cell is not a mark for a missing value, yet gave no value."""
        column = self.frame[name]
        if column.dtype != pl.String or parsed.null_count() == column.null_count():
            return np.empty(0, dtype=int)
        rows = (parsed.is_null() & column.is_not_null()).arg_true()
        words = column.gather(rows).str.strip_chars().str.to_lowercase()
        return rows.filter(~words.is_in([*cells.MISSING, *map(str.lower, self.missing)])).to_numpy()

    def numbers(self, name: str) -> Array:
        """A column as floats. A few cells that are not numbers count as missing, with a note."""
        column = self.frame[name]
        if not (column.dtype.is_numeric() or column.dtype in (pl.String, pl.Null, pl.Boolean)):
            raise TrackkitError(f"column {name!r} holds {column.dtype}, not numbers")
        parsed = cells.to_numbers(column, self.decimal)
        if len(bad := self.unread(name, parsed)):
            example = f"{column[int(bad[0])][:40]!r} on {self.where(int(bad[0]))}"
            if len(bad) > max(0.2 * len(column), 1):
                raise TrackkitError(
                    f"column {name!r} is not numeric: it has {example}; choose with --columns"
                )
            self.notes.append(
                f"took {count(len(bad), 'cell')} of {name!r} as missing, the first {example}"
            )
        return self.without_codes(parsed).to_numpy()

    def without_codes(self, numbers: pl.Series) -> pl.Series:
        if not self.missing:
            return numbers
        codes = pl.Series(self.missing).cast(pl.Float64, strict=False).drop_nulls()
        both = [*codes, *codes.cast(pl.Float32).cast(pl.Float64)]
        return pl.select(pl.when(~numbers.is_in(both)).then(numbers)).to_series()


def _text_of(cell: bytes) -> str:
    text = cell.decode(errors="replace").rstrip("\0")
    return text if text.isprintable() and "\ufffd" not in text else cell.hex()


def left_out(counts: Mapping[str, int], kept: str) -> list[str]:
    """The note, if one is due, on how many things of each kind were not read."""
    listed = [count(number, noun) for noun, number in counts.items() if number]
    return [f"left out {' and '.join(listed)}, beside {kept}"] * bool(listed)


def table_of_paths(
    frame: pl.DataFrame, paths: list[tuple[str | None, int]], notes: list[str]
) -> Table:
    """A table of several tracks' points. `paths` has each track's name and number of points."""
    names, counts = [name for name, _ in paths], [count for _, count in paths]
    if len(paths) < 2:
        return Table(frame, notes, place="point", described=True, title=next(iter(names), None))
    seen = Counter(names)
    labels = [
        name if name and seen[name] == 1 else f"{name or 'track'} {i}"
        for i, name in enumerate(names, 1)
    ]
    ids = pl.Series(labels).gather(np.repeat(np.arange(len(paths)), counts))
    return Table(frame.with_columns(id=ids), notes, place="point", id="id", described=True)
