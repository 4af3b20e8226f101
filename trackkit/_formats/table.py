"""A table of named columns."""

from dataclasses import dataclass, field

import numpy as np
import polars as pl

from trackkit._base.errors import TrackkitError
from trackkit._base.types import Array
from trackkit._base.wording import count
from trackkit._formats import cells

LINE = "\0line"  # The column that says where in the file each row was.


@dataclass
class Table:
    """Columns of text or of typed values, and notes on what was done to get them."""

    frame: pl.DataFrame
    notes: list[str] = field(default_factory=list)
    has_header: bool = True
    decimal: str | None = "."
    place: str = "line"
    id: str | None = None  # The column that the format itself gives to the track.

    @property
    def names(self) -> list[str]:
        return [name for name in self.frame.columns if name != LINE]

    def where(self, row: int) -> str:
        return f"{self.place} {self.frame[LINE][row] if LINE in self.frame else row + 1}"

    def head(self, name: str) -> list[str]:
        """The first cells of a column that are not missing, as text."""
        column = self.frame[name].drop_nulls().head(200)
        if column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Duration, pl.Object):
            return []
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
        return rows.filter(~words.is_in(list(cells.MISSING))).to_numpy()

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
        return parsed.to_numpy()
