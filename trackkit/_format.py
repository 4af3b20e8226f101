"""Numbers for people to read."""

import math


def with_error(value: float, std: float) -> str:
    """A value and its standard error, both to two digits of that error."""
    if not math.isfinite(value):
        return "-"
    if not 1e-13 * abs(value) < std < math.inf:
        return f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:.4g}"
    digits = 1 - math.floor(math.log10(std))
    return " ± ".join(f"{round(x, digits) + 0.0:,.{max(digits, 0)}f}" for x in (value, std))
