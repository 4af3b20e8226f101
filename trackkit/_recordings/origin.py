"""The table that a recording came from, kept so that it can be read as unlabelled detections."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from trackkit._base.errors import TrackkitError
from trackkit._formats.loading import load
from trackkit._formats.options import ReadOptions
from trackkit._formats.table import Table

_MOST_KEPT = 200_000  # Rows. A longer file is read again, since its text takes much memory.


@dataclass(frozen=True, eq=False)
class Origin:
    source: Table | Path
    options: ReadOptions

    @staticmethod
    def of(table: Table, options: ReadOptions, source: Any = None) -> "Origin":
        """Call it before the table is observed, which adds to its notes."""
        # A table of ASTERIX's reports lacks the plots that have no id.
        long = (len(table.frame) > _MOST_KEPT or table.place == "report") and not options.unlabelled
        if long and isinstance(source, str | os.PathLike) and os.path.isfile(source):
            return Origin(Path(source).resolve(), options)
        return Origin(replace(table, notes=list(table.notes)), options)

    def unlabelled(self) -> tuple[Table, ReadOptions]:
        if self.options.ids and not self.options.unlabelled:
            raise TrackkitError("association takes all the rows, so read them without ids=")
        options = replace(self.options, unlabelled=True)
        table = load(self.source, options) if isinstance(self.source, Path) else self.source
        assert isinstance(table, Table)
        return replace(table, notes=list(table.notes)), options
