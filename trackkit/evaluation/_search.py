"""A search over named parameters for the lowest score."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from trackkit._base.errors import TrackkitError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Setting = dict[str, Any]
# For each name, a tuple (low, high) to search or a list of values to try.
Ranges = Mapping[str, tuple[float, float] | list[Any]]

_POINTS, _ROUNDS = 7, 3


@dataclass(frozen=True)
class Tuning:
    """The `best` parameters, their `score` by the `criterion`, and every trial with its score."""

    best: Setting
    score: float
    criterion: str
    trials: tuple[tuple[Setting, float], ...] = field(repr=False)

    def plot(self) -> "Figure":
        from trackkit._plots.curves import plot_tuning

        return plot_tuning(self)


def search(
    scores: Callable[[list[Setting]], Iterable[float]], ranges: Ranges, criterion: str
) -> Tuning:
    """Try a grid along each parameter in turn, then again on finer grids about the best.

    A detector's score is a step function of its threshold, which would stop a smooth search.
    Positive ranges are searched on a logarithmic scale, and whole ends give whole values.
    """
    if not ranges:
        raise TrackkitError("name at least one parameter to vary")
    for name, span in ranges.items():
        if not span or (isinstance(span, tuple) and not -math.inf < span[0] < span[-1] < math.inf):
            raise TrackkitError(f"{name} needs a range from low to high, or a list; got {span!r}")
    grids = {name: _grid(span, None, 0) for name, span in ranges.items()}
    best = {name: grid[len(grid) // 2] for name, grid in grids.items()}
    trials: list[tuple[Setting, float]] = []
    for turn in range(_ROUNDS + (len(ranges) > 1)):
        for name, span in ranges.items():
            grid = _grid(span, best[name], max(turn - (len(ranges) > 1), 0))
            tried = [setting for setting, _ in trials]
            fresh = [setting for value in grid if (setting := best | {name: value}) not in tried]
            trials += zip(fresh, map(float, scores(fresh)), strict=True)
            best, score = min(trials, key=lambda trial: trial[1])
    return Tuning(best, score, criterion, tuple(trials))


def _grid(span: tuple[float, float] | list[Any], around: Any, zoom: int) -> list[Any]:
    if isinstance(span, list):
        return span
    scale, unscale = (np.log, np.exp) if span[0] > 0 else (np.asarray, np.asarray)
    low, high = scale(span[0]), scale(span[1])
    if zoom:
        reach = (high - low) / 2 / 3**zoom
        low, high = max(low, scale(around) - reach), min(high, scale(around) + reach)
    values = unscale(np.linspace(low, high, _POINTS))
    whole = all(isinstance(end, int) for end in span)
    return list(dict.fromkeys(round(v) if whole else float(f"{v:.4g}") for v in values.tolist()))
