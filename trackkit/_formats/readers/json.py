"""JSON and JSON Lines."""

from typing import Any

import polars as pl

from trackkit._base.errors import TrackkitError
from trackkit._base.wording import count
from trackkit._formats.building import frame_from
from trackkit._formats.content import Content, Reader
from trackkit._formats.names import with_role
from trackkit._formats.readers.nmea import has_fixes
from trackkit._formats.table import LINE, Table
from trackkit._formats.text.nested import Record, flat, is_json, lists_in, parsed, short_names


class Json(Reader):
    """JSON or JSON Lines: a list of records at any depth, of rows, or of each column's values."""

    def recognises(self, content: Content) -> bool:
        # gpsd greets in JSON before it passes on a receiver's sentences.
        return is_json(content) and not has_fixes(content)

    def read(self, content: Content) -> Table:
        document = parsed(content)
        if isinstance(document, dict) and {"samples", "time_columns", "notes"} <= document.keys():
            raise TrackkitError("it is the summary that --json prints; the estimates are in --out")
        found = {path: _frame(records) for path, records in lists_in(document).items()}
        found |= _other_tables(document, "")
        if not (found := {path: frame for path, frame in found.items() if len(frame)}):
            raise TrackkitError("it is JSON with no list of records, rows or values")
        path = max(found, key=lambda path: (_has_position(found[path]), len(found[path])))
        if sum(len(frame) > 1 for frame in found.values()) > 1 and path:
            others = sum(len(frame) for at, frame in found.items() if not path.startswith(at))
            content.notes.append(
                f"read the list at {path[:80]}, of {len(found)} in it"
                + f", and left out {count(others, 'record')}" * bool(others)
            )
        frame = found[path]
        named = frame.columns[0] != "column1"
        content.notes += ["its columns have no names; --time and --columns choose by number"] * (
            not named and frame.width > 2
        )
        return Table(frame, content.notes, has_header=named, place="record")


def table_of_lines(lines: list[str]) -> Table:
    """A row for each object of a stream, numbered from 0."""
    documents = {k: parsed(Content(line.encode())) for k, line in enumerate(lines) if line.strip()}
    if not all(isinstance(document, dict) for document in documents.values()):
        raise TrackkitError("it is no JSON object")
    return Table(_frame([flat(document) | {LINE: k} for k, document in documents.items()]))


def _frame(records: list[Record]) -> pl.DataFrame:
    frame = frame_from(records)
    return frame.rename(short_names(frame.columns))


def _has_position(frame: pl.DataFrame) -> bool:
    return len(frame) > 2 and any(
        with_role(role, frame.columns) for role in ("latitude", "place", "x")
    )


def _other_tables(value: Any, path: str, names: Any = None) -> dict[str, pl.DataFrame]:
    """Lists of rows or of numbers, and objects of columns, as pandas and most services write."""
    if isinstance(value, list) and value and not any(isinstance(item, dict) for item in value):
        rows = [row if isinstance(row, list) else [row] for row in value]
        width = max(map(len, rows))
        if not (isinstance(names, list) and len(names) == width):
            headed = width > 1 and all(isinstance(cell, str) for cell in rows[0])
            names = rows.pop(0) if headed else [f"column{j + 1}" for j in range(width)]
        return {path: frame_from([dict(zip(map(str, names), row, strict=False)) for row in rows])}
    if not isinstance(value, dict):
        return {}
    if isinstance(value.get("columns"), list) and "data" in value:
        return _other_tables(value["data"], f"{path}.data", value["columns"])
    columns = {name: cells for name, inner in value.items() if len(cells := _column(inner)) > 2}
    length = max(map(len, columns.values()), default=0)
    whole = {name: cells for name, cells in columns.items() if len(cells) == length}
    if len(whole) > 1:
        records = (dict(zip(whole, row, strict=True)) for row in zip(*whole.values(), strict=True))
        return {path: _frame(list(map(flat, records)))}
    if len(value) > 2 and all(
        isinstance(inner, dict) and key[:1].isdigit() for key, inner in value.items()
    ):
        return {path: _frame([{"index": key} | flat(inner) for key, inner in value.items()])}
    found: dict[str, pl.DataFrame] = {}
    for name, inner in value.items():
        found |= _other_tables(inner, f"{path}.{name}")
    return found


def _column(value: Any) -> list[Any]:
    """The cells of a list, of {"data": list}, or of an object whose keys number the rows."""
    if isinstance(value, dict):
        numbered = all(key.isdigit() for key in value)
        value = list(value.values()) if numbered else value.get("data")
    return value if isinstance(value, list) and not any(isinstance(v, dict) for v in value) else []
