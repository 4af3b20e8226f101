"""The stretches of a plain channel in which its noise has one spread, found with no model.

Each sample less its neighbours cancels the signal. The squares of those residuals are cut into
stretches by their likelihood. Each is first limited by those around it, so that an outlier or a
jump is no change.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from trackkit._base.types import Array
from trackkit._sensors.partition import Cost, partition, sums_of
from trackkit._sensors.roughness import chord_residuals, spread

SHORTEST = 12  # Samples in a stretch.
_FEWEST = 40
_LEAST_RATIO = 1.35  # A long record shows slighter changes, which matter to nobody.
_LARGEST, _WILD = 3.2, 5.0  # In the local standard deviations: the limit, and an outlier.
_AROUND = 15
_ROUGHER = 1.7  # Offsets whose variance is so many times the differences' hold some signal.
_BLOCK = 6  # Squares that are summed to find how much they vary within a stretch.
_QUIETEST = 1e-3  # Of the mean size. A sensor that is stuck has no noise at all.


@dataclass(frozen=True, eq=False)
class Spreads:
    """`edges` begin with 0 and end with the count of samples. Each stretch has its `sigma`."""

    edges: list[int]
    sigma: Array
    cost: Cost

    def at_each(self) -> Array:
        return self.sigma.repeat(np.diff(self.edges))


def spreads_of(t: Array, y: Array, among: int = 1) -> Spreads | None:
    """None unless the values, of which none is missing, have white noise to speak of.

    `among` so many channels, a change needs more evidence.
    """
    if len(y) < _FEWEST or not (found := _white_residuals(t, y)):
        return None
    squares, least_dispersion = _squares(y, *found)
    total, price = sums_of(squares), 2 * math.log(among * len(y)) + 4

    def cut(dispersion: float) -> Spreads:
        def cost(a: Array, b: Array) -> Array:
            return np.asarray(2 * (b - a) * np.log(total(a, b) / (b - a) + 1e-300) / dispersion)

        edges = _distinct([0, *partition(cost, len(y), price, SHORTEST), len(y)], total)
        return Spreads(edges, np.sqrt([squares[a:b].mean() for a, b in pairwise(edges)]), cost)

    # Noise with long tails, or that comes in bursts, varies more than a Gaussian's does.
    spreads = cut(least_dispersion)
    relative = squares / spreads.at_each() ** 2
    blocks = relative[: len(y) // _BLOCK * _BLOCK].reshape(-1, _BLOCK).mean(axis=1)
    dispersion = _BLOCK * float(blocks.var())
    return cut(dispersion) if len(spreads.sigma) > 1 and dispersion > least_dispersion else spreads


def _white_residuals(t: Array, y: Array) -> tuple[Array, float] | None:
    """One for each sample; and for Gaussian noise, the relative variance of their summed squares.

    The differences of white noise change their sign more often than those of a random walk.
    """
    from scipy.ndimage import median_filter

    steps, rises = np.diff(t), np.diff(y)
    slopes = np.divide(rises, steps, out=np.zeros(len(steps)), where=steps > 0)
    first = (rises - median_filter(slopes, 31, mode="mirror") * steps) / math.sqrt(2)
    second = chord_residuals(t, y[:, None])[:, 0]
    curved = spread(second) < 0.8 * spread(first)
    residuals, alternating, dispersion = (second, 0.695, 3.9) if curved else (first, 0.58, 3.0)
    signs = np.sign(residuals[1:] * residuals[:-1])
    if np.count_nonzero(signs) < len(y) / 3 or np.mean(signs[signs != 0] < 0) < alternating:
        return None
    return np.pad(residuals, (1, int(curved)), mode="edge"), dispersion


def _squares(y: Array, residuals: Array, dispersion: float) -> tuple[Array, float]:
    """The limited squares of the residuals, and their relative variance."""
    from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d

    size = np.abs(residuals)
    local = np.pad(median_filter(size, 2 * _AROUND + 1, mode="mirror"), _AROUND, mode="edge")
    local = np.maximum(local[: len(y)], local[-len(y) :]) / 0.6745
    wild = size > _WILD * local
    size = np.where(wild, local, size)
    # Where the signal is straight, the offsets from a running mean say more: they are independent.
    offsets = (y - uniform_filter1d(y, _AROUND, mode="mirror")) / math.sqrt(1 - 1 / _AROUND)
    offsets = np.minimum(np.abs(offsets), _WILD * local)
    straight = (
        uniform_filter1d(
            offsets**2 - _ROUGHER * np.minimum(size, 2 * local) ** 2, _AROUND, mode="mirror"
        )
        < 0
    )
    straight &= ~maximum_filter1d(wild, _AROUND)
    size = np.minimum(np.where(straight, offsets, size), _LARGEST * local)
    return size**2 + (_QUIETEST * size.mean()) ** 2, float(np.where(straight, 2, dispersion).mean())


def _distinct(edges: list[int], total: Cost) -> list[int]:
    """Without the cuts between stretches that are nearly alike."""
    while len(edges) > 2:
        means = total(np.array(edges[:-1]), np.array(edges[1:])) / np.diff(edges)
        ratios = np.abs(np.diff(np.log(means + 1e-300))) / 2
        if ratios.min() > math.log(_LEAST_RATIO):
            break
        del edges[ratios.argmin() + 1]
    return edges
