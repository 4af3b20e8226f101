"""When a sensor looks: in scans, or at each target in its own time; and how soon it looks again.

Among n detections at some lag after one of them, the nearest is at a squared distance in proportion
to 1/n by chance. It is much closer at the lag of the same target's next detection, the *revisit*.

That fails for an antenna that turns, since all that it sees at one time lies on one bearing. Its
period is the line in the spectrum of the bearings.
"""

from dataclasses import dataclass

import numpy as np

from trackkit._association.detections import Detections
from trackkit._association.sweep import Scans
from trackkit._base.types import Array

_SAMPLED, _FOLLOWING = 300, 8000
_RATIO = 1.25  # From one bin of lags to the next.
_CHANCE = 0.25  # A difference in the mean log of that distance which means nothing.
_MOST_SCANS = 4  # In a revisit. With more, the times only happen to coincide.
_PARTS = 16  # Of a revisit, which stand for scans where there are none.
_SECTORS = 3  # Likewise of a turn.
_SPECTRA = 600, 20_000  # The detections in which a rotation is looked for.
_FEWEST_TURNS, _COHERENT = 2.5, 0.5  # And the share of the bearings' amplitude in its line.
_SCATTERED = 0.1  # The step in range, as a share of it, that tells a beam from a circling target.


@dataclass(frozen=True)
class Timing:
    scan: float  # The usual seconds between scans; zero if there are none.
    revisit: float  # On the clock, which counts scans, or else seconds.
    rotating: bool = False  # Then a scan is a turn, and the clock runs on through it.

    @property
    def seconds(self) -> float:
        """Of a revisit."""
        return self.revisit * (self.scan or 1.0)

    def clock(self, detections: Detections) -> Array:
        """A scan in which nothing was detected counts too."""
        if self.rotating or not self.scan:
            return detections.t / (self.scan or 1.0)
        steps = np.diff(detections.t)
        new = (steps > 0) | (np.diff(detections.sensor) != 0)
        return np.r_[0.0, np.cumsum(np.maximum(np.round(steps / self.scan), new))]

    def scans(self, detections: Detections) -> Scans:
        clock, x = self.clock(detections), detections.z[:, 0]
        number = clock
        if self.rotating or not self.scan:
            number = np.floor(clock * (_SECTORS if self.rotating else _PARTS / self.revisit))
        by_x = np.lexsort([x, number])
        return Scans(np.r_[0, np.flatnonzero(np.diff(number)) + 1, len(x)], by_x, x[by_x])


def first_timing(detections: Detections) -> tuple[Timing, Array]:
    """Also gives, for some detections, the distance to the nearest within a revisit."""
    first = detections[detections.sensor == np.bincount(detections.sensor).argmax()]
    if period := _period(first):
        alone = len(first) == len(detections)
        return Timing(period, 1.0, True) if alone else Timing(0.0, period), _a_turn_on(
            first, period
        )
    steps = np.diff(detections.t)
    apart = steps[steps > 0]
    usual = float(np.median(apart))
    shared = np.mean(np.r_[False, steps == 0] | np.r_[steps == 0, False]) > 0.5
    if shared or np.mean(np.abs(apart - usual) < 0.05 * usual) > 0.6:
        scan = float(np.quantile(apart, 0.7, method="lower"))
        revisit, distances = _revisit(detections, Timing(scan, 1.0).clock(detections), 1.0)
        if revisit <= _MOST_SCANS:
            return Timing(scan, 1.0), distances
    revisit, distances = _revisit(detections, detections.t, usual)
    return Timing(0.0, revisit), distances


def _period(detections: Detections) -> float:
    """That of an antenna at the origin or in the middle; or zero if nothing turns."""
    best, period = _COHERENT, 0.0
    for count in _SPECTRA:
        some = detections[max(len(detections) - count, 0) // 2 :][:count]
        t, z, cells = (
            some.t - some.t[0],
            some.z[:, :2] @ [1, 1j],
            1 << (32 * len(some)).bit_length(),
        )
        for offset in (z, z - np.median(z.real) - 1j * np.median(z.imag)) if t[-1] else ():
            if np.median(np.abs(np.diff(np.abs(offset)))) <= _SCATTERED * np.median(np.abs(offset)):
                continue
            grid, step = np.zeros(cells, complex), 8 * t[-1] / cells
            np.add.at(grid, np.round(t / step).astype(int), np.exp(1j * np.angle(offset)))
            rates = np.abs(np.fft.fftfreq(cells, step))
            # A turn holds several distinct times, or it is an alias of scans that come at once.
            possible = (rates * t[-1] > _FEWEST_TURNS) & (rates * t[-1] < len(np.unique(t)) / 2.5)
            line = np.abs(np.fft.fft(grid)) / len(t) * possible
            still = np.abs(grid.sum()) / len(t)  # Bearings that never change are coherent too.
            if line.max() > max(best, 3.5 / np.sqrt(len(t)), still + 0.05):
                best, period = line.max(), 1 / rates[line.argmax()]
    return float(period)


def _a_turn_on(detections: Detections, period: float) -> Array:
    """For some detections, the distance to the nearest that comes about a turn later."""
    t, z = detections.t, detections.z[:, :2] @ [1, 1j]
    sampled = np.unique(np.linspace(0, len(t) - 1, _SAMPLED).astype(int))
    firsts, stops = (np.searchsorted(t, t[sampled] + share * period) for share in (0.5, 1.5))
    spans = zip(sampled, firsts, stops, strict=True)
    return np.array([np.abs(z[a:b] - z[i]).min() for i, a, b in spans if b > a])


def _revisit(detections: Detections, clock: Array, least: float) -> tuple[float, Array]:
    count, (x, y), extent = len(clock), detections.z[:, :2].T, detections.extent
    reach = min(count // 3 + 1, _FOLLOWING)
    sampled = np.unique(np.linspace(0, count - reach - 1, _SAMPLED).astype(int))
    longest = max(float(np.median(clock[sampled + reach] - clock[sampled])), least)
    powers = np.arange(np.log(longest / least) / np.log(_RATIO) + 1)
    lags = least * np.unique(np.round(_RATIO**powers))
    edges = np.r_[0, lags + least / 2]
    squares, counts = np.zeros((2, len(sampled), len(lags)))
    for row, i in enumerate(sampled):
        later = slice(i, i + _FOLLOWING)
        cuts = np.searchsorted(clock[later], clock[i] + edges, "right")
        each = np.r_[(x[later] - x[i]) ** 2 + (y[later] - y[i]) ** 2, 0.0]
        squares[row], counts[row] = np.minimum.reduceat(each, cuts)[:-1], np.diff(cuts)
    seen = counts > 0
    squares = np.where(seen, squares, extent**2)
    floor = np.quantile(squares[squares > 0], 0.02) if squares.any() else extent**2
    logs = np.log(np.maximum(squares, floor) * np.maximum(counts, 1)) * seen
    rare = seen.sum(axis=0) < seen.sum(axis=0).max() / 3
    excess = np.where(rare, np.nan, logs.sum(axis=0) / np.maximum(seen.sum(axis=0), 1))
    best = int(np.nanargmin(excess))
    drop = np.nanmax(excess[: best + 1]) - excess[best]
    k = int(np.argmax(excess <= excess[best] + max(drop / 3, _CHANCE)))
    return float(lags[k]), np.sqrt(squares[:, : k + 1].min(axis=1))
