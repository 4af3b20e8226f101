"""The least squared error for a number of knots that we know how to reach in linear time.

It starts with far too many knots and drops the least useful, a share at a time, moving the rest to
their best places as it goes. Then it trades: it adds the most useful new knots, lets all settle,
drops as many, and keeps the outcome if that is better. Ordinates are least squares throughout.
The raw threshold is the squared error that a knot must save.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from trackkit import Knots, Segmenter, hookimpl
from trackkit.kernels import Array
from trackkit_plugins._sweeps import Sweeps, pick_apart

# The share of the knots that is dropped at once, and the shares that are traded.
_DROPPED = 0.15
_TRADED = (0.4, 0.2, 0.1, 0.05, 0.3, 0.02, 0.6, 0.15, 0.05, 0.01)


@dataclass(kw_only=True)
class Refined(Segmenter):
    """Least-squares polyline with knots moved and traded; the most accurate."""

    multichannel: ClassVar[bool] = True

    def split(self, t: Array, y: Array, threshold: float) -> Knots:
        return self.least_squares(t, y, _Search(t, y, price=threshold).run())

    def to_count(self, t: Array, y: Array, count: int) -> Knots:
        return self.least_squares(t, y, _Search(t, y, count=count).run())

    def to_noise(self, t: Array, y: Array, sigma: Array) -> Knots:
        price = self.knot_price(len(t), len(sigma))
        return self.least_squares(t, y, _Search(t, y / sigma, price=price).run())

    def to_tolerance(self, t: Array, y: Array, tolerance: float) -> Knots:
        # Peak error does not fall steadily with the price of a knot, so a few prices are tried,
        # and each result is mended where it strays.
        trials = (self.split(t, y, factor * tolerance**2) for factor in (0.7, 2, 8, 50, 1e3))
        return min(
            (self.mended(t, y, knots, tolerance) for knots in trials), key=lambda k: len(k.samples)
        )


class _Search:
    """A search for `count` knots, or else for those that each save more than their `price`."""

    def __init__(self, t: Array, y: Array, count: int = 2, price: float = math.inf) -> None:
        self._t, self._y, self._count, self._price = t, y, count, price
        self._sweeps = Sweeps(t, y)

    def run(self) -> Array:
        N = len(self._t)
        plenty = min(
            max(N // 2, 2 * self._count), N if self._price < math.inf else 30 * self._count + 300, N
        )
        knots = self._thinned(np.linspace(0, N - 1, plenty).round().astype(np.int64))
        cost = self._cost(knots)
        for turn, share in enumerate(_TRADED):
            # Knots can each be worth their price only because of the others, as around a spike.
            # A round at a higher price clears such groups, and the worthy ones come back.
            start = self._thinned(knots.copy(), markup=1 + turn % 4)
            trial = self._thinned(self._enriched(start, share))
            if (found := self._cost(trial)) < cost:
                knots, cost = trial, found
        for _ in range(10):
            before = knots.copy()
            self._sweeps.move(knots)
            if np.array_equal(before, knots):
                break
        return knots

    def _cost(self, knots: Array) -> float:
        fit = Segmenter.least_squares(self._t, self._y, knots)
        charge = self._price * len(knots) if self._price < math.inf else 0.0
        return float(np.sum(fit.error(self._t, self._y) ** 2)) + charge

    def _thinned(self, knots: Array, markup: float = 1.0) -> Array:
        while True:
            worth = self._sweeps.move(knots)
            cheap = np.flatnonzero(worth <= markup * self._price)
            most = min(len(knots) - self._count, math.ceil(_DROPPED * len(knots)), len(cheap))
            if not most:
                return knots
            # Neighbours can stand in for each other, so only the cheapest few are considered.
            order, dropped = (
                cheap[np.argsort(worth[cheap], kind="stable")],
                np.zeros(len(knots), bool),
            )
            pick_apart(order[: most + most // 2] + 1, most, dropped)
            knots = knots[~dropped]

    def _enriched(self, knots: Array, share: float) -> Array:
        # A peak takes more than one knot, so there are two rounds.
        for _ in range(2):
            worth, places = self._sweeps.offers(knots)
            best = np.argsort(-worth, kind="stable")[: math.ceil(share * len(knots) / 2)]
            knots = np.sort(np.concatenate([knots, places[best[worth[best] >= 0]]]))
            self._sweeps.move(knots)
        return knots


@hookimpl
def trackkit_segmenters() -> dict[str, type]:
    return {"refined": Refined}
