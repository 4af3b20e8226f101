"""Cutting a series where its distribution changes, by seeded binary segmentation.

The best cut is found in each of a fixed set of intervals of every length. The best of all is
taken, the intervals that hold it are dropped, and so on. So time grows as N log N.

S. Kovács, H. Li, P. Bühlmann and A. Munk, "Seeded Binary Segmentation", 2023.
"""

from bisect import bisect_right, insort
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from trackkit._base.types import Array

Cost = Callable[[Any, Any], Array]  # −2 log L of the rows from a to b, for arrays of both.

_TRIED = 32  # Cuts in each interval. The one that is taken is then placed exactly.


def partition(
    cost: Cost, count: int, price: float, shortest: int, given: Sequence[int] = ()
) -> list[int]:
    """The cuts that each lower the cost by more than the `price`, beside those `given`."""
    edges, found = [0, *given, count], []
    for a, b in _promising(cost, count, price, shortest):
        if edges[bisect_right(edges, a)] >= b:
            found.append(_best_cut(cost, a, b, shortest)[0])
            insort(edges, found[-1])
    return sorted(_settled(cost, edges, set(found), price, shortest))


def gains(cost: Cost, a: int, b: int, shortest: int) -> tuple[Array, Array]:
    """The cuts that the rows from `a` to `b` allow, and by how much each lowers the cost."""
    cuts = np.arange(a + shortest, b - shortest + 1)
    return cuts, cost(a, b) - cost(a, cuts) - cost(cuts, b)


def _best_cut(cost: Cost, a: int, b: int, shortest: int) -> tuple[int, float]:
    """The median of the cut's posterior, which errs less than its mode; and the greatest gain."""
    cuts, gain = gains(cost, a, b, shortest)
    if not len(cuts):
        return a, 0.0
    chances = np.exp((gain - gain.max()) / 2).cumsum()
    return int(cuts[np.searchsorted(chances, chances[-1] / 2)]), float(gain.max())


def _promising(cost: Cost, count: int, price: float, shortest: int) -> list[list[int]]:
    """The intervals that have a cut worth its price, the best first."""
    found, length = [np.zeros((0, 3))], count
    while length >= 2 * shortest:
        a = np.linspace(0, count - length, 2 * -(-count // length) - 1).astype(int)[:, None]
        cuts = a + np.unique(np.linspace(shortest, length - shortest, _TRIED).astype(int))
        gain = (cost(a, a + length) - cost(a, cuts) - cost(cuts, a + length)).max(axis=1)
        found.append(np.c_[gain, a, a + length][gain > price])
        length = int(length * 0.6)
    table = np.concatenate(found)
    return list(table[np.argsort(-table[:, 0], kind="stable"), 1:].astype(int).tolist())


def _settled(cost: Cost, edges: list[int], free: set[int], price: float, shortest: int) -> set[int]:
    """Place each `free` edge anew between its neighbours, and drop those that no longer pay."""
    for _ in range(3):
        before, i = set(free), 1
        while i < len(edges) - 1:
            if edges[i] in free:
                free.remove(edges[i])
                cut, gain = _best_cut(cost, edges[i - 1], edges[i + 1], shortest)
                if gain <= price:
                    del edges[i]
                    continue
                edges[i] = cut
                free.add(cut)
            i += 1
        if free == before:
            break
    return free


def sums_of(values: Array) -> Cost:
    """The function that sums the values from a to b."""
    sums = np.r_[0.0, np.cumsum(values)]
    return lambda a, b: np.asarray(sums[b] - sums[a])
