"""The times that loggers and receivers write beside AIS sentences."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from functools import reduce
from operator import xor
from typing import Any

import polars as pl

from trackkit._base.errors import TrackkitError
from trackkit._formats.options import ReadOptions
from trackkit._formats.times.dates import ZONED, parse_clocks, parse_dates
from trackkit._formats.times.zones import from_zone

_TAG_BLOCK = re.compile(r"\\([^\\*]*)\*([0-9A-Fa-f]{1,2})\\")
_TAG_TIME, _TAG_STATION = re.compile(r"\bc:(\d+(?:\.\d+)?)"), re.compile(r"\bs:([^,*\\]*)")
# Seconds since 1970, from 2001 to 2039, or so many milliseconds, microseconds or nanoseconds.
_UNIX = re.compile(r"(?<![\w.])((?:1\d|2[01])\d{8})(?:\.(\d+)|((?:\d{3}){0,3}))(?![\w.])")
_CLOCK = r"\d\d?:\d\d(?::\d\d(?:[.,]\d{1,9}(?!\d))?)?(?: ?[ap]m\b)?"
_CLOCK += r"(?: ?(?:z|utc|gmt)\b)?(?: ?[+-]\d\d(?::?\d\d)?\b)?"
_DATE = r"(?:\d{1,4}|[a-z]{3,9})[-/. ](?:\d\d?|[a-z]{3,9}),?[-/. ]\d{1,4}"
_SPELLED = re.compile(
    rf"(?i)(?<![a-z\d])(?:({_DATE}|20\d{{6}})[\"']?[t_,;| \t]+[\"']?({_CLOCK})"
    r"|(20\d\d[01]\d[0-3]\d)[t_ -]?([0-2]\d[0-5]\d[0-5]\d(?:\.\d+)?z?)(?!\d))"
)
_TIME_OF_DAY = re.compile(rf"(?i)(?<![\w:])(?=\d\d?:\d\d:){_CLOCK}")
_TIMED_SENTENCE = re.compile(r"\$(?:[A-Z]{2}(?:RMC|ZDA)|PGHP),[^*$!]*(?:\*[0-9A-Fa-f]{2})?")

Stamp = float | str  # Unix time; or a date with its time, or a time of day, still to be parsed.


def station_in(text: str) -> str:
    return found[1] if (found := _TAG_STATION.search(text)) else ""


def tags_are_sound(text: str) -> bool | None:
    """By their checksums; None if there is no tag block."""
    blocks = _TAG_BLOCK.findall(text)
    sound = (reduce(xor, body.encode(), 0) == int(check, 16) for body, check in blocks)
    return all(sound) if blocks else None


def stamp_in(text: str) -> Stamp | None:
    """From what stands before and after a sentence."""
    tagged = _TAG_TIME.search(text)
    if not tagged and (found := _SPELLED.search(text)):
        return f"{found[1] or found[3]} {found[2] or found[4]}"
    if found := _UNIX.search(tagged[1] if tagged else text):
        return float(f"{found[1]}.{found[2] or found[3] or 0}")
    return found[0] if (found := _TIME_OF_DAY.search(text)) else None


def stamp_alone(line: str) -> Stamp | None:
    """From a line that is only a time. One with words, such as a title, times no report."""
    bare = line.strip("#[]\"', ;\t")
    is_stamp = any(form.fullmatch(bare) for form in (_SPELLED, _UNIX, _TIME_OF_DAY))
    return stamp_in(bare) if is_stamp or _TAG_BLOCK.fullmatch(bare) else None


def is_time_of_day(stamp: Stamp) -> bool:
    return isinstance(stamp, str) and ":" in stamp[:3]


def seconds_of(
    stamps: Sequence[Stamp | None], options: ReadOptions, notes: list[str]
) -> list[float | None]:
    """Unix time, or for a time of day the seconds since midnight."""
    seconds = [None if isinstance(stamp, str) else stamp for stamp in stamps]
    spelled = [(k, stamp) for k, stamp in enumerate(stamps) if isinstance(stamp, str)]
    for undated in (False, True):
        if own := {k: stamp for k, stamp in spelled if is_time_of_day(stamp) == undated}:
            text = pl.Series(list(own.values()))
            parsed = parse_clocks(text) if undated else _unix(text, options, notes)
            if parsed.is_null().all():
                raise TrackkitError(f"its time stamps, such as {text[0]!r}, are in no known form")
            for k, value in zip(own, parsed, strict=True):
                seconds[k] = value
    return seconds


def _unix(text: pl.Series, options: ReadOptions, notes: list[str]) -> pl.Series:
    moments = parse_dates(text, options.date_order, notes)
    if options.time_zone:
        local = from_zone(moments, options.time_zone)
        moments = moments.zip_with(text.str.contains(ZONED), local)
    return moments.dt.epoch("us") / 1e6


def sentence_time(line: str) -> tuple[str, float] | None:
    """The kind and the Unix time of an RMC, a ZDA, or Gatehouse's PGHP."""
    if not (found := _TIMED_SENTENCE.search(line)):
        return None
    import pynmea2

    with suppress(ValueError, TypeError, AttributeError, OverflowError):
        sentence: Any = pynmea2.parse(found[0])
        if found[0].startswith("$PGHP,1,"):
            year, month, day, hour, minute, second, ms = map(int, found[0].split(",")[2:9])
            moment = datetime(year, month, day, hour, minute, second, 1000 * ms, UTC)
            return "PGHP", moment.timestamp()
        if sentence.sentence_type == "ZDA" or sentence.status == "A":
            moment = datetime.combine(sentence.datestamp, sentence.timestamp, UTC)
            return sentence.sentence_type, moment.timestamp()
    return None
