"""The score of a chain of detections, and what is gained by joining two.

Against "all is clutter", a chain's log-likelihood ratio S is the sum of the log densities of its
birth, of each gap, of each detection given those before, and of its end, less the log density of
clutter at each detection. Its value is ln(1 + e^S), since it may yet be clutter. So a tentative
chain is worth little, and yields its detections to a confirmed one.

All here serves both directions of time. A *head* is a chain up to a detection that a sweep has
passed, and a *tail* is one from a detection that it has yet to reach.
"""

import math
from typing import NamedTuple

import numpy as np

from trackkit._association.filter import Modes, States, begin, meet, predict, update
from trackkit._base.types import Array
from trackkit.kernels import inline, kernel

_COMPILES = "the association"


class Terms(NamedTuple):
    """The detections in time order, with their terms of the score. Densities are logarithms."""

    t: Array
    clock: Array  # In scans if there are any, and else in seconds.
    z: Array
    R: Array  # (N, axes): variances.
    clutter: Array
    opening: Array  # The density of a chain's beginning there, in the sweep's direction,
    closing: Array  # and of its stopping there.
    # Added to a head's score, it gives that with a birth and no end, whichever way the sweep runs.
    to_birth: Array
    gaps: Array  # The upper edges of the bins of gaps, on the clock,
    gap_density: Array  # and the density of each.
    patience: Array  # The longest gap of a tentative chain, and of a confirmed one.


class Links(NamedTuple):
    """Each detection's neighbours in its chain, in the sweep's direction, or −1."""

    before: Array
    after: Array


class Chains(NamedTuple):
    terms: Terms
    modes: Modes
    states: States
    links: Links


@inline
def value(score: float) -> float:
    return score if score > 30 else math.log1p(math.exp(score))


@inline
def head_value(chains: Chains, i: int) -> float:
    return value(chains.states.score[i] + chains.terms.closing[i])


@inline
def is_confirmed(chains: Chains, i: int) -> bool:
    return bool(chains.states.score[i] + chains.terms.to_birth[i] > 0)


@inline
def tail_value(chains: Chains, j: int) -> float:
    return value(chains.states.score[j] + chains.terms.opening[j]) if j >= 0 else 0.0


@inline
def lone_value(terms: Terms, j: int) -> float:
    return value(terms.opening[j] + terms.closing[j] - terms.clutter[j])


@inline
def _across_gap(chains: Chains, row: int, i: int, j: int) -> float:
    """Predict from `row`, whose last detection is i, to j. Returns the score with that gap's."""
    terms, spare = chains.terms, len(chains.terms.t)
    predict(chains.modes, chains.states, row, terms.t[j] - terms.t[i], spare)
    gap, k = abs(terms.clock[j] - terms.clock[i]), 0
    while k < len(terms.gaps) - 1 and gap > terms.gaps[k]:
        k += 1
    return chains.states.score[row] + terms.gap_density[k]


@inline
def joined_value(chains: Chains, row: int, i: int, j: int) -> float:
    """Of the head in `row`, whose last detection is i, followed by the tail j if there is one."""
    if j < 0:
        return value(chains.states.score[row] + chains.terms.closing[i])
    score = _across_gap(chains, row, i, j) + chains.states.score[j]
    return value(score + meet(chains.modes, chains.states, len(chains.terms.t), j))


@inline
def link_gain(chains: Chains, i: int, j: int) -> float:
    return joined_value(chains, i, i, j) - head_value(chains, i) - tail_value(chains, j)


@inline
def extend(chains: Chains, i: int, j: int, out: int) -> None:
    """Put the head i with the detection j in row `out`."""
    terms, states = chains.terms, chains.states
    score = _across_gap(chains, i, i, j) - terms.clutter[j]
    states.score[out] = score + update(chains.modes, states, len(terms.t), terms.z, terms.R, j, out)


@inline
def filter_rows(chains: Chains, first: int, stop: int, way: int) -> None:
    """Turn these detections' rows from tails into heads. `way` is 1, or −1 in reversed time."""
    terms = chains.terms
    for k in range(first, stop):
        j = k if way > 0 else first + stop - 1 - k
        if chains.links.before[j] >= 0:
            extend(chains, chains.links.before[j], j, j)
        else:
            begin(chains.modes, chains.states, terms.z, terms.R, j)
            chains.states.score[j] = terms.opening[j] - terms.clutter[j]


@kernel
def filter_all(chains: Chains, way: int) -> None:
    filter_rows(chains, 0, len(chains.terms.t), way)


@kernel
def number_chains(before: Array, out: Array) -> None:
    """In the order of their first detections."""
    count = 0
    for j in range(len(before)):
        out[j] = out[before[j]] if before[j] >= 0 else count
        count += before[j] < 0


def links_of(labels: Array) -> Links:
    """For detections in time order. Those labelled −1 stay alone."""
    order = np.argsort(labels, kind="stable")
    same = (np.diff(labels[order]) == 0) & (labels[order[1:]] >= 0)
    earlier, later = order[:-1][same], order[1:][same]
    links = Links(*np.full((2, len(labels)), -1))
    links.before[later], links.after[earlier] = earlier, later
    return links
