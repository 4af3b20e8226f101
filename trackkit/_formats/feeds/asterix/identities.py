"""Which target a report is of: its aircraft address, or else its track number."""

from collections import OrderedDict
from dataclasses import dataclass

from trackkit._formats.feeds.asterix.records import Report

_SILENCE = 120.0  # In seconds. A tracker has dropped a track long before, and freed its number.
_MOST_TRACKS = 200_000  # Beyond so many, the one that has been silent longest is forgotten.


@dataclass(slots=True)
class Identity:
    """One use of a track number. An address that comes late names its earlier reports too."""

    number: int | None
    use: int
    address: int | None
    latest: float
    ended: bool = False
    high: bool = False  # Whether it has had a height,
    flat: bool = False  # or one was assumed. It cannot then go on with its true one.

    def label(self, prefix: str) -> str | None:
        if self.address:
            return f"{self.address:06X}"
        if self.number is None:
            return None
        return f"{prefix}{self.number}" + f"-{self.use}" * (self.use > 1)


class Identities:
    """The latest use of each source's track numbers."""

    def __init__(self) -> None:
        self._tracks: OrderedDict[tuple[int, str, int], Identity] = OrderedDict()

    def of(self, report: Report, time: float) -> Identity:
        if report.number is None:
            return Identity(None, 1, report.address, time)
        known = self._tracks.pop(key := (report.category, report.source, report.number), None)
        if (
            known is None
            or known.ended
            or (known.flat and (report.barometric, report.geometric) != (None, None))
            or time - known.latest > _SILENCE
            or (report.address and known.address and report.address != known.address)
        ):
            known = Identity(report.number, known.use + 1 if known else 1, None, time)
        known.address, known.latest, known.ended = (
            report.address or known.address,
            time,
            report.last,
        )
        self._tracks[key] = known
        if len(self._tracks) > _MOST_TRACKS:
            self._tracks.popitem(last=False)
        return known
