"""The noise of each sample of a plain channel, as hindsight sees it."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from trackkit._base.numerics import filled_forward
from trackkit._base.samples import Samples
from trackkit._base.types import Array
from trackkit._sensors.laws import NoiseLaw
from trackkit._sensors.partition import partition, sums_of
from trackkit._sensors.spread import Spreads, spreads_of

_POOLED = 5.0  # Counts. With so many expected, a sum is nearly Gaussian.
_BESIDE_A_JUMP = 3  # Samples.
_AT_A_CROSSING = 0.1  # The share of the rounding's variance that is allowed for slight noise.


@dataclass(frozen=True, eq=False)
class ChannelNoise:
    """The samples as a Gaussian estimator is to take them, with any `std` in their reports."""

    samples: Samples
    spreads: Spreads | None = None  # Of the samples that have a value.


def noise_in(samples: Samples, law: NoiseLaw, among: int) -> ChannelNoise:
    """Of one channel `among` so many."""
    seen = ~np.isnan(samples.z[:, 0])
    if samples.reports.std is not None or seen.sum() < 2:
        return ChannelNoise(samples)
    y, spreads = samples.z[seen, 0], None
    if law.dispersion:
        y, std = _of_counts(y, law.dispersion)
    elif law.run:
        y, std = _of_stairs(y, law.step)
    elif (
        law.changes
        and (spreads := spreads_of(samples.seconds[seen], y, among))
        and spreads.edges[2:]
    ):
        std = spreads.at_each()
    else:
        return ChannelNoise(samples, spreads)
    z, stds = np.full((2, len(seen), 1), np.nan)
    z[seen, 0], stds[seen, 0] = y, std
    reports = replace(samples.reports, std=filled_forward(stds, std[:1]))
    return ChannelNoise(replace(samples, z=z, reports=reports), spreads)


def _of_counts(y: Array, dispersion: float) -> tuple[Array, Array]:
    """The noise is that of the rate in each stretch where a Poisson likelihood finds it steady.

    Low counts are far from Gaussian. So each is replaced by the mean of a group of them, which
    says as much of the rate.
    """
    total = sums_of(y.clip(min=0))

    def cost(a: Array, b: Array) -> Array:
        return np.asarray(-2 * total(a, b) * np.log(total(a, b) / (b - a) + 1e-300) / dispersion)

    edges = [0, *partition(cost, len(y), 2.5 * math.log(len(y)) + 2, 2), len(y)]
    rates = [(float(total(a, b)) + 0.5) / (b - a) for a, b in pairwise(edges)]
    starts = (
        np.concatenate(
            [
                np.linspace(
                    a, b, int(np.clip((b - a) * rate / dispersion / _POOLED, 1, b - a)) + 1
                )[:-1]
                for (a, b), rate in zip(pairwise(edges), rates, strict=True)
            ]
        )
        .round()
        .astype(int)
    )
    sizes = np.diff(starts, append=len(y))
    pooled = (np.add.reduceat(y, starts) / sizes).repeat(sizes)
    return pooled, np.sqrt(dispersion * np.repeat(rates, np.diff(edges)))


def _of_stairs(y: Array, step: float) -> tuple[Array, Array]:
    """A run of equal values shares one rounding error, so it weighs as one sample does.

    Where the value moves by one step, the truth is known better: it lies between the two.
    """
    from scipy.ndimage import maximum_filter1d, median_filter

    path = median_filter(y, 5, mode="nearest")
    moves = np.diff(path, prepend=path[0]) / step
    runs = np.diff(np.flatnonzero(np.r_[True, moves[1:] != 0]), append=len(y))
    runs, crossing = runs.repeat(runs), np.abs(np.abs(moves) - 1) < 0.5
    jumps = maximum_filter1d(np.abs(moves), 2 * _BESIDE_A_JUMP) > 1.5
    variance = np.where(crossing, _AT_A_CROSSING + 1 / runs**2, np.where(jumps, 1, runs))
    return np.where(crossing, path - moves * step / 2, y), step * np.sqrt(variance / 12)
