"""Numbers and facts for people to read."""

import math
import re
from collections.abc import Iterable, Sequence
from itertools import pairwise


def with_error(value: float, std: float) -> str:
    """A value and its standard error, both to two digits of that error."""
    if not math.isfinite(value):
        return "-"
    if not 1e-13 * abs(value) < std < math.inf:
        return f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:.4g}"
    digits = 1 - math.floor(math.log10(std))
    return " ± ".join(f"{round(x, digits) + 0.0:,.{max(digits, 0)}f}" for x in (value, std))


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + ("" if number == 1 else "es" if noun.endswith("x") else "s")


def rounded(value: float, digits: int = 3) -> str:
    return f"{float(f'{value:.{digits}g}'):,.12g}"


def time_span(seconds: float) -> str:
    """In its two largest units."""
    if seconds < 59.5:
        return f"{rounded(seconds, 2)} s"
    units = pairwise([(86400, "d"), (3600, "h"), (60, "min"), (1, "s")])
    (large, name), (small, lesser) = next(pair for pair in units if seconds >= pair[0][0] - 0.5)
    whole, rest = divmod(round(seconds / small), large // small)
    return f"{whole:,} {name}" + f" {rest} {lesser}" * bool(rest)


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """A table's lines, with its first column to the left and the others to the right."""
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return ["  ".join([row[0].ljust(first), *map(str.rjust, row[1:], widths)]) for row in rows]


def printable(text: str) -> str:
    """Text from a file, without the control characters that a terminal would obey."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", "?", text)


def labelled(facts: Iterable[tuple[str, str]]) -> str:
    """A line for each fact, after its label."""
    return "\n".join(printable(f"{label:<11} {text}") for label, text in facts)
