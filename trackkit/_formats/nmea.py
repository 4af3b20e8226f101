"""NMEA 0183: the positions in GGA, RMC and GLL sentences, and the dates in RMC and ZDA."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from trackkit._base.errors import TrackkitError
from trackkit._base.wording import count
from trackkit._formats.table import LINE, Table

_DAY = 86400
_SENTENCE = re.compile(r"[$!][A-Z]{2}[A-Z0-9]{2,4},[^*$]*(?:\*[0-9A-Fa-f]{2})?")


def is_nmea(head: bytes) -> bool:
    lines = [line for line in head.decode(errors="replace").splitlines()[:200] if line.strip()]
    sentences = [found[0] for line in lines if (found := _SENTENCE.search(line))]
    return any(
        re.match(r"[$!](G[A-Z]|II|BD|EC|IN)[A-Z]{3},|.*\*\w\w$", sentence) for sentence in sentences
    )


class Fix(NamedTuple):
    line: int
    seconds: float  # Since the midnight before the first fix.
    latitude: float
    longitude: float
    altitude: float | None
    hdop: float | None = None
    fix_quality: float | None = None
    speed: float | None = None
    course: float | None = None


class NmeaReader:
    """Turns lines into fixes, one for each time. It counts what it skips."""

    def __init__(self) -> None:
        self.skipped: Counter[str] = Counter()
        self.first_day: np.datetime64 | None = None
        self._line, self._latest, self._checksums = 0, np.nan, False

    def read(self, lines: Iterable[str]) -> list[Fix]:
        fixes: list[Fix] = []
        for line in lines:
            self._line += 1
            before = self._latest
            if not line.strip() or (found := self._parse(line)) is None:
                continue
            kind, fix = found
            if fix.seconds != before:
                fixes.append(fix)
            elif fixes:  # GGA's position often has more digits.
                best, other = (fix, fixes[-1]) if kind == "GGA" else (fixes[-1], fix)
                fixes[-1] = Fix._make(
                    b if b is not None else o for b, o in zip(best, other, strict=True)
                )
        return fixes

    def _parse(self, line: str) -> tuple[str, Fix] | None:
        import pynmea2

        reason, found = "comment or other line", _SENTENCE.search(line)
        if found and (kind := found[0][3:6]) not in ("GGA", "RMC", "GLL", "ZDA"):
            reason = "other sentence"
        elif found:
            try:
                # Once sentences have had checksums, one without has been cut off.
                sentence = pynmea2.parse(found[0], check=self._checksums)
                self._checksums = self._checksums or "*" in found[0]
                if kind == "ZDA":
                    self._seconds(sentence.timestamp, sentence.datestamp)
                    return None
                if fix := self._fix(kind, sentence):
                    return kind, fix
                reason = "void fix"
            except pynmea2.ChecksumError:
                reason = "bad checksum"
            except (ValueError, TypeError, AttributeError, OverflowError):
                reason = "broken sentence"
        self.skipped[reason] += 1
        return None

    def _fix(self, kind: str, sentence: Any) -> Fix | None:
        void = sentence.gps_qual == 0 if kind == "GGA" else sentence.status == "V"
        if void or not (sentence.lat and sentence.lon):
            return None
        if sentence.lat_dir not in ("N", "S") or sentence.lon_dir not in ("E", "W"):
            raise ValueError("no hemisphere")
        height = (
            sentence.altitude if kind == "GGA" and isinstance(sentence.altitude, float) else None
        )
        place = sentence.latitude, sentence.longitude, height
        self._latest = self._seconds(
            sentence.timestamp, sentence.datestamp if kind == "RMC" else None
        )
        fields = {
            "GGA": ("horizontal_dil", "gps_qual"),
            "RMC": ("", "", "spd_over_grnd", "true_course"),
        }
        said = (_number(getattr(sentence, name, None)) for name in fields.get(kind, ()))
        return Fix(self._line, self._latest, *place, *said)

    def _seconds(self, clock: Any, date: Any) -> float:
        seconds = clock.hour * 3600 + clock.minute * 60 + clock.second + clock.microsecond / 1e6
        day = np.datetime64(date) if hasattr(date, "year") else None
        if day is not None and self.first_day is not None:
            return seconds + _DAY * int((day - self.first_day).astype(int))
        days = 0 if np.isnan(self._latest) else int(np.ceil((self._latest - seconds) / _DAY - 0.25))
        if day is not None:
            self.first_day = day - np.timedelta64(days, "D")
        return seconds + _DAY * days

    def table(self, fixes: list[Fix], notes: list[str]) -> Table:
        schema = {LINE: pl.Int64} | dict.fromkeys(("time", *Fix._fields[2:]), pl.Float64)
        frame = pl.DataFrame(fixes, schema=schema, orient="row")
        offsets = np.round(frame["time"].to_numpy() * 1e6).astype("timedelta64[us]")
        moments = pl.Series(
            (np.datetime64(0, "D") if self.first_day is None else self.first_day) + offsets
        )
        time = moments.dt.strftime("%H:%M:%S%.f") if self.first_day is None else moments
        return Table(frame.with_columns(time=time), notes)

    def summary(self) -> list[str]:
        counts = (count(number, reason) for reason, number in self.skipped.items())
        return [f"skipped {', '.join(counts)}"] * bool(self.skipped)


def _number(field: Any) -> float | None:
    try:
        return float(field)
    except (TypeError, ValueError):
        return None


def read_nmea(data: bytes, notes: list[str]) -> Table:
    reader = NmeaReader()
    fixes = reader.read(data.decode(errors="replace").split("\n"))
    if not fixes:
        raise TrackkitError(
            "; ".join(["it is NMEA with no fix in GGA, RMC or GLL", *reader.summary()])
        )
    notes += reader.summary() + ["it has no dates, so times are times of day"] * (
        reader.first_day is None
    )
    return reader.table(fixes, notes)
