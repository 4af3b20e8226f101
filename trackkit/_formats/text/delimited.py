"""Text that is separated by commas, semicolons, tabs, bars or blanks."""

import re

import polars as pl

from trackkit._base.errors import TrackkitError
from trackkit._base.wording import count
from trackkit._formats.errors import LimitError
from trackkit._formats.names import parse_name
from trackkit._formats.options import ReadOptions
from trackkit._formats.table import LINE, Table
from trackkit._formats.text import cells
from trackkit._formats.text.layout import BLANKS, COMMENT, Layout, find_layout, split

_HEAD_BYTES, _HEAD_LINES = 1 << 21, 1000
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19]")
_PADDING = re.compile(rb"(?<!\0)\0++(?=[,;\t|\n])|(?<=[,;\t|\n])\0+")  # Loggers fill cells with it.


def read_delimited(data: bytes, options: ReadOptions, notes: list[str]) -> Table:
    """The table in UTF-8 text."""
    data = without_padding(data)
    head = data[:_HEAD_BYTES].split(b"\n", _HEAD_LINES)
    if len(data) > _HEAD_BYTES and len(head) == 1:
        raise LimitError(f"its first line is longer than the limit of {_HEAD_BYTES >> 20} MiB")
    if len(head) > _HEAD_LINES or len(data) > _HEAD_BYTES:
        head.pop()
    if sum(line.count(0) for line in head[:20]) > 4:
        raise TrackkitError("it is binary, in no format that is read; save it as CSV or Parquet")
    layout = find_layout([line.decode(errors="replace") for line in head])
    start = sum(len(line) + 1 for line in head[: layout.first_line])
    stop = _without_footer(data, start, without_cut_line(data, layout, notes), layout, notes)
    return parse_rows(memoryview(data)[start:stop], layout, layout.first_line + 1, options, notes)


def without_padding(data: bytes) -> bytes:
    """Text without the NULs around its cells. Binary data are left as they are."""
    if b"\0" in data and not _CONTROL.search(data, 0, 4096):
        return _PADDING.sub(b"", data)
    return data


def without_cut_line(data: bytes, layout: Layout, notes: list[str]) -> int:
    """Where the data end, short of a last line that broke off."""
    start = data.rfind(b"\n") + 1
    line = data[start:].decode(errors="replace")
    if not line.strip() or len(layout.rows) < 3:
        return len(data)
    last, rows = split(line, layout.delimiter), layout.rows[:-1]
    decimals = {len(re.sub(r"^[^.,]*", "", row[-1])) for row in rows}
    fixed = len(rows) >= 10 and len(decimals) == 1 and min(decimals) > 2
    shortened = (
        fixed and len(last[-1]) > 0 and len(re.sub(r"^[^.,]*", "", last[-1])) < min(decimals)
    )
    if len(last) < min(map(len, rows[-5:])) or line.count('"') % 2 or shortened:
        notes.append(f"skipped the last line, which is cut off: {line[:60]!r}")
        return start
    return len(data)


def _without_footer(data: bytes, start: int, stop: int, layout: Layout, notes: list[str]) -> int:
    """Where the data end, short of a few last lines that are only words."""
    for _ in range(10):
        begins = data.rfind(b"\n", start, stop - 1) + 1
        row = split(line := data[begins:stop].decode(errors="replace").strip(), layout.delimiter)
        if (
            begins <= start
            or any(map(cells.is_value, row))
            or (line and all(map(cells.is_missing, row)))
        ):
            break
        notes += [f"skipped the footer {line[:60]!r}"] * bool(line and not re.match(COMMENT, line))
        stop = begins
    return stop


def parse_rows(
    body: bytes | memoryview, layout: Layout, line: int, options: ReadOptions, notes: list[str]
) -> Table:
    """The rows of `body`, which begins on `line` of the file."""
    names, delimiter = layout.names, layout.delimiter if layout.delimiter.strip(" ") else "\x1f"
    keys = [str(j) for j in range(len(names) + 1)]  # One more, to catch rows that are too long.
    text = b"".join([delimiter.join(keys).encode(), b"\n", body])
    if any(mark in text for mark in (b"#", b"%", b"//")):
        text = re.sub(rb"\n" + COMMENT.encode() + rb"[^\n]*", b"\n", text)
    if layout.delimiter == BLANKS:
        text = _blanks_to(delimiter.encode(), text)
    elif b' "' in text or b'" ' in text:  # Padding outside quotes.
        mark = re.escape(delimiter.encode())
        text = re.sub(rb'(?m)(^|%s) *("[^"\n]*") *(?=%s|$)' % (mark, mark), rb"\1\2", text)
    frame = _read_text(text, delimiter).with_row_index(LINE, offset=line)

    extra = frame[keys[-1]]
    if extra.null_count() < len(extra) and len(long := frame.filter(extra.str.strip_chars() != "")):
        raise TrackkitError(
            f"line {long[LINE][0]} has more than the {count(len(names), 'field')} of the rest; "
            "quote any text that holds the separator"
        )
    # A row is empty if no cell is filled, and a header that comes again is no data either.
    if len(names) == 1:
        keep = pl.col("0").str.contains(r"^\s+$").not_() & (pl.col("0") != names[0])
    else:
        filled = pl.any_horizontal(pl.col(key).str.strip_chars() != "" for key in keys[:2])
        keep = filled | pl.any_horizontal(pl.col(key) != "" for key in keys[2:])
        keep &= pl.col("0").ne_missing(names[0]) | pl.col("1").ne_missing(names[1])
    frame = frame.filter(keep).drop(keys[-1]).rename(dict(zip(keys, names, strict=False)))

    decimal = options.decimal or cells.decimal_mark(
        [cell for row in layout.rows[:200] for cell in row]
    )
    if decimal is None and layout.delimiter == ";":
        decimal = _mark_beside_semicolons(layout, notes)
    units = {name: unit for name, unit in layout.units.items() if unit and not parse_name(name)[1]}
    return Table(frame, notes, layout.has_header, decimal, units=units)


def _mark_beside_semicolons(layout: Layout, notes: list[str]) -> str | None:
    """The decimal mark. Semicolons usually go with decimal commas, and then 1.234 is 1234."""
    numbers = [cell for row in layout.rows for cell in row if cells.is_number(cell)]
    if any("," in cell for cell in numbers):
        return ","
    for column in zip(
        *(row for row in layout.rows if len(row) == len(layout.rows[0])), strict=True
    ):
        if dotted := next((cell for cell in column if cells.is_number(cell) and "." in cell), None):
            if any(re.fullmatch(r"-?\d{3}", cell) for cell in column):
                raise TrackkitError(
                    f"{dotted!r} could be a fraction or thousands; "
                    "say which with --decimal . or --decimal ,"
                )
            notes.append(f"read {dotted!r} as a fraction; --decimal , makes it thousands")
            break
    return None


def _blanks_to(delimiter: bytes, text: bytes) -> bytes:
    if b'"' in text:
        rows = (split(line, BLANKS) for line in text.decode().split("\n")[1:])
        lines = [text[: text.index(b"\n")], *(delimiter.join(c.encode() for c in r) for r in rows)]
        return b"\n".join(lines)
    return b"\n".join([delimiter.join(line.split()) for line in text.split(b"\n")])


def _read_text(text: bytes, delimiter: str) -> pl.DataFrame:
    problem = None
    for quote in ('"', None):  # A stray quote, as in 5" disk, is ordinary text.
        try:
            return pl.read_csv(
                text,
                separator=delimiter,
                quote_char=quote,
                infer_schema=False,
                truncate_ragged_lines=True,
            )
        except (pl.exceptions.PolarsError, ValueError) as error:
            problem = problem or str(error).partition("\n")[0][:200]
    raise TrackkitError(f"it is not a readable table: {problem}")
