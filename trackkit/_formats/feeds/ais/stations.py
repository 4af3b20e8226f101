"""The clocks of base stations, of which some are wrong by hours or years."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

_AGREEMENT = 120.0  # In seconds, between two reports that were heard one after the other.
_MOST_STATIONS, _MOST_PEERS = 10_000, 20


def time_of(report: Any) -> float | None:
    """The Unix time in a base station's report."""
    try:
        day = report.year, report.month, report.day
        return datetime(*day, report.hour, report.minute, report.second, tzinfo=UTC).timestamp()
    except ValueError:  # It is "not available".
        return None


class Stations:
    """Time never goes back. Where it seems to between two stations, one of them is wrong."""

    def __init__(self) -> None:
        self.wrong: set[int] = set()
        self._peers: defaultdict[int, set[int]] = defaultdict(set)
        self._last: tuple[int, float] | None = None

    def compare(self, reports: Sequence[tuple[int, float]]) -> None:
        """Each report is a station's MMSI and its time."""
        if len(self._peers) > _MOST_STATIONS:
            self._peers.clear()
            self.wrong.clear()
        disputes = []
        for station, time in reports:
            (other, before), self._last = self._last or (station, time), (station, time)
            if other != station and abs(time - before) <= _AGREEMENT:
                for one, peer in ((station, other), (other, station)):
                    if len(self._peers[one]) < _MOST_PEERS:
                        self._peers[one].add(peer)
            elif other != station and time < before:
                disputes.append((station, other))
        # On a tie the earlier clock loses, as a GPS week that rolls over sets one back.
        for pair in disputes:
            if not self.wrong.intersection(pair):
                self.wrong.add(min(pair, key=lambda station: len(self._peers[station])))
