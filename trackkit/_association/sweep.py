"""One sweep through the scans, which relinks each in the way that most raises the total value.

At a scan, every head has been filtered up to it and every tail back to it, so a link is judged by
all that comes before and after. Two assignments are solved: of heads to tails, which joins, splits
and swaps; and of single detections to the chains that pass by, which fills, drops and trades.

A sweep leaves each row filtered in its own direction, which is what a sweep the other way needs.
With nothing linked yet, a sweep is a plain forward tracker.

After Collins, "Multitarget Data Association with Higher-Order Motion Models", 2012.
"""

from typing import NamedTuple

import numpy as np

from trackkit._association.assignment import Graph, add_edge, has_edge, solve
from trackkit._association.chains import (
    Chains,
    extend,
    filter_rows,
    head_value,
    is_confirmed,
    joined_value,
    link_gain,
    lone_value,
    tail_value,
)
from trackkit._association.filter import AGILE, SWERVING, pooled
from trackkit._base.types import Array
from trackkit.kernels import inline, kernel

_COMPILES = "the association"
_NEAREST = 6  # The detections of one scan that a head considers.
# A tentative head that has considered so many in all goes on only as a target that stands still.
_TRIES = 8
_GATE = 16.0  # Their greatest squared distance, in the variances of the agile mode.


class Scans(NamedTuple):
    """Groups of detections that are assigned together. No link lies within one."""

    first: Array  # (scans + 1,)
    by_x: Array  # The detections of each scan in turn, sorted along the first axis,
    x: Array  # and their places on it.


class Room(NamedTuple):
    """Working space. Each head that a scan concerns gets a row of the graph."""

    heads: Array
    reach: Array  # (heads, 2, 6): on the first two axes, see `_note_reach`.
    tried: Array  # For each detection.
    head_of: Array  # For each row.
    row_of: Array  # For each head.
    found: Array  # The count of detections in each row's gate,
    near: Array  # and which they are.
    distances: Array
    graph: Graph

    @staticmethod
    def blank(count: int) -> "Room":
        heads, tried, head_of, row_of, found = np.zeros((5, count), np.int64)
        near, graph = np.zeros((count, _NEAREST + 1), np.int64), Graph.blank(count, 2 * _NEAREST)
        reach = np.zeros((count, 2, 6))
        return Room(
            heads, reach, tried, head_of, row_of, found, near, np.zeros(_NEAREST + 1), graph
        )


@kernel
def sweep(chains: Chains, scans: Scans, room: Room, way: int, margins: Array) -> None:
    """Relink. Or with `margins`, leave the links, and note how close each came to losing."""
    count, heads = len(scans.first) - 1, 0
    for k in range(count):
        scan = k if way > 0 else count - 1 - k
        first, stop = scans.first[scan], scans.first[scan + 1]
        rows = _gate(chains, scans, room, heads, first, stop)
        if len(margins):
            _note_margins(chains, room, rows, first, stop, margins)
        else:
            _assign_tails(chains, room, rows, first, stop)
            _assign_detections(chains, room, rows, first, stop)
        filter_rows(chains, first, stop, way)
        heads = _living(chains, room, heads, first, stop)


@inline
def _living(chains: Chains, room: Room, count: int, first: int, stop: int) -> int:
    """Keep the heads that could still go on, and add a scan's detections. Returns their count."""
    terms, after, kept = chains.terms, chains.links.after, 0
    for k in range(count):
        i = room.heads[k]
        patience = terms.patience[1 if is_confirmed(chains, i) else 0]
        waiting = after[i] >= 0 or abs(terms.clock[first] - terms.clock[i]) < patience
        if waiting and not first <= after[i] < stop:
            for item in range(6 if kept < k else 0):
                room.reach[kept, 0, item] = room.reach[k, 0, item]
                room.reach[kept, 1, item] = room.reach[k, 1, item]
            room.heads[kept], kept = i, kept + 1
    for j in range(first, stop):
        _note_reach(chains, j, room.reach, kept)
        room.heads[kept], room.tried[j], kept = j, 0, kept + 1
    return kept


@inline
def _gate(chains: Chains, scans: Scans, room: Room, heads: int, first: int, stop: int) -> int:
    """Give a row to each head that has a detection of the scan near it. Returns their count."""
    terms, near, rows = chains.terms, room.near, 0
    for k in range(heads):
        i = room.heads[k]
        dt = (terms.t[first] + terms.t[stop - 1]) / 2 - terms.t[i]
        x, vx, across_x = _reach(chains, room.reach, k, 0, dt)
        y, vy, across_y = _reach(chains, room.reach, k, 1, dt)
        half = np.sqrt(_GATE * across_x) + abs(vx) * (terms.t[stop - 1] - terms.t[first])
        at, found = _first_above(scans.x, first, stop, x + vx * dt - half), 0
        while at < stop and scans.x[at] < x + vx * dt + half:
            j, at = scans.by_x[at], at + 1
            lag = terms.t[j] - terms.t[i]
            distance = (terms.z[j, 0] - x - vx * lag) ** 2 / across_x
            distance += (terms.z[j, 1] - y - vy * lag) ** 2 / across_y
            if distance < _GATE and j != chains.links.after[i]:
                found = _insert(near, room.distances, rows, found, j, distance)
        room.tried[i] += found
        if room.tried[i] >= _TRIES and not is_confirmed(chains, i):
            for item in (1, 3, 4, 5):
                room.reach[k, 0, item] = room.reach[k, 1, item] = 0.0
        if first <= chains.links.after[i] < stop:
            near[rows, found], found = chains.links.after[i], found + 1
        if found:
            room.found[rows], room.head_of[rows], room.row_of[i] = found, i, rows
            rows += 1
    return rows


@inline
def _note_reach(chains: Chains, i: int, reach: Array, k: int) -> None:
    """A head's position and velocity, and a polynomial in time for its next plot's variance."""
    modes = chains.modes
    for a in range(2):
        p, v, pp, pv, vv = pooled(chains.states, i, a)
        reach[k, a, 0], reach[k, a, 1] = p, v
        reach[k, a, 2] = pp + chains.terms.R[i, a] * modes.noise[AGILE]
        reach[k, a, 3], reach[k, a, 4] = 2 * abs(pv) + modes.drift[AGILE, a], vv
        reach[k, a, 5] = modes.spread[AGILE, a]


@inline
def _reach(chains: Chains, reach: Array, k: int, a: int, dt: float) -> tuple[float, float, float]:
    span = abs(dt)
    rate = max(chains.modes.rate[AGILE], chains.modes.rate[SWERVING] / 3)
    swerve = reach[k, a, 5] * min(2 / 3 * rate * span, 1.0)
    variance = reach[k, a, 2] + span * (reach[k, a, 3] + span * (reach[k, a, 4] + swerve))
    return reach[k, a, 0], reach[k, a, 1], variance


@inline
def _first_above(x: Array, first: int, stop: int, bound: float) -> int:
    while first < stop:
        middle = (first + stop) // 2
        first, stop = (middle + 1, stop) if x[middle] < bound else (first, middle)
    return first


@inline
def _insert(near: Array, distances: Array, r: int, count: int, j: int, distance: float) -> int:
    """Keep the nearest few, in order."""
    k = count
    while k and distances[k - 1] > distance:
        near[r, k], distances[k], k = near[r, k - 1], distances[k - 1], k - 1
    near[r, k], distances[k] = j, distance
    return min(count + 1, _NEAREST)


@inline
def _assign_tails(chains: Chains, room: Room, rows: int, first: int, stop: int) -> None:
    graph, before, after = room.graph, chains.links.before, chains.links.after
    for r in range(rows):
        i = room.head_of[r]
        graph.degree[r] = 0
        for j in room.near[r, : room.found[r]]:
            add_edge(graph, r, j, link_gain(chains, i, j))
    for r in range(rows):
        later = after[room.head_of[r]]
        if later < 0 or first <= later < stop:
            continue
        # A head that skips this scan may keep its tail, or leave it to the head that it displaces.
        for k in range(-1, graph.degree[r]):
            j = graph.column[r, k] if k >= 0 else later
            other = before[j] if k < 0 or first <= j < stop else -1
            if other >= 0 and not has_edge(graph, room.row_of[other], later):
                add_edge(graph, room.row_of[other], later, link_gain(chains, other, later))
    solve(graph, rows)
    for r in range(rows):
        if after[room.head_of[r]] >= 0:
            before[after[room.head_of[r]]] = -1
    for r in range(rows):
        after[room.head_of[r]] = graph.chosen[r]
        if graph.chosen[r] >= 0:
            before[graph.chosen[r]] = room.head_of[r]


@inline
def _assign_detections(chains: Chains, room: Room, rows: int, first: int, stop: int) -> None:
    graph, before, after = room.graph, chains.links.before, chains.links.after
    for r in range(rows):
        i = room.head_of[r]
        tail = after[after[i]] if first <= after[i] < stop else after[i]
        without = _value_without(chains, i, tail)
        graph.degree[r] = 0
        for j in room.near[r, : room.found[r]]:
            gain = _value_with(chains, i, j, tail) - without - lone_value(chains.terms, j)
            if before[j] < 0:  # The chain that it begins would lose it.
                rest = tail_value(chains, after[j]) + lone_value(chains.terms, j)
                gain -= max(tail_value(chains, j) - rest, 0.0)
            add_edge(graph, r, j, gain)
    solve(graph, rows)
    for r in range(rows):
        if first <= after[room.head_of[r]] < stop:
            _unlink(before, after, after[room.head_of[r]])
    for r in range(rows):
        i, j = room.head_of[r], graph.chosen[r]
        if j >= 0:
            _unlink(before, after, j)
            before[j], after[j], after[i] = i, after[i], j
            if after[j] >= 0:
                before[after[j]] = j


@inline
def _value_without(chains: Chains, i: int, tail: int) -> float:
    return max(joined_value(chains, i, i, tail), head_value(chains, i) + tail_value(chains, tail))


@inline
def _value_with(chains: Chains, i: int, j: int, tail: int) -> float:
    spare = len(chains.terms.t) + 1
    extend(chains, i, j, spare)
    return joined_value(chains, spare, j, tail)


@inline
def _unlink(before: Array, after: Array, j: int) -> None:
    """Take a detection out of its chain, which closes up."""
    if before[j] >= 0:
        after[before[j]] = after[j]
    if after[j] >= 0:
        before[after[j]] = before[j]
    before[j] = after[j] = -1


@inline
def _note_margins(
    chains: Chains, room: Room, rows: int, first: int, stop: int, margins: Array
) -> None:
    """For each link, the least value lost by breaking it, or by swapping tails with another."""
    before, after = chains.links.before, chains.links.after
    for r in range(rows):
        i = room.head_of[r]
        own = link_gain(chains, i, after[i]) if after[i] >= 0 else 0.0
        for j in room.near[r, : room.found[r]]:
            other = before[j]
            if other == i:
                margins[j] = min(margins[j], own)
            elif after[j] >= 0 and not first <= other < stop:  # A lone rival changes no identity.
                loss = own - link_gain(chains, i, j)
                if other >= 0:
                    loss += link_gain(chains, other, j)
                    loss -= max(link_gain(chains, other, after[i]), 0.0) if after[i] >= 0 else 0.0
                    margins[j] = min(margins[j], loss)
                if after[i] >= 0:
                    margins[after[i]] = min(margins[after[i]], loss)
