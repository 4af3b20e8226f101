"""How often clutter and targets appear, and how long a target goes unseen.

Misses are told by the distribution of the gap between a target's detections. It is learnt as a
histogram, so it also holds long occlusions, a radar's period, and ships that report at their own
rates.
"""

from dataclasses import dataclass

import numpy as np

from trackkit._association.densities import Density, Scores
from trackkit._association.timing import Timing
from trackkit._base.types import Array

_LONGEST = 120  # Revisits. No gap is longer.
_LEAST_PATIENCE = 2.5, 8.0  # In revisits, of a tentative chain and of a confirmed one.
_OWN_TIMES_PATIENCE = 30.0  # With no scans, where some targets may be heard far more seldom.
_FINE, _COARSE = 1.1, 1.35  # The ratio from one bin to the next, of seconds and of scans.


@dataclass(frozen=True, eq=False)
class Gaps:
    edges: Array  # The upper edge of each bin, on the clock.
    share: Array
    patience: Array

    @staticmethod
    def guessed(timing: Timing) -> "Gaps":
        edges = _edges(timing)
        return Gaps(edges, _falling(timing, 2), _least_patience(timing))

    @staticmethod
    def of(gaps: Array, tracks: float, timing: Timing, coast: float) -> "Gaps":
        """`coast` is how long an unseen target can be told from its neighbours."""
        from scipy.ndimage import gaussian_filter1d

        edges = _edges(timing)
        counts = np.bincount(np.searchsorted(edges[:-1], gaps), minlength=len(edges))
        # What is rare is spread to its neighbours. A track's end may be a long gap, unfound.
        rare = np.minimum(counts, 2.0) / 2
        width = np.log(2) / np.log(_COARSE if timing.scan else _FINE)
        counts = counts - rare + gaussian_filter1d(rare, width)
        counts[0] *= not timing.rotating  # No target is seen twice within half a turn.
        counts += (3 + tracks / 2) * _falling(timing, 1)
        longest = np.quantile(gaps, [0.97, max(1 - tracks / 10 / len(gaps), 0.5)]) * [1.2, 3]
        patience = np.max([longest, _least_patience(timing), np.array([0, coast])], axis=0)
        return Gaps(edges, counts / counts.sum(), np.minimum(patience, edges[-1]))

    def at_random(self, probability: float, timing: Timing) -> "Gaps":
        """The same bins, for a target that is detected at each revisit with this probability."""
        looks = np.r_[0, self.edges] / timing.revisit
        looks = np.floor(looks) if timing.scan else looks
        share = -np.diff(max(1 - probability, 1e-9) ** looks) + 1e-300
        return Gaps(self.edges, share / share.sum(), self.patience)

    @property
    def log_density(self) -> Array:
        return np.asarray(np.log(self.share / np.diff(self.edges, prepend=0)))

    def beyond(self, gap: Array) -> Array:
        """The probability of a longer gap."""
        left = np.maximum(1 - np.cumsum(self.share), 0)
        return np.asarray(np.interp(gap, np.r_[0, self.edges], np.r_[1, left]))


def _least_patience(timing: Timing) -> Array:
    return np.multiply(
        _LEAST_PATIENCE if timing.scan else [_OWN_TIMES_PATIENCE] * 2, timing.revisit
    )


def _edges(timing: Timing) -> Array:
    if timing.scan:
        whole = np.unique(np.round(_COARSE ** np.arange(np.log(_LONGEST) / np.log(_COARSE) + 1)))
        return np.r_[0, whole] + 0.5 if timing.rotating else whole
    powers = np.arange(np.log(0.1), np.log(_LONGEST), np.log(_FINE))
    return timing.revisit * np.exp(powers)


def _falling(timing: Timing, power: int) -> Array:
    """The shares of the bins under a long-tailed guess."""
    revisits = np.maximum(_edges(timing) / timing.revisit - 0.5 * timing.rotating, 1e-6)
    share = -np.diff((1 + np.r_[0, revisits]) ** -float(power))
    return np.asarray(share / share.sum())


@dataclass(frozen=True, eq=False)
class Population:
    """Rates are counts in one unit of the clock."""

    clutter: float
    births: float
    seen: float  # The rate of the targets' detections.
    ending: float  # The probability that a detection is its target's last.
    gaps: Gaps
    of_clutter: Density
    of_births: Density
    scores: Scores

    def births_at(self, clock: Array, z: Array) -> Array:
        """The log density of a first detection. Early on, the target may have been there before."""
        rate = self.births + self.seen * self.gaps.beyond(clock - clock[0])
        return np.asarray(np.log(rate) + self.of_births.log_at(z))

    def endings_at(self, clock: Array) -> Array:
        """The log probability of a last detection. Late on, the next may be still to come."""
        return np.log(self.ending + (1 - self.ending) * self.gaps.beyond(clock[-1] - clock))
