"""RTKLIB's solutions."""

import re

import numpy as np
import polars as pl

from trackkit._base.errors import TrackkitError
from trackkit._base.wording import count
from trackkit._formats.content import Content, Reader
from trackkit._formats.table import LINE, Table
from trackkit._formats.times.dates import parse_dates
from trackkit._formats.times.epochs import GPS_EPOCH, gps_to_utc

_HEADER = re.compile(r"^%.{0,9}?(GPST|UTC|JST).*?(latitude\(d|x-ecef|e-baseline)(.*)", re.MULTILINE)
_NAMES = {"height(m)": "altitude", "sde(m)": "std_east", "sdn(m)": "std_north", "Q": "solution"}
_NAMES |= {"latitude(deg)": "latitude", "longitude(deg)": "longitude"}
_NAMES |= {f"{axis[0]}-baseline(m)": axis for axis in ("east", "north", "up")}
# A solution with no header: a time, a position, its quality, the satellites and eight decimals.
_TIME = r"(?:\d{4}/\d\d/\d\d \d\d:\d\d:\d\d|\d{4} \d{1,6})(?:\.\d+)?"
_PLACE = r"((?: -?\d+\.\d+){3}|(?: -?\d+ \d+ \d+\.\d+){2} -?\d+\.\d+)"
_SOLUTION = re.compile(rf"{_TIME}{_PLACE} [0-7] \d\d?(?: -?\d+\.\d+){{8}}(?: -?\d+\.\d+)*")
_REST = "Q ns sdn(m) sde(m) sdu(m) sdne(m) sdeu(m) sdun(m) age(s) ratio"


class Rtklib(Reader):
    """RTKLIB's .pos files, in any of their forms of time and position."""

    def recognises(self, content: Content) -> bool:
        return bool(_HEADER.search(content.head) or _implied_header(content.head))

    def read(self, content: Content) -> Table:
        text = content.text
        if header := _HEADER.search(text):
            system, columns = header[1], header[2] + header[3]
        elif columns := _implied_header(content.head):
            system = "UTC" if content.options.time_zone else "GPST"
            if system == "GPST":
                content.notes.append(
                    "it has no header, so its times were read as GPS time, as RTKLIB writes them "
                    "by default; --time-zone UTC says otherwise"
                )
        else:
            raise TrackkitError("it lacks the line in which RTKLIB names its columns")
        names = ["day", "clock"]
        for name in re.split(r"[\s,;]+", columns.strip()):
            names += (
                [name[:3] + part for part in "dms"] if "(d'" in name else [_NAMES.get(name, name)]
            )
        lines = pl.DataFrame({"cells": text.split("\n")}).with_row_index(LINE, 1)
        lines = lines.filter(pl.col("cells").str.contains(r"^\s*\d"))
        lines = lines.with_columns(pl.col("cells").str.extract_all(r"[^\s,;]+"))
        names = names[: max(lines["cells"].list.len().mode().to_list(), default=len(names))]
        if len(names) < 4:
            raise TrackkitError("its lines are shorter than RTKLIB's")
        whole = lines.filter(pl.col("cells").list.len() >= len(names))
        if cut := len(lines) - len(whole):
            content.notes.append(f"skipped {count(cut, 'line')} that broke off")
        cells = {name: pl.col("cells").list.get(j) for j, name in enumerate(names)}
        frame = whole.select(LINE, **cells)
        numbers = pl.exclude(LINE, "day", "clock").cast(pl.Float64, strict=False)
        times = _times(frame, system)
        if not header and content.options.time_zone:
            times = times.dt.replace_time_zone(None)
        frame = frame.with_columns(numbers, time=times).drop("day", "clock")
        return Table(_in_degrees(frame), content.notes, described=True)


def _implied_header(head: str) -> str:
    """The names of the columns, by the form of the first lines; empty if those are no solutions."""
    lines = [line for line in head.split("\n")[:100] if line.strip() and line[0] != "%"][:20]
    rows = [re.sub(r"[\s,;]+", " ", line).strip() for line in lines]
    found = [solution for row in rows if (solution := _SOLUTION.fullmatch(row))]
    # A table with a header names its own columns.
    if 2 * len(found) <= len(rows) or any(len(re.findall("[A-Za-z]+", row)) > 12 for row in rows):
        return ""
    place = found[0][1].split()
    if len(place) > 3:
        return f"latitude(d'\") longitude(d'\") height(m) {_REST}"
    if len(place[0].partition(".")[2]) > 5:  # Metres have four decimals, and degrees nine.
        return f"latitude(deg) longitude(deg) height(m) {_REST}"
    if np.linalg.norm(np.array(place, float)) > 6e6:
        return "x-ecef(m) y-ecef(m) z-ecef(m) Q ns sdx(m) sdy(m) sdz(m)"
    return "e-baseline(m) n-baseline(m) u-baseline(m) Q ns sde(m) sdn(m) sdu(m)"


def _times(frame: pl.DataFrame, system: str) -> pl.Series:
    if frame["day"].str.contains("/").any():
        times = parse_dates(frame["day"] + " " + frame["clock"], "ymd", [])
    else:
        week, seconds = (frame[name].cast(pl.Float64, strict=False) for name in ("day", "clock"))
        since = ((week * 604800 + seconds).clip(0, 1e10) * 1e6).round().cast(pl.Int64, strict=False)
        times = pl.select(pl.lit(GPS_EPOCH) + pl.duration(microseconds=pl.lit(since))).to_series()
    times = gps_to_utc(times) if system == "GPST" else times
    return (times.dt.offset_by("-9h") if system == "JST" else times).dt.replace_time_zone("UTC")


def _in_degrees(frame: pl.DataFrame) -> pl.DataFrame:
    if {"x-ecef(m)", "y-ecef(m)", "z-ecef(m)"} <= set(frame.columns):
        import pymap3d

        with np.errstate(all="ignore"):
            position = pymap3d.ecef2geodetic(
                *(frame[f"{axis}-ecef(m)"].to_numpy() for axis in "xyz")
            )
        names = ("latitude", "longitude", "altitude")
        return frame.with_columns(map(pl.Series, names, map(np.atleast_1d, position)))
    for name in ("latitude", "longitude"):
        if name[:3] + "s" in frame.columns:
            d, m, s = (frame[name[:3] + part].to_numpy() for part in "dms")
            frame = frame.with_columns(pl.Series(name, np.copysign(abs(d) + m / 60 + s / 3600, d)))
    return frame
