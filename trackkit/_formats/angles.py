"""Columns that are angles, which wrap."""

import math
from collections.abc import Sequence

import numpy as np

from trackkit._base.types import Array
from trackkit._formats.names import parse_name, with_role

_TURN = 2 * math.pi


def period_of(name: str, unit: str, values: Array, asked: bool = False) -> float:
    """The period of a column that is named as an angle, or is `asked` to be one; else zero."""
    seen = values[:20_000][~np.isnan(values[:20_000])]
    steps, largest = np.abs(np.diff(seen)), np.abs(seen).max(initial=0)
    if not (
        asked or (with_role("angle", [name]) and unit in ("", "deg", "rad") and largest <= 360)
    ):
        return 0.0
    wraps_early = (
        largest <= _TURN + 1e-3 and len(steps) > 4 and steps.max() > 5 > 5 * np.median(steps)
    )
    if unit == "rad" or (not unit and wraps_early):
        return _TURN if asked or largest <= _TURN + 1e-3 else 0.0
    return 360.0


def periods_of(names: Sequence[str], z: Array) -> tuple[float, ...]:
    return tuple(period_of(n, parse_name(n)[1], v) for n, v in zip(names, z.T, strict=True))


class Unwinder:
    """Makes angles continuous, a batch at a time.

    Each angle goes to the turn that is nearest to the median of the three before it, so one outlier
    does not shift the rest by a whole turn.
    """

    def __init__(self) -> None:
        self._latest: dict[int, tuple[float, float, float]] = {}

    def unwind(self, values: Array, periods: Sequence[float]) -> Array:
        values = values.copy() if any(periods) else values
        for j in np.flatnonzero(periods).tolist():
            seen, period, angles = ~np.isnan(values[:, j]), periods[j], []
            for angle in values[seen, j].tolist():
                a, b, c = self._latest.get(j) or (angle,) * 3
                angles.append(angle + period * round((sorted((a, b, c))[1] - angle) / period))
                self._latest[j] = b, c, angles[-1]
            values[seen, j] = angles
        return values


def rewound(estimates: Array, given: Array, periods: Sequence[float]) -> Array:
    """The estimates wrapped into the range of the `given` angles: from zero, or about zero."""
    estimates = estimates.copy() if any(periods) else estimates
    for j in np.flatnonzero(periods).tolist():
        low = 0.0 if np.nanmax(given[:, j], initial=0) > periods[j] / 2 else -periods[j] / 2
        if (given[:, j] < low).any():  # They were continuous already.
            continue
        estimates[:, j] = (estimates[:, j] - low) % periods[j] + low
    return estimates
