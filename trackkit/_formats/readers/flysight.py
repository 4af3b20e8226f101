"""FlySight 2, whose lines each begin with their kind, and whose header describes every kind."""

import re
from collections import Counter
from itertools import islice

from trackkit._base.errors import TrackkitError
from trackkit._formats.content import Content, Reader
from trackkit._formats.names import unit_of_cell
from trackkit._formats.table import Table, left_out
from trackkit._formats.text.delimited import parse_rows, without_cut_line
from trackkit._formats.text.layout import Layout, distinct, split

_COLUMNS = re.compile(r'(?im)^[ "]*\$COL[ "]*([,;\t|])')
_KIND = re.compile(r'[ "]*\$(\w+)')
_HEADER = "FLYS", "VAR", "COL", "UNIT", "DATA"


class FlySight(Reader):
    """FlySight 2: its fixes; or the sensor that has the `--columns`, or else the most rows."""

    def recognises(self, content: Content) -> bool:
        return "$FLYS" in content.head[:2000].upper() and _COLUMNS.search(content.head) is not None

    def read(self, content: Content) -> Table:
        text, notes = content.text, content.notes
        if not (found := _COLUMNS.search(text)):
            raise TrackkitError("it lacks the $COL lines in which FlySight names its columns")
        lines = text.split("\n")
        kinds = [kind[1].upper() if (kind := _KIND.match(line)) else "" for line in lines]

        def rows(wanted: str) -> list[list[str]]:
            own = (line for line, kind in zip(lines, kinds, strict=True) if kind == wanted)
            return [split(line, found[1]) for line in islice(own, 200)]

        names, units = (
            {row[1].upper(): row[2:] for row in rows(kind) if len(row) > 2}
            for kind in ("COL", "UNIT")
        )
        if not (counts := Counter(kind for kind in kinds if kind in names)):
            raise TrackkitError("it is a FlySight file with no rows of data")
        asked = set(content.options.columns)
        best = max(counts, key=lambda k: (len(asked & set(names[k])), k == "GNSS", counts[k]))
        unused = {f"{kind} row": number for kind, number in counts.items() if kind != best}
        unused["unreadable line"] = sum(
            kind not in (*names, *_HEADER) and bool(line.strip(' ,;\t|"'))
            for line, kind in zip(lines, kinds, strict=True)
        )
        notes += left_out(unused, f"those of {best}")
        stated = dict(zip(names[best], map(unit_of_cell, units.get(best, ())), strict=False))
        layout = Layout(found[1], distinct(["kind", *names[best]]), True, 0, rows(best), stated)
        # Other lines are blanked, so that each row keeps its number.
        own = (line * (kind == best) for line, kind in zip(lines, kinds, strict=True))
        body = "\n".join(own).encode()
        body = body[: without_cut_line(body, layout, notes)]
        table = parse_rows(body, layout, 1, content.options, notes)
        table.frame = table.frame.drop("kind")
        return table
