"""What a segmenter provides, and the searches that it gets for free."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from trackkit._base.errors import PluginError
from trackkit._base.types import Array
from trackkit._plugins.errors import describe
from trackkit._segmenting.polyline import best_ordinates, interpolate


class Knots(NamedTuple):
    """The samples at which a polyline bends, the first and last among them, and its ordinates."""

    samples: Array
    ordinates: Array

    def error(self, t: Array, y: Array) -> Array:
        """The record minus this polyline."""
        return y - interpolate(t, t[self.samples], self.ordinates)


@dataclass(kw_only=True)
class Segmenter:
    """Fits a polyline. A subclass is a dataclass of its options, and implements `split`.

    Its methods get increasing times `t` (N,) and values `y` (N,) without NaN, with N of at least
    3. `y` is (N, m) for a segmenter that is `multichannel`. The other methods search for a
    threshold, and may be replaced by something more direct.
    """

    multichannel: ClassVar[bool] = False
    # If the peak error is never above some multiple of the threshold, that multiple.
    peak_bound: ClassVar[float | None] = None

    def split(self, t: Array, y: Array, threshold: float) -> Knots:
        """The knots for a raw threshold. A larger one should give fewer."""
        raise NotImplementedError("a segmenter must implement split")

    @staticmethod
    def least_squares(t: Array, y: Array, samples: Array) -> Knots:
        """Knots at these samples, with the ordinates that leave the least squared error."""
        return Knots(samples, best_ordinates(t, y, samples))

    @staticmethod
    def knot_price(samples: int, channels: int) -> float:
        """Twice the nats that a knot takes: ln N for its time, and half that for each ordinate."""
        return (2 + channels) * math.log(samples)

    @staticmethod
    def mended(t: Array, y: Array, knots: Knots, tolerance: float) -> Knots:
        """The polyline made to pass through enough samples to keep within `tolerance` of all."""
        while np.abs(knots.error(t, y)).max() > tolerance:
            knots = _with_worst_samples(t, y, knots, tolerance, len(t))
        return knots

    def to_count(self, t: Array, y: Array, count: int) -> Knots:
        """Exactly `count` knots. Where no threshold gives so many, a few are added or dropped."""
        fine, coarse = _bracket(self, t, y, lambda knots: len(knots.samples) - count)
        knots = coarse or fine
        assert knots
        while (spare := len(knots.samples) - count) > 0:
            knots = _thinned(t, knots, spare)
        while (lacking := count - len(knots.samples)) > 0:
            knots = _with_worst_samples(t, y, knots, -1.0, lacking)
        return knots

    def to_tolerance(self, t: Array, y: Array, tolerance: float) -> Knots:
        """Few knots, with no sample further than `tolerance` from the polyline."""
        if self.peak_bound:
            return checked(self.split(t, y, tolerance / self.peak_bound), y)
        fine, coarse = _bracket(self, t, y, lambda k: tolerance - np.abs(k.error(t, y)).max())
        knots = fine or coarse
        assert knots
        return self.mended(t, y, knots, tolerance)

    def to_noise(self, t: Array, y: Array, sigma: Array) -> Knots:
        """The knots that describe the record most briefly, given each channel's noise."""

        def length(knots: Knots) -> float:
            # The knots are judged apart from their ordinates, which in most methods are noisy.
            misfit = np.sum((self.least_squares(t, y, knots.samples).error(t, y) / sigma) ** 2)
            return float(misfit + len(knots.samples) * self.knot_price(len(t), len(sigma)))

        best = self.least_squares(t, y, np.array([0, len(t) - 1]))
        shortest, threshold = length(best), min(sigma.min(), sigma.min() ** 2) / 4
        for _ in range(400):
            knots = checked(self.split(t, y, threshold), y)
            if (found := length(knots)) < shortest:
                best, shortest = knots, found
            if len(knots.samples) == 2 or threshold > _largest(y):
                break
            threshold *= 4 if len(knots.samples) > len(t) / 2 else 1.4
        return best


def checked(knots: object, y: Array) -> Knots:
    if not isinstance(knots, Knots):
        raise PluginError(f"returned {describe(knots)}, not Knots")
    samples, ordinates = np.asarray(knots.samples), np.asarray(knots.ordinates, dtype=float)
    indices = samples.ndim == 1 and samples.dtype.kind in "iu" and len(samples) > 1
    if not (
        indices and samples[0] == 0 and samples[-1] == len(y) - 1 and (np.diff(samples) > 0).all()
    ):
        raise PluginError("returned knots that do not rise from the first sample to the last")
    if ordinates.shape != y[samples].shape or not np.isfinite(ordinates).all():
        raise PluginError(f"returned ordinates that are not finite, or not {y[samples].shape}")
    return Knots(samples, ordinates)


def _largest(y: Array) -> float:
    """A threshold beyond which nothing changes, whether it is a distance, an area or a square."""
    return 1e3 * len(y) * max(extent := float(np.ptp(y)), extent**2, 1e-100)


def _bracket(
    segmenter: Segmenter, t: Array, y: Array, excess: Callable[[Knots], float]
) -> tuple[Knots | None, Knots | None]:
    """The results just below and above the threshold at which `excess` stops being positive."""
    fine = coarse = None
    low, high, threshold = 0.0, math.inf, float(np.abs(np.diff(y, axis=0)).mean()) or 1.0
    for _ in range(60):
        knots = checked(segmenter.split(t, y, threshold), y)
        if (over := excess(knots)) == 0:
            return knots, knots
        if over > 0:
            fine, low = knots, threshold
        else:
            coarse, high = knots, threshold
        if high < 1.0001 * low or low > _largest(y):
            break
        threshold = 4 * low if high == math.inf else math.sqrt(low * high) or high / 4
    return fine, coarse


def _with_worst_samples(t: Array, y: Array, knots: Knots, beyond: float, most: int) -> Knots:
    """The polyline bent through the worst sample of up to `most` segments, if past `beyond`."""
    distance = np.abs(knots.error(t, y)).reshape(len(t), -1).max(axis=1)
    if beyond < 0:  # New knots are wanted, not better ordinates.
        distance[knots.samples] = beyond
    segment = np.searchsorted(knots.samples, np.arange(len(t)), side="right") - 1
    worst = np.flatnonzero(distance == np.maximum.reduceat(distance, knots.samples)[segment])
    worst = worst[np.unique(segment[worst], return_index=True)[1]]
    worst = worst[distance[worst] > beyond]
    worst = worst[np.argsort(-distance[worst], kind="stable")[:most]]
    samples, first = np.unique(np.concatenate([worst, knots.samples]), return_index=True)
    return Knots(samples, np.concatenate([y[worst], knots.ordinates])[first])


def _thinned(t: Array, knots: Knots, most: int) -> Knots:
    """Without some of the knots that bend the polyline least, no two of them neighbours."""
    times, y = t[knots.samples], knots.ordinates.reshape(len(knots.samples), -1)
    slopes = np.diff(y, axis=0) / np.diff(times)[:, None]
    area = np.abs(np.diff(slopes, axis=0)).sum(axis=1) * np.diff(times)[1:] * np.diff(times)[:-1]
    dropped = 1 + 2 * np.argsort(area[::2], kind="stable")[: min(most, len(area) // 4 + 1)]
    return Knots(np.delete(knots.samples, dropped), np.delete(knots.ordinates, dropped, axis=0))
