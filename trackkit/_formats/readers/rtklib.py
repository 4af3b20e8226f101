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


class Rtklib(Reader):
    """RTKLIB's .pos files, in any of their forms of time and position."""

    def recognises(self, content: Content) -> bool:
        return _HEADER.search(content.head) is not None

    def read(self, content: Content) -> Table:
        text = content.text
        if not (header := _HEADER.search(text)):
            raise TrackkitError("it lacks the line in which RTKLIB names its columns")
        names = ["day", "clock"]
        for name in re.split(r"[\s,;]+", (header[2] + header[3]).strip()):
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
        frame = frame.with_columns(numbers, time=_times(frame, header[1])).drop("day", "clock")
        return Table(_in_degrees(frame), content.notes, described=True)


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
