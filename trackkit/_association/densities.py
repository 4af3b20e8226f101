"""Where detections of one kind occur, and with what sizes and scores."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from trackkit._base.types import Array

_MOST_POINTS, _FEWEST_NEIGHBOURS = 900, 6
_UNIFORM = 0.1  # The least share that may fall anywhere.
_BORROWED = 10.0  # Detections, from the whole scene, in the moments of a kind.


@dataclass(frozen=True, eq=False)
class Density:
    """Over the first two columns by nearest neighbours, and over any others a Gaussian."""

    tree: Any  # scipy's, or None.
    squares: Array  # For each point of the tree, the squared radius that holds `share` of them.
    share: float
    uniform: float  # The share that is spread evenly over the `area`.
    area: float
    mean: Array
    variance: Array

    @staticmethod
    def of(z: Array, area: float, finest: float, mean: Array, variance: Array) -> "Density":
        """From examples `z`. The map has no detail within `finest`, and the moments of the further
        columns lean on those given."""
        from scipy.spatial import cKDTree

        z = z[np.linspace(0, len(z) - 1, min(len(z), _MOST_POINTS)).astype(int)]
        count, off = len(z), z[:, 2:] - mean[2:]
        shift = off.sum(axis=0) / (count + _BORROWED)
        squares = ((off - shift) ** 2).sum(axis=0) + _BORROWED * variance[2:]
        # Where a column is constant, or always missing, it says nothing.
        varies = np.ptp(off, axis=0) > 0 if count else False
        moments = mean[2:] + shift, np.where(varies, squares / (count + _BORROWED), variance[2:])
        k = max(round(math.sqrt(count)), _FEWEST_NEIGHBOURS)
        if count < 2 * k:
            return Density(None, np.zeros(0), 0.0, 1.0, area, *moments)
        tree = cKDTree(z[:, :2])
        radii = tree.query(z[:, :2], [k + 1])[0][:, 0]
        uniform = max(_UNIFORM, k / count)
        return Density(tree, radii**2 + finest**2, (k - 1) / count, uniform, area, *moments)

    def log_at(self, z: Array) -> Array:
        density = np.full(len(z), self.uniform / self.area)
        if self.tree:
            distance, nearest = self.tree.query(z[:, :2])
            radius = self.squares[nearest] + distance**2
            # Far from every example, the fourth power keeps the total finite.
            fading = np.minimum(2 * self.squares[nearest] / radius, 1.0)
            density += (1 - self.uniform) * self.share * fading / (np.pi * radius)
        further = (z[:, 2:] - self.mean) ** 2 / self.variance + np.log(math.tau * self.variance)
        return np.asarray(np.log(density) - further.sum(axis=1) / 2)


@dataclass(frozen=True, eq=False)
class Scores:
    """The detector's scores of clutter and of targets, as histograms over bins of equal count."""

    edges: Array
    clutter: Array  # The logarithm of each bin's share, over that of an even share.
    targets: Array

    @staticmethod
    def of(score: Array, real: Array) -> "Scores":
        """`real` is the probability that each detection is a target's."""
        known = ~np.isnan(score)
        score, real, bins = score[known], real[known], min(int(math.sqrt(known.sum()) / 4), 8)
        edges = (
            np.unique(np.quantile(score, np.arange(1, bins) / bins)) if bins > 1 else np.zeros(0)
        )
        at = np.searchsorted(edges, score)
        counts = [np.bincount(at, weight, len(edges) + 1) + 1.0 for weight in (1 - real, real)]
        return Scores(edges, *(np.log(each / each.mean()) for each in counts))

    def log_at(self, score: Array) -> tuple[Array, Array]:
        at, known = np.searchsorted(self.edges, score), ~np.isnan(score)
        return self.clutter[at] * known, self.targets[at] * known
