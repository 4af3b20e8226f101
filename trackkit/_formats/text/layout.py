"""The layout of a delimited text file, worked out from its first lines."""

import csv
import re
from collections import Counter
from dataclasses import dataclass, field

from trackkit._base.errors import TrackkitError
from trackkit._formats.errors import LimitError
from trackkit._formats.names import unit_of_cell
from trackkit._formats.text import cells

BLANKS = " "
COMMENT = r"[ \t]*(?:#(?!N/?A|NV|DIV/|VALUE!|NUM!|REF!)|%|//)"
MOST_COLUMNS = 10_000
_UNIT = re.compile(
    r"[\[(].*[\])]|[-°%]?|(?:[mµunk]?[smgV]|°\w|deg\w*|rad|ft|kn|kts?|k?Hz|min|h|UTC)(?:/\w+)?"
    r"|(?:ft|m|deg) \w+|feet|met(?:er|re)s|knots|mph|y+-mm-dd|hh:mm(?::ss)?"
)
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t|]) *"(?:[^"]|"")*$')
_CLOSING_QUOTE = re.compile(r'(?:[^"]|"")*" *(?:[,;\t|]|$)')
_MOST_BREAKS = 20  # In one quoted cell.


@dataclass(frozen=True)
class Layout:
    """`delimiter` is BLANKS for runs of white space, and empty for a single column."""

    delimiter: str
    names: list[str]
    has_header: bool
    first_line: int  # The index of the first line of data.
    rows: list[list[str]]  # The first rows of data.
    units: dict[str, str] = field(default_factory=dict)  # Those that stand apart from the names.


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == BLANKS:
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line, re.ASCII)]
    if not delimiter:
        return [line.strip().strip('"').strip()]
    try:
        row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        row = line.split(delimiter)
    return [cell.strip() for cell in row]


def find_layout(lines: list[str]) -> Layout:
    lines = _with_whole_cells(lines)
    live = {i: line for i, line in enumerate(lines) if line.strip() and not re.match(COMMENT, line)}
    if not live:
        raise TrackkitError("it is empty")
    delimiter = _delimiter(list(live.values()))
    rows = {i: row for i, line in live.items() if any(row := split(line, delimiter))}
    data = [row for row in rows.values() if any(map(cells.is_value, row))]
    if not data:
        raise TrackkitError("it holds no rows of numbers; is it a table?")
    width = Counter(map(len, reversed(data))).most_common(1)[0][0]
    if width > MOST_COLUMNS:
        raise LimitError(f"it has {width} columns, and the limit is {MOST_COLUMNS}")

    late = [row for row in data[len(data) // 2 :] if len(row) == width] or data
    valued = [j for j in range(width) if _mostly_values([row[j] for row in late if j < len(row)])]
    first = next((i for i, row in rows.items() if _is_data(row, valued, width)), None)
    if first is None:
        raise TrackkitError("no column holds mostly numbers; is it a table?")
    above = {i: row for i, row in rows.items() if i < first}
    at, names = _header(above, valued, width)
    # Rows between the header and the first clean row are data if they hold a value, or only marks
    # for missing values.
    for i in reversed([i for i in above if i > at]):
        if not (
            all(map(cells.is_missing, above[i])) or (names and any(map(cells.is_value, above[i])))
        ):
            break
        first = i
    names = names or _commented_header(lines[:first], delimiter, width)
    body = [row for i, row in rows.items() if i >= first]
    if delimiter == BLANKS and len(names) == width - 1:
        names = _with_clock(names, body[0])
    width = max(width, len(names), *(len(row) for row in body if not names and delimiter != BLANKS))
    units = _units(lines[:first], at, delimiter, width) if names else []
    named, names = bool(names), distinct(names + [""] * (width - len(names)))
    stated = {name: unit for name, unit in zip(names, units, strict=False) if unit}
    return Layout(delimiter, names, named, first, body, stated)


def _with_whole_cells(lines: list[str]) -> list[str]:
    """A row that has a line break in quotes is put on its first line, and its others are empty."""
    lines = list(lines)
    for i, line in enumerate(lines):
        if line.count('"') % 2 and _OPEN_QUOTE.search(line) and not re.match(COMMENT, line):
            for j in range(i + 1, min(i + 1 + _MOST_BREAKS, len(lines))):
                line += "\n" + lines[j]
                if line.count('"') % 2 == 0:
                    if _CLOSING_QUOTE.match(lines[j]):
                        lines[i : j + 1] = [line] + [""] * (j - i)
                    break
    return lines


def _units(lines: list[str], header: int, delimiter: str, width: int) -> list[str]:
    """Each column's unit from a line beside the header: a row of units, or of longer names."""
    filled = [i for i, line in enumerate(lines) if line.strip(' ,;\t|"')]
    at = filled.index(header) if header in filled else len(filled) - 1
    if (
        at < 0
        or sum(map(bool, map(_UNIT.fullmatch, split(lines[filled[at]], delimiter)))) > width / 2
    ):
        return []  # The header ends in a row of units, which has joined the names.
    for i in filled[at + 1 : at + 2] + filled[max(at - 1, 0) : at]:
        row = split(re.sub(r'^(\s*"?)[#%/]+', r"\1", lines[i]), delimiter)
        aligned = len(row) == width or (delimiter != BLANKS and abs(len(row) - width) == 1)
        if width < 2 or not aligned or any(map(cells.is_value, row)):
            continue
        if sum(bool(cell and _UNIT.fullmatch(cell)) for cell in row) > len(row) / 3:
            return [unit_of_cell(cell) for cell in row]
        if sum(cell.endswith((")", "]")) for cell in row) > len(row) / 4:
            return [unit_of_cell("".join(re.split(r"[\[(]", cell)[1:])) for cell in row]
    return []


def _delimiter(lines: list[str]) -> str:
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0]):  # Excel's own note.
        return declared[1]
    late = lines[len(lines) // 2 :][:100]
    found = {d: [split(line, d) for line in late] for d in ("\t", ";", "|", ",", BLANKS, "")}

    def share(delimiter: str) -> float:
        """The share of cells that are values, if this delimiter splits most lines."""
        rows = [row for row in found[delimiter] if len(row) > 1 or not delimiter]
        filled = [cell for row in rows for cell in row if not cells.is_missing(cell)]
        if 2 * len(rows) < len(late) or not filled:
            return 0.0
        return sum(map(cells.is_value, filled)) / len(filled)

    def inside(mark: str, delimiter: str) -> bool:
        return any(mark in cell for row in found[delimiter] for cell in row)

    def fits(delimiter: str) -> bool:
        """Whether a line of names has as many cells as the rows have."""
        heads = (split(line, delimiter) for line in lines[: len(lines) // 2][:20])
        widths = {len(row) for row in found[delimiter][:-1]}  # The last may be cut off.
        return any({len(row)} == widths and not any(map(cells.is_value, row)) for row in heads)

    for mark in ";|\t":
        mere_padding = mark == "\t" and share(",") > share(mark) and not inside(mark, ",")
        if share(mark) and not mere_padding:
            aligned = mark == "\t" and inside(BLANKS, mark) and share(BLANKS) > share(mark)
            return BLANKS if aligned and (fits(BLANKS) or not fits(mark)) else mark
    if share(",") and share("") == 1 and not _splits_like_header(lines, found[","]):
        return ""  # One column with decimal commas.
    # On a tie the simplest reading wins, so that a date with its time stays one cell.
    return (
        max((",", "", BLANKS), key=share)
        if share(",") == 0 or not inside(BLANKS, ",")
        else (BLANKS if share(BLANKS) == 1 > share(",") else ",")
    )


def _splits_like_header(lines: list[str], rows: list[list[str]]) -> bool:
    """For lines such as 1,5: whether they are two columns, by the header or by their regularity."""
    words = [line for line in lines[: len(lines) // 2 + 1] if not cells.is_value(line.strip())]
    if words:
        return "," in words[-1]
    return not any(len(row) == 1 or re.match(r"0\d", row[-1]) for row in rows)


def _mostly_values(column: list[str]) -> bool:
    filled = [cell for cell in column if not cells.is_missing(cell)]
    return bool(filled) and sum(map(cells.is_value, filled)) > 0.6 * len(filled)


def _is_data(row: list[str], valued: list[int], width: int) -> bool:
    if row[0] == "" and len(row) > 1 and row[1:] == [str(j) for j in range(len(row) - 1)]:
        return False  # The header that pandas gives to unnamed columns.
    filled = [row[j] for j in valued if j < len(row) and not cells.is_missing(row[j])]
    return 2 * len(row) > width and bool(filled) and all(map(cells.is_value, filled))


def _header(above: dict[int, list[str]], valued: list[int], width: int) -> tuple[int, list[str]]:
    """The last line of the header and its names, among the rows above the first clean one."""

    def could_be(row: list[str]) -> bool:
        return len(row) >= max(width - 1, 1) and 2 * sum(map(bool, row)) >= min(
            width + 1, 2 * len(valued)
        )

    full = [(i, row) for i, row in above.items() if could_be(row) and (width == 1 or len(row) > 1)]
    wordy = [(i, row) for i, row in full if not any(map(cells.is_value, row))]
    wordy = [(i, row) for i, row in wordy if not all(map(cells.is_missing, row))]
    if not wordy:
        full = [(i, row) for i, row in full if not all(map(cells.is_missing, row))]
        return full[-1] if full and not cells.is_value(full[-1][1][0]) else (-1, [])
    at, names = wordy[-1]
    if (
        len(wordy) > 1
        and width > 1
        and sum(bool(_UNIT.fullmatch(name)) for name in names) > len(names) / 2
    ):
        pairs = zip(wordy[-2][1], names + [""] * width, strict=False)
        names = [f"{name} ({unit.strip('[]()')})" if unit else name for name, unit in pairs]
    return at, _joined_units(names) if len(names) > width else names


def _joined_units(names: list[str]) -> list[str]:
    """Names split on blanks, with each unit in brackets put back beside its name."""
    joined: list[str] = []
    for name in names:
        if joined and re.fullmatch(r"[\[(].*[\])]", name):
            joined[-1] += f" {name}"
        else:
            joined.append(name)
    return joined


def _commented_header(lines: list[str], delimiter: str, width: int) -> list[str]:
    last = next((line for line in reversed(lines) if line.strip()), "")
    if not re.match(COMMENT, last):
        return []
    names = _joined_units(split(last.lstrip("#%/ \t"), delimiter))
    fits = len(names) == width and not any(map(cells.is_value, names))
    return names if fits and (width > 1 or " " not in names[0]) else []


def _with_clock(names: list[str], row: list[str]) -> list[str]:
    """Names for a row whose one date-time has been split at its blank."""
    for j in range(len(row) - 1):
        if cells.is_moment(row[j]) and cells.is_moment(row[j + 1]):
            return [*names[: j + 1], "clock", *names[j + 1 :]]
    return ["", *names]  # R leaves out the name of its column of row numbers.


def distinct(names: list[str]) -> list[str]:
    found: dict[str, None] = {}
    for j, name in enumerate(names, 1):
        name = name or f"column{j}"
        while name in found:
            name += f"_{j}"
        found[name] = None
    return list(found)
