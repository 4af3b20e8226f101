"""Numbers as people and spreadsheets spell them."""

import re
from unicodedata import normalize

import polars as pl

from trackkit._base.errors import TrackkitError

MISSING = frozenset(
    ["", "-", "--", "?", ".", "na", "n/a", "n.a.", "nan", "-nan", "nat", "null", "none", "nil",
     "<na>", "\\n", "missing", "#n/a", "#na", "#div/0!", "#value!", "#num!", "#ref!", "#nv",
     "inf", "-inf", "+inf", "infinity", "-infinity", "—", "–"]
)  # fmt: skip

_GROUPING = "[ \u00a0\u202f\u2009'’]"
_NUMBER = re.compile(
    rf"[+\-−]?(?:(?:\d{{1,3}}(?:(?:{_GROUPING}|[.,])\d{{3}})+|\d+)(?:[.,]\d*)?|[.,]\d+)"
    r"(?:[eEdD][+-]?\d+)?",
    re.ASCII,
)
_ANGLE = (
    r"^(?P<before>[NSEW-])?\s*(?P<d>\d+(?:\.\d+)?)\s*[°º]?\s*(?:(?P<m>\d+(?:\.\d+)?)\s*['′]\s*)?"
    r"(?:(?P<s>\d+(?:\.\d+)?)\s*(?:\"|″|′′|'')\s*)?(?P<after>[NSEW])?$"
)
_MOMENT = re.compile(
    r"(?:[A-Za-z]{3,9},? )?(?:\d{1,4}[-/.]\d{1,2}(?:[-/.]\d{1,4})?|\d{8}T\d{4}|\d+:\d\d"
    r"|\d{1,2}[-/. ]+[A-Za-z]{3,9}[-/., ]+\d{2}|[A-Za-z]{3,9}\.? \d{1,2}(?:st|nd|rd|th)?,? \d{2})"
    r"(?:[-+:./\dTZ ]|,(?=\d+(?:Z|[+-][\d:]+)$)|, |[AP]M|UTC|GMT)*",
    re.IGNORECASE,
)


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell if cell.isascii() else normalize("NFKC", cell)) is not None


def is_moment(cell: str) -> bool:
    if is_number(cell) or not _MOMENT.fullmatch(cell):
        return False
    # After a date in figures, a bare number is another cell, unless it is a zone.
    first, *rest = cell.split()
    bare = (is_number(word) and not re.fullmatch(r"[+-]\d{4}", word) for word in rest)
    return not (re.match(r"\d+[-/.:]\d", first) and any(bare))


def is_value(cell: str) -> bool:
    """Whether a trimmed cell is a number, a time or an angle, rather than a word."""
    angle = re.search("[°º]|[NSEW]$", cell) and re.fullmatch(_ANGLE, cell)
    return is_number(cell) or is_moment(cell) or bool(angle)


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def decimal_mark(cells: list[str]) -> str | None:
    """The decimal mark that these cells prove, if any do."""
    numbers = [cell for cell in cells if is_number(cell)]
    for mark in ",.":
        grouped = re.compile(rf"[+\-−]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+")
        last = (cell for cell in numbers if re.search(rf"[{mark}][^.,]*$", cell))
        if any(cell.count(mark) == 1 and not grouped.fullmatch(cell) for cell in last):
            return mark
    others = (other for mark, other in (",.", ".,") if any(c.count(mark) > 1 for c in numbers))
    return next(others, None)


def to_numbers(column: pl.Series, decimal: str | None) -> pl.Series:
    """Floats, with null for what is missing or not a number."""
    if column.dtype != pl.String:
        numbers = column.cast(pl.Float64, strict=False)
    else:
        numbers = column.cast(pl.Float64, strict=False)
        if decimal == "," or numbers.null_count() > column.null_count():
            numbers = _spelled(
                column.str.replace("º", "°").str.normalize("NFKC").str.strip_chars(), decimal
            )
    return pl.select(pl.when(numbers.is_finite()).then(numbers)).to_series()


def _spelled(text: pl.Series, decimal: str | None) -> pl.Series:
    commas = text.filter(text.str.contains(r"^[^a-zA-Z]*\d,\d"))
    if len(commas) and decimal != ",":  # A comma in this column may settle what the head did not.
        decimal = decimal or decimal_mark(commas.head(1000).to_list())
        if decimal is None:
            raise TrackkitError(
                f"{commas[0]!r} in column {text.name!r} could be a fraction or thousands; "
                "say which with --decimal , or --decimal ."
            )
    if decimal == ",":
        dotted = text.filter(text.str.contains(".", literal=True))
        if dotted.str.contains(r"^[+\-−]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?$").all():
            text = text.str.replace_all(".", "", literal=True)
        text = text.str.replace_all(",", ".", literal=True)
    else:
        text = text.str.replace_all(r",(\d{3})\b", "$1")
    plain = text.str.replace("−", "-").str.replace_all(rf"{_GROUPING}(\d{{3}})\b", "$1")
    numbers = plain.str.replace(r"(\d)[dD]([+-]?\d)", "${1}e$2").cast(pl.Float64, strict=False)
    if not text.str.contains("[°º]|^[NSEW]|[NSEW]$").any():
        return numbers
    d, m, s = (pl.col(part).cast(pl.Float64, strict=False) for part in "dms")
    negative = pl.coalesce("after", "before").is_in(["S", "W", "-"]).fill_null(False)
    degrees = (d + m.fill_null(0) / 60 + s.fill_null(0) / 3600) * (1 - 2 * negative.cast(pl.Int8))
    return numbers.fill_null(
        text.str.extract_groups(_ANGLE).struct.unnest().select(degrees).to_series()
    )
