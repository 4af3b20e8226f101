"""A time for each AIS report, which itself has only the second of its minute.

A report's own stamp is taken as it is. Otherwise the latest *tick*, a time that is stated on
another line, gives the minute. Between ticks, or with none, the reports' seconds move the clock.
"""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

from trackkit._formats.feeds.ais.messages import Fix
from trackkit._formats.feeds.days import DAY, on_day_of

_BEHIND = 20  # In seconds: how far a report's second may lie before the clock, and not after it.
_SLACK = 5  # How far outside the two ticks around it a fix may have been made.
_MINUTE = 60


class Source(IntEnum):
    """Where times come from. Only the best in a recording is used, since they may disagree."""

    SECONDS = 0
    TIME_OF_DAY = 1
    BASE_STATION = 2
    SENTENCE = 3
    STAMP = 4


class Event(NamedTuple):
    """A line that has a fix, a time, or both."""

    line: int
    fix: Fix | None
    time: float | None
    source: Source
    station: int = 0


class Timing:
    """Remembers the clock from one batch to the next."""

    def __init__(self) -> None:
        self.inferred = 0  # The count of fixes that had no time of their own.
        self._now: float | None = None
        self._tick: float | None = None
        self._previous: tuple[int, float] | None = None  # The last fix's vessel and time.

    def times(self, events: Sequence[Event], source: Source) -> list[float | None]:
        """For each event that has a fix. An event's `time` must be None unless it is to be used."""
        ticks = self._ticks(events, source)
        following, ahead = [], None
        for tick in reversed(ticks):
            following.append(ahead := ahead if tick is None else tick)
        times: list[float | None] = []
        for event, tick, later in zip(events, ticks, reversed(following), strict=True):
            if tick is not None:
                if self._tick is None:
                    times = self._set_back(times, tick)
                self._now = self._tick = tick
                self._previous = None
            if event.fix:
                self.inferred += tick is None
                times.append(self._counted(event.fix, later) if tick is None else tick)
        return times

    def _ticks(self, events: Sequence[Event], source: Source) -> list[float | None]:
        ticks, latest = [event.time for event in events], self._tick
        for k, tick in enumerate(ticks if source == Source.TIME_OF_DAY else ()):
            if tick is not None:
                ticks[k] = latest = tick if latest is None else on_day_of(tick, latest + DAY / 4)
        return ticks

    def _set_back(self, times: list[float | None], tick: float) -> list[float | None]:
        """The times that were counted before the first tick, moved by whole minutes to meet it."""
        if self._now is None:
            return [tick] * len(times)
        shift = (tick - self._now + _BEHIND) // _MINUTE * _MINUTE
        return [None if time is None else time + shift for time in times]

    def _counted(self, fix: Fix, later: float | None) -> float | None:
        if fix.second is None:
            return self._now
        now = float(fix.second) if self._now is None else self._now
        time = now + (fix.second - now + _BEHIND) % _MINUTE - _BEHIND
        tick = self._tick
        if tick is not None and later is not None and 0 <= later - tick < _MINUTE - 2 * _SLACK:
            time = tick + (fix.second - tick + _SLACK) % _MINUTE - _SLACK
            return time if time <= later + _SLACK else tick
        # One vessel's wrong second must not move the clock, so another has to bear it out.
        vessel, before = self._previous or (fix.mmsi if tick is None else -1, now)
        self._now = max(now, time if vessel == fix.mmsi else min(time, before))
        self._previous = fix.mmsi, time
        return time
