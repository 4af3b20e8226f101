"""A labelling of some detections under a model of their scene, and the steps that improve it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from trackkit._association.chains import Chains, Links, Terms, filter_all, links_of, number_chains
from trackkit._association.detections import Detections
from trackkit._association.dynamics import Dynamics
from trackkit._association.filter import States
from trackkit._association.population import Population
from trackkit._association.sweep import Room, sweep
from trackkit._association.timing import Timing
from trackkit._base.types import Array


@dataclass(frozen=True, eq=False)
class SceneModel:
    timing: Timing
    dynamics: Dynamics
    population: Population


class Found(NamedTuple):
    chain: Array  # The number of each detection's.
    score: Array  # Of each chain,
    length: Array  # and its count of detections.

    @property
    def real(self) -> Array:
        """The probability that each chain is a target's."""
        return np.asarray(_logistic(self.score) * (self.length > 1))


class Linking:
    """Between its methods, the states are those of the filter that runs forwards.

    A chain that goes on from detections which are no longer held has their score as its first
    detection's `head_start`.
    """

    def __init__(
        self,
        detections: Detections,
        model: SceneModel,
        labels: Array | None = None,
        head_start: Array | float = 0.0,
    ) -> None:
        self.detections, self._head_start, count = detections, head_start, len(detections)
        self.clock, self._scans = model.timing.clock(detections), model.timing.scans(detections)
        self.scan = np.arange(len(self._scans.first) - 1).repeat(np.diff(self._scans.first))
        self.links = self._links_of(np.full(count, -1) if labels is None else labels)
        self.states, self._room = States.blank(count, detections.z.shape[1]), Room.blank(count)
        self.use(model)

    def _links_of(self, labels: Array) -> Links:
        """Where a scan has a label twice, only its first detection is in the chain."""
        before = links_of(labels).before
        return links_of(np.where((before >= 0) & (self.scan[before] == self.scan), -1, labels))

    def relabel(self, labels: Array) -> None:
        self.links = self._links_of(labels)
        filter_all(self._chains(1), 1)

    def use(self, model: SceneModel) -> None:
        """Take another model with the same timing."""
        self.model, population, clock = model, model.population, self.clock
        z, R = model.dynamics.measured(self.detections)
        as_clutter, self._as_target = population.scores.log_at(self.detections.score)
        clutter = np.log(population.clutter) + population.of_clutter.log_at(z)
        self.terms = Terms(
            self.detections.t.copy(),
            clock.copy(),
            z,
            R,
            clutter + as_clutter - self._as_target,
            population.births_at(clock, z) + self._head_start,
            population.endings_at(clock),
            np.zeros(len(clock)),
            population.gaps.edges,
            population.gaps.log_density + np.log1p(-population.ending),
            population.gaps.patience,
        )
        self._modes = model.dynamics.modes(model.timing.seconds)
        filter_all(self._chains(1), 1)

    def _chains(self, way: int) -> Chains:
        terms, links = self.terms, self.links
        if way < 0:
            births, ends = terms.opening, terms.closing
            terms = terms._replace(opening=ends, closing=births, to_birth=births - ends)
            links = Links(links.after, links.before)
        return Chains(terms, self._modes, self.states, links)

    def improve(self) -> None:
        """Sweep backwards and forwards."""
        for way in (-1, 1):
            sweep(self._chains(way), self._scans, self._room, way, np.zeros(0))

    def doubts(self) -> Array:
        """The probability that the link to each detection is wrong, against its best rival."""
        filter_all(self._chains(-1), -1)
        margins = np.full(len(self.clock), np.inf)
        sweep(self._chains(1), self._scans, self._room, 1, margins)
        return _logistic(-margins)

    def found(self) -> Found:
        number_chains(self.links.before, chain := np.empty(len(self.clock), np.int64))
        last = np.flatnonzero(self.links.after < 0)
        score = np.empty(len(last))
        score[chain[last]] = self.states.score[last] + self.terms.closing[last]
        return Found(chain, score, np.bincount(chain))

    def log_likelihood(self) -> float:
        """Of the detections with this labelling, which is comparable from one model to another."""
        population, span = self.model.population, np.ptp(self.clock) + self.model.timing.revisit
        mean_gap = population.gaps.share @ population.gaps.edges
        expected = (population.clutter + population.births) * span + population.seen * mean_gap
        as_clutter = (self.terms.clutter + self._as_target).sum()
        return float(as_clutter + np.logaddexp(0, self.found().score).sum() - expected)


def _logistic(log_odds: Array) -> Array:
    return np.asarray(np.exp(-np.logaddexp(0, -log_odds)))
