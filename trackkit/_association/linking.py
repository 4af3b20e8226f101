"""A labelling of some detections under a model of their scene, and the steps that improve it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit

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
        return np.asarray(expit(self.score) * (self.length > 1))


class Linking:
    """Between its methods, the states are those of the filter that runs forwards."""

    def __init__(self, detections: Detections, model: SceneModel, labels: Array | None = None):
        self.detections, count = detections, len(detections)
        self.links = links_of(np.full(count, -1) if labels is None else labels)
        self.clock, self._scans = model.timing.clock(detections), model.timing.scans(detections)
        self.states, self._room = States.blank(count, detections.z.shape[1]), Room.blank(count)
        self.use(model)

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
            population.births_at(clock, z),
            population.endings_at(clock),
            population.gaps.edges,
            population.gaps.log_density + np.log1p(-population.ending),
            population.gaps.patience,
        )
        self._modes = model.dynamics.modes(model.timing.seconds)
        filter_all(self._chains(1), 1)

    def _chains(self, way: int) -> Chains:
        terms, links = self.terms, self.links
        if way < 0:
            terms = terms._replace(opening=terms.closing, closing=terms.opening)
            links = Links(links.after, links.before)
        return Chains(terms, self._modes, self.states, links)

    def improve(self) -> None:
        """Sweep backwards and forwards."""
        for way in (-1, 1):
            sweep(self._chains(way), self._scans, self._room, way, np.zeros(0))

    def doubts(self) -> Array:
        """The probability that the link to each detection is wrong, against its best rival."""
        filter_all(self._chains(-1), -1)
        sweep(
            self._chains(1), self._scans, self._room, 1, margins := np.full(len(self.clock), 99.0)
        )
        return np.asarray(expit(-margins))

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
