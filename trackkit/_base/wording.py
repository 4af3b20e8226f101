"""Numbers and facts for people to read."""

import math
import re
from collections.abc import Iterable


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


def printable(text: str) -> str:
    """Text from a file, without the control characters that a terminal would obey."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", "?", text)


def labelled(facts: Iterable[tuple[str, str]]) -> str:
    """A line for each fact, after its label."""
    return "\n".join(printable(f"{label:<11} {text}") for label, text in facts)
