"""NMEA 0183: the positions in GGA, GNS, RMC and GLL sentences, and the dates in RMC and ZDA."""

import re
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from trackkit._base.errors import TrackkitError
from trackkit._base.types import Array
from trackkit._base.wording import count
from trackkit._formats.content import Content, Reader
from trackkit._formats.table import LINE, Table
from trackkit._formats.text.decoding import to_utf8

_DAY = 86400
_SENTENCE = re.compile(r"[$!][A-Z]{2}[A-Z0-9]{2,4},[^*$]*(?:\*[0-9A-Fa-f]{2})?")
_KINDS = ("ZDA", "GLL", "RMC", "GNS", "GGA")  # A later one's position often has more digits.
_FIELDS = {
    "GGA": {"altitude": "altitude", "hdop": "horizontal_dil", "fix_quality": "gps_qual"},
    "GNS": {"altitude": "altitude", "hdop": "hdop"},
    "RMC": {"speed": "spd_over_grnd", "course": "true_course"},
}
_COLUMNS = ("latitude", "longitude", "altitude", "hdop", "fix_quality", "speed", "course")
_SATELLITES = {"GP", "GN", "GL", "GA", "GB", "BD", "GQ", "QZ", "GI"}  # One receiver may use all.
_APART = 0.002  # In degrees: talkers whose fixes differ by more are separate receivers.


def has_fixes(content: Content) -> bool:
    """Whether a line near the start is a sentence with a position."""
    return re.search(r"(?m)^\$[A-Z]{2}(GGA|RMC|GLL|GNS),", content.head) is not None


class Nmea(Reader):
    """NMEA 0183: the fixes of the talker that has most, or with `--id talker` those of each."""

    def recognises(self, content: Content) -> bool:
        lines = [line for line in content.head.split("\n")[:200] if line.strip()]
        sentences = [found[0] for line in lines if (found := _SENTENCE.search(line))]
        usual = r"[$!](G[A-Z]|II|BD|EC|IN)[A-Z]{3},|.*\*\w\w$"
        packed = content.data.startswith(b"SQLite") or content.data[257:262] == b"ustar"
        return not packed and (has_fixes(content) or any(re.match(usual, s) for s in sentences))

    def read(self, content: Content) -> Table:
        # It is ASCII, with perhaps a receiver's binary messages between.
        text = to_utf8(content.data, "latin-1", content.notes).decode(errors="replace")
        sentences = Sentences(every_talker=content.options.id is not None)
        table = sentences.read(text.split("\n"))[0]
        if not len(table.frame):
            reasons = ["it is NMEA with no fix in GGA, GNS, RMC or GLL", *sentences.summary()]
            raise TrackkitError("; ".join(reasons))
        undated = ["it has no dates, so times are times of day"] * (not sentences.dated)
        table.notes[:0] = content.notes + sentences.summary() + undated
        return table


@dataclass(slots=True)
class _Epoch:
    """One talker's data for one time. `clock` counts on through midnight."""

    line: int
    talker: str
    clock: float
    midnight: float | None = None  # The Unix time from which `clock` counts.
    rank: int = 0
    origin: str = ""  # "estimated" or "simulated", if it is no measurement.
    values: dict[str, float] = field(default_factory=dict)


class Sentences:
    """Turns lines into fixes, a batch at a time. It counts what it skips."""

    def __init__(self, every_talker: bool) -> None:
        self.skipped: Counter[str] = Counter()
        self._every_talker, self._talker, self._measured = every_talker, "", False
        self._line, self._clock, self._checksums = 0, np.nan, False
        self._latest: dict[str, _Epoch] = {}
        self._dates: list[_Epoch] = []
        self._left_out: set[str] = set()
        self._done = 0  # The last line of the batch before.
        self._first_midnight = 0.0

    @property
    def dated(self) -> bool:
        return bool(self._dates)

    def read(self, lines: Iterable[str]) -> tuple[Table, Array]:
        """The fixes in these lines, and each fix's seconds from a fixed origin."""
        epochs: list[_Epoch] = []
        for line in lines:
            self._line += 1
            if line.strip() and (reason := self._take(line, epochs)):
                self.skipped[reason] += 1
        notes = list[str]()
        fixes = self._chosen([epoch for epoch in epochs if epoch.values], notes)
        clocks, midnights = np.array([fix.clock for fix in fixes]), self._midnights(fixes)
        moments = pl.Series(np.round((clocks + midnights) * 1e6).astype("datetime64[us]"))
        frame = pl.DataFrame(
            [
                pl.Series(LINE, [fix.line for fix in fixes], pl.Int64),
                pl.Series("talker", [fix.talker for fix in fixes], pl.String),
                *(pl.Series(n, [fix.values.get(n) for fix in fixes], pl.Float64) for n in _COLUMNS),
            ]
        )
        time = (
            moments.dt.replace_time_zone("UTC")
            if self.dated
            else moments.dt.strftime("%H:%M:%S%.f")
        )
        table = Table(frame.with_columns(time=time), notes, described=True)
        return table, clocks + (midnights - self._first_midnight)

    def summary(self) -> list[str]:
        counts = (count(number, reason) for reason, number in self.skipped.items() if number)
        return [f"skipped {', '.join(counts)}"] * (self.skipped.total() > 0)

    def _take(self, line: str, epochs: list[_Epoch]) -> str | None:
        """Add a line to the `epochs`. Returns the reason if it was skipped."""
        import pynmea2

        if not (found := _SENTENCE.search(line)):
            return "comment or other line"
        if (kind := found[0][3:6]) not in _KINDS or found[0][1] == "P":
            return "other sentence"
        try:
            # Once sentences have had checksums, one without has been cut off.
            sentence = pynmea2.parse(found[0], check=self._checksums)
            self._checksums = self._checksums or "*" in found[0]
            values, origin = ({}, "") if kind == "ZDA" else _fix(kind, sentence)
            if origin == "void":
                return "void fix"
            epoch = self._epoch(sentence, values, epochs)
            if kind == "RMC" or (kind == "ZDA" and epoch.midnight is None):
                epoch.midnight = _midnight(sentence.datestamp, epoch.clock) or epoch.midnight
        except pynmea2.ChecksumError:
            return "bad checksum"
        except (ValueError, TypeError, AttributeError, OverflowError):
            return "broken sentence"
        better = (rank := _KINDS.index(kind)) > epoch.rank
        epoch.values = epoch.values | values if better else values | epoch.values
        epoch.rank, epoch.origin = max(rank, epoch.rank), epoch.origin or origin
        if epoch.midnight is not None:
            self._dates.append(epoch)
        return None

    def _epoch(self, sentence: Any, values: dict[str, float], epochs: list[_Epoch]) -> _Epoch:
        time = sentence.timestamp
        clock = time.hour * 3600 + time.minute * 60 + time.second + time.microsecond / 1e6
        if not np.isnan(self._clock):
            clock += _DAY * np.ceil((self._clock - clock) / _DAY - 0.25)
        self._clock, talker = clock, "GNSS" if sentence.talker in _SATELLITES else sentence.talker
        if (last := self._latest.get(talker)) and last.clock == clock:
            apart = (
                abs(values[n] - last.values[n])
                for n in _COLUMNS[:2]
                if n in values and n in last.values
            )
            talker = sentence.talker if sum(apart) > _APART else talker
        last = self._latest.get(talker)
        if (
            last is None
            or last.clock != clock
            or (values and not last.values and last.line <= self._done)
        ):
            last = self._latest[talker] = _Epoch(self._line, talker, clock)
            epochs.append(last)
        return last

    def _chosen(self, fixes: list[_Epoch], notes: list[str]) -> list[_Epoch]:
        """The fixes that were measured, by the talkers that are wanted."""
        self._measured = self._measured or any(not fix.origin for fix in fixes)
        kept = [
            f for f in fixes if not f.origin or (f.origin == "simulated" and not self._measured)
        ]
        self.skipped["unmeasured fix"] += len(fixes) - len(kept)
        talkers = Counter(fix.talker for fix in kept)
        if self._every_talker or not kept:
            return kept
        self._talker = self._talker or talkers.most_common(1)[0][0]
        self.skipped["unwanted talker's fix"] += len(kept) - talkers[self._talker]
        if others := sorted(talkers.keys() - self._left_out - {self._talker}):
            self._left_out.update(others)
            notes.append(
                f"used the talker {self._talker}, and not {', '.join(others)}; "
                "--id talker gives a track for each"
            )
        return [fix for fix in kept if fix.talker == self._talker]

    def _midnights(self, fixes: list[_Epoch]) -> Array:
        """Each fix has the date of the dated epoch before or after it, whichever is nearer."""
        dates, self._dates, self._done = self._dates, self._dates[-1:], self._line
        if not dates:
            return np.zeros(len(fixes))
        lines, clocks, midnights = np.array([(d.line, d.clock, d.midnight) for d in dates]).T
        order = np.argsort(lines, kind="stable")
        self._first_midnight = self._first_midnight or midnights[0]
        at = np.searchsorted(lines[order], [fix.line for fix in fixes], side="right")
        both = order[np.clip([at - 1, at], 0, len(dates) - 1)]
        nearer = np.abs(clocks[both] - [fix.clock for fix in fixes]).argmin(axis=0)
        return midnights[both[nearer, np.arange(len(fixes))]]


def _midnight(date: Any, clock: float) -> float | None:
    if not hasattr(date, "year"):
        return None
    return float(np.datetime64(date, "s").astype(int) - clock // _DAY * _DAY)


def _fix(kind: str, sentence: Any) -> tuple[dict[str, float], str]:
    """A sentence's values, and whether the fix is "void", "estimated" or "simulated"."""
    if kind == "GGA":
        mode = {0: "N", 6: "E", 7: "M", 8: "S"}.get(sentence.gps_qual, "A")
    else:
        mode = getattr(sentence, "faa_mode" if kind == "GLL" else "mode_indicator", None) or "A"
    if not (mode := mode.replace("N", "")) or not (sentence.lat and sentence.lon):
        return {}, "void"
    origin = "" if mode.strip("EMS") else "simulated" if "S" in mode else "estimated"
    if kind in ("RMC", "GLL") and sentence.status == "V" and not origin:
        return {}, "void"
    if sentence.lat_dir not in ("N", "S") or sentence.lon_dir not in ("E", "W"):
        raise ValueError("no hemisphere")
    values = {"latitude": sentence.latitude, "longitude": sentence.longitude}
    for name, key in _FIELDS.get(kind, {}).items():
        with suppress(TypeError, ValueError):
            values[name] = float(getattr(sentence, key))
    return values, origin
