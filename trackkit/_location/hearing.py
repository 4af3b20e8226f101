"""From the sound at several microphones to a table of arrivals, a piece at a time.

An event that stands out of the noise gets a window. So does each stretch between events, if the
channels share a steady sound. Among each window's candidates, the geometry chooses: an echo in some
channels fits no place.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from trackkit._base.types import Array
from trackkit._fitting.constants import MEDIAN_CHI2
from trackkit._fitting.readings.noise import errors_of
from trackkit._location.delays import Candidates, Correlations, cross_spectra
from trackkit._location.events import LONGEST, Listening, listen
from trackkit._location.sources import ELLIPSE
from trackkit._sensors.geometry import Space
from trackkit._sensors.kinds import ArrivalTime
from trackkit._sensors.readings import Channel, Readings
from trackkit._sensors.search import Groups, search

_PIECE = 8_000_000  # Samples, over all channels.
# A steady sound's window: in seconds, and in the sound's times across the array.
_STEADY, _STEADY_TRANSITS = 0.25, 3
# The windows that are tried for it, its bands, and the excess of correlation that shows it.
_PROBES, _OCTAVES, _SHARED = 3, 8, 0.8
_SLACK = 1.05  # On the longest delay, for a wave speed that is not exact.
_SURVEY = (
    0.003  # The error of the microphones' places that a candidate may need, over their spread.
)
_WEAKER = 30.0  # In −2 log L: the price of a candidate that has none of the best one's correlation.
_SHOWN = 4


class Shown(NamedTuple):
    """An event's correlations against its strongest channel, for the plot."""

    event: int
    lags: Array
    curves: Array
    arrivals: Array


@dataclass
class Arrivals:
    """A row for each event, and a column for each channel. All are in seconds."""

    start: list[float] = field(default_factory=list)
    delay: list[Array] = field(default_factory=list)  # After the start; NaN where it is not heard.
    std: list[Array] = field(default_factory=list)
    band: list[Array] = field(default_factory=list)
    shown: list[Shown] = field(default_factory=list)


class _Window(NamedTuple):
    first: int
    stop: int
    correlations: Callable[[], Correlations]  # They take too much memory to be kept.


class _Heard(NamedTuple):
    window: _Window
    candidates: Candidates
    band: Array
    width: float
    arrivals: Array  # The strongest candidate's, refined.
    std: Array

    @staticmethod
    def of(window: _Window) -> "_Heard | None":
        each = window.correlations()
        if (found := each.candidates()) is None:
            return None
        return _Heard(window, found, each.band, each.width, *each.refined(found.arrivals[0]))


class Microphones:
    def __init__(self, places: Array, space: Space, rate: float, band: tuple[float, float]) -> None:
        self._places, self._space, self._rate, self._band = places, space, rate, band
        self._reach = _SLACK * space.slowness * np.linalg.norm(places[:, None] - places, axis=2)
        self._transit = float(self._reach.max())

    def hear(self, piece: Callable[[int, int], Array], first: int, stop: int) -> Arrivals:
        """`piece` gives the sound (channels, samples) between two samples."""
        found, rate = Arrivals(), self._rate
        margin = int(rate * (4 * LONGEST + 2 * _STEADY_TRANSITS * self._transit))
        parts = max((stop - first) // max(_PIECE // len(self._places), 4 * margin), 1)
        free = first
        for end in np.linspace(first, stop, parts + 1).astype(int)[1:].tolist():
            origin = max(free - margin, first)
            sound = piece(origin, min(end + margin, stop))
            sound -= sound.mean(axis=1, keepdims=True)
            windows = self._windows(sound, free - origin, end - origin)
            heard = [own for window in windows if (own := _Heard.of(window))]
            for own, choice in zip(heard, self._choices(heard), strict=True):
                self._add(found, (origin + own.window.first) / rate, own, choice)
            free = max([end, *(origin + b - int(0.05 * rate) for _, b, _ in windows)])
        self._allow_for_the_survey(found)
        return found

    def _windows(self, sound: Array, first: int, stop: int) -> list[_Window]:
        """Those that begin between these samples, in order."""
        heard = listen(sound, self._rate, self._transit, self._band)

        def window(a: int, b: int, band: tuple[float, float], *floor: Array) -> _Window:
            return _Window(
                a, b, lambda: self._correlated(self._spectra(sound[:, a:b], floor), band)
            )

        found = [
            window(a, b, self._band, heard.f, heard.floor)
            for a, b in heard.windows
            if first <= a < stop
        ]
        stretches = list(self._stretches(heard, sound.shape[1], first, stop))
        probes = stretches[:: -(-len(stretches) // _PROBES) or 1]
        if band := self._shared_band([self._spectra(sound[:, a:b]) for a, b in probes]):
            found += [window(a, b, band) for a, b in stretches]
        return sorted(found, key=lambda each: each.first)

    def _stretches(
        self, heard: Listening, count: int, first: int, stop: int
    ) -> Iterator[tuple[int, int]]:
        size = min(int(self._rate * max(_STEADY, _STEADY_TRANSITS * self._transit)), count)
        for a in range(first, min(stop, count - size + 1), size):
            if heard.quiet[a // heard.hop : (a + size) // heard.hop].all():
                yield a, a + size

    def _spectra(self, window: Array, floor: tuple[Array, ...] = ()) -> tuple[Array, Array]:
        return cross_spectra(window, self._rate, self._transit, floor)

    def _correlated(self, spectra: tuple[Array, Array], band: tuple[float, float]) -> Correlations:
        cross, f = spectra
        kept = max(int(np.searchsorted(f, band[1], "right")), 2)
        return Correlations(cross[:, :, :kept] * (f[:kept] >= band[0]), f[:kept], self._reach)

    def _shared_band(self, probes: list[tuple[Array, Array]]) -> tuple[float, float] | None:
        """The span of octaves in which most of these windows hold a sound that is shared."""
        if not probes:
            return None
        low, high = self._band[0], min(self._band[1], self._rate / 2)
        edges = np.unique(np.r_[low, np.maximum(high / 2.0 ** np.arange(_OCTAVES), low)]).tolist()
        bands = [(edges[k], edges[min(k + 2, len(edges) - 1)]) for k in range(len(edges) - 1)]
        excess = [
            np.median([self._correlated(each, band).excess for each in probes]) for band in bands
        ]
        shared = [
            band
            for band, own in zip(bands, excess, strict=True)
            if own > max(_SHARED, max(excess) / 3)
        ]
        return (shared[0][0], shared[-1][1]) if shared else None

    def _groups(self, arrivals: Array, std: Array) -> Groups:
        """A group for each row of `arrivals`. The `std` is in metres."""
        event, channel = np.nonzero(~np.isnan(arrivals))
        channels = tuple(
            Channel(str(c), "arrival_time", ArrivalTime()) for c in range(len(self._places))
        )
        value, nothing = arrivals[event, channel] / self._space.slowness, np.zeros(len(event))
        readings = Readings(
            channels, self._space, nothing, channel, value, nothing, event, self._places[channel]
        )
        first = np.r_[0, np.cumsum(np.bincount(event))]
        return Groups(readings, first, np.broadcast_to(std, arrivals.shape)[event, channel] ** 2)

    def _choices(self, heard: list[_Heard]) -> Array:
        """Among each window's candidates. Others are weighed if the strongest fits no place."""
        choices = np.zeros(len(heard), dtype=int)
        if not heard:
            return choices
        slack = np.hypot([0.2 / own.width for own in heard], _SURVEY * self._transit)[:, None]
        slack /= self._space.slowness
        misfit = search(self._groups(np.array([own.arrivals for own in heard]), slack)).cost[:, 0]
        if len(doubted := np.flatnonzero(misfit > 2 * len(self._places))):
            rivals = [heard[k].candidates for k in doubted]
            counts, arrivals = [len(own.score) for own in rivals], [own.arrivals for own in rivals]
            groups = self._groups(np.concatenate(arrivals), slack[doubted].repeat(counts, axis=0))
            misfits = np.split(search(groups).cost[:, 0], np.cumsum(counts)[:-1])
            for k, own, cost in zip(doubted, rivals, misfits, strict=True):
                choices[k] = np.argmin(cost + _WEAKER * (1 - own.score / own.score[0]))
        return choices

    def _add(self, found: Arrivals, start: float, own: _Heard, choice: int) -> None:
        arrivals, std, shown = own.arrivals, own.std, len(found.shown) < _SHOWN
        if choice or shown:
            each = own.window.correlations()
            arrivals, std = each.refined(own.candidates.arrivals[choice])
        if shown:
            against = np.nan_to_num(arrivals[each.reference])
            curves = each.curves[each.reference].real.copy()
            found.shown.append(Shown(len(found.start), each.lags, curves, arrivals - against))
        found.start.append(start)
        found.delay.append(arrivals - np.nanmin(arrivals))
        found.std.append(np.maximum(std, 1e-3 / self._rate))
        found.band.append(own.band)

    def _allow_for_the_survey(self, found: Arrivals) -> None:
        """Widen the errors to what the geometry leaves over: from wind, echoes and the places."""
        from scipy.special import fdtri

        if not found.start:
            return
        every = len(found.start) // 200 + 1
        delay, std = (np.array(each[::every]) for each in (found.delay, found.std))
        more = _SURVEY * self._transit
        for _ in range(3):
            groups = self._groups(delay, np.hypot(std, more) / self._space.slowness)
            best = search(groups)
            nis, free = errors_of(groups, best.motion[:, 0], best.covariance[:, 0])
            if free.sum() < 0.5:
                break
            squares = nis * groups.variance * self._space.slowness**2
            usual = np.quantile(squares, 0.5, weights=free, method="inverted_cdf") / MEDIAN_CHI2
            usual *= 2 * fdtri(2, free.sum(), 0.95) / ELLIPSE
            more = np.sqrt(max(usual - np.nanmedian(std) ** 2, 0.0))
        found.std = [np.hypot(own, more) for own in found.std]
