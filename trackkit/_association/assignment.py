"""The matching of greatest total gain in a sparse bipartite graph, by shortest augmenting paths.

scipy has this, but cannot be called from a compiled loop that solves one for every scan. A path
visits only the cluster that its row is in, and any row or column may stay unmatched.

Jonker and Volgenant, "A Shortest Augmenting Path Algorithm for Dense and Sparse Linear Assignment
Problems", 1987.
"""

from typing import NamedTuple

import numpy as np

from trackkit._base.types import Array
from trackkit.kernels import inline

_LONGEST_SEARCH = 256  # Columns. Past so many, a dense cluster costs accuracy instead of time.


class Graph(NamedTuple):
    degree: Array  # (rows,): the count of each row's edges,
    column: Array  # (rows, width): their columns,
    gain: Array  # and their gains.
    chosen: Array  # (rows,): the column that each row is given, or −1.
    owner: Array  # (columns,): the row that each column is given.
    price: Array  # (columns,): the dual variables.
    distance: Array  # (columns,): in the present search, or infinity,
    via: Array  # with the row from which each was reached.
    reached: Array

    @staticmethod
    def blank(size: int, width: int) -> "Graph":
        def whole(*shape: int) -> Array:
            return np.zeros(shape, np.int32)

        edges = whole(size), whole(size, width), np.zeros((size, width))
        columns = whole(size) - 1, np.zeros(size), np.full(size, np.inf), whole(size)
        return Graph(*edges, whole(size), *columns, whole(size))


@inline
def has_edge(graph: Graph, r: int, c: int) -> bool:
    found = False
    for k in range(graph.degree[r]):
        found |= graph.column[r, k] == c
    return found


@inline
def add_edge(graph: Graph, r: int, c: int, gain: float) -> None:
    k = graph.degree[r]
    if gain > 0 and k < graph.column.shape[1]:
        graph.column[r, k], graph.gain[r, k], graph.degree[r] = c, gain, k + 1


@inline
def solve(graph: Graph, rows: int) -> None:
    """Fill `chosen` for the first `rows`."""
    for r in range(rows):
        graph.chosen[r] = -1
        _augment(graph, r)
    for r in range(rows):
        for k in range(graph.degree[r]):
            graph.owner[graph.column[r, k]], graph.price[graph.column[r, k]] = -1, 0.0


@inline
def _augment(graph: Graph, first: int) -> None:
    """Dijkstra's search from a new row, to a free column or to a row that gives up its own."""
    distance, reached, price = graph.distance, graph.reached, graph.price
    r, so_far, done, count = first, 0.0, 0, 0
    best, loser, free = 0.0, first, -1
    while done < _LONGEST_SEARCH:
        for k in range(graph.degree[r]):
            c = graph.column[r, k]
            further = so_far + price[c] - graph.gain[r, k]
            if distance[c] == np.inf:
                reached[count], count = c, count + 1
            # A column that is settled keeps its path, even against a rounding error.
            elif further >= distance[c] or (done and distance[c] <= distance[reached[done - 1]]):
                continue
            distance[c], graph.via[c] = further, r
        if done == count:
            break
        for k in range(done + 1, count):
            if distance[reached[k]] < distance[reached[done]]:
                reached[done], reached[k] = reached[k], reached[done]
        c = reached[done]
        if distance[c] >= best:
            break
        if graph.owner[c] < 0:
            best, free = distance[c], c
            break
        r, done = graph.owner[c], done + 1
        for k in range(graph.degree[r]):
            if graph.column[r, k] == c:
                so_far = distance[c] + graph.gain[r, k] - price[c]
        if so_far < best:
            best, loser = so_far, r
    for k in range(count):
        price[reached[k]] += max(best - distance[reached[k]], 0.0) if k < done else 0.0
        distance[reached[k]] = np.inf
    if free < 0:
        free, graph.chosen[loser] = graph.chosen[loser], -1
    while free >= 0:
        r = graph.via[free]
        graph.owner[free] = r
        free, graph.chosen[r] = graph.chosen[r], free
