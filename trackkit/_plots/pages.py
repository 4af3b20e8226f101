"""What a report's figures hold: a bounded number of rows, however long the record."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from trackkit._base.types import Array
from trackkit._formats.writers.tables import with_text_times
from trackkit._motion.legs import STOP
from trackkit._plots import style
from trackkit._plots.view import View, view_of
from trackkit._results.track_estimate import TrackEstimate

_MOST_SAMPLES, _MOST_MARKS = 20_000, 2000
MOST_LEGS, MOST_TARGETS = 6000, 500
_RADIUS = 6_378_137.0

Table = dict[str, Any]


@dataclass
class Page:
    """`tables` have a column "target" that indexes `targets`. Other fields label the columns."""

    targets: list[str]
    dated: bool
    time_label: str
    on_globe: bool
    place: tuple[str, str] | None = None
    curves: dict[str, str] = field(default_factory=dict)
    hover: dict[str, str] = field(default_factory=dict)
    leg_columns: dict[str, tuple[str, int]] = field(default_factory=dict)
    tables: dict[str, Table] = field(default_factory=dict)


def page_of(items: Sequence[TrackEstimate]) -> Page:
    views = [view_of(item) for item in items]
    first, total = views[0], sum(len(view.t) for view in views)
    targets = [
        f"{item.track.id}: {item.leg_table or f'{len(item.track):,} samples'}" for item in items
    ]
    page = Page(targets, first.t.dtype.kind == "M", first.time_label, first.on_globe)
    placed = all(view.leg_table for view in views)
    parts: dict[str, list[Table]] = {}
    legs_in_all = sum(len(view.leg_table.kind) for view in views if view.leg_table)
    for k, view in enumerate(views):
        share = len(view.t) / total
        estimated, measured = (_of_path if placed else _of_channels)(page, view)
        time = {"time": _numbers(view.t)}
        estimated, measured = time | estimated, time | measured
        rows = style.extremes(list(estimated.values())[1:4], max(int(_MOST_SAMPLES * share), 30))
        marks, outlying = max(int(_MOST_MARKS * share), 20), view.result.outlier
        found = style.few(np.arange(len(view.result.detections)), marks)
        events = [view.result.detections[i] for i in found]
        tables = {
            "samples": _take(estimated, rows),
            "lines": {
                n: [v[rows]] for n, v in estimated.items() if n == "time" or n.startswith("level")
            },
            "fixes": _take(measured, rows[~outlying[rows]]),
            "outliers": _take(measured, style.few(np.flatnonzero(outlying), marks)),
            "detections": _take(
                {name: estimated[name] for name in measured}, [d.onset for d in events]
            )
            | {"words": [d.description or "an alarm" for d in events]},
        }
        if placed and view.leg_table:
            most = -(-len(view.leg_table.kind) * MOST_LEGS // max(legs_in_all, 1))
            tables["legs"] = _legs(page, view, estimated, rows, most)
        if placed and view.sensors:
            positions = np.array([path[0] for path in view.sensors.values()])
            tables["sensors"] = _drawn(view, positions) | {"words": list(map(_plain, view.sensors))}
        for name, table in tables.items():
            count = len(next(iter(table.values())))
            parts.setdefault(name, []).append(table | {"target": [str(k)] * count})
    page.tables = {name: _joined(tables) for name, tables in parts.items()}
    return page


def _numbers(t: Array) -> Array:
    """Dates as Bokeh counts them."""
    dated = t.dtype.kind == "M"
    return (t - np.datetime64(0, "s")) / np.timedelta64(1, "ms") if dated else t.astype(float)


def _take(table: Table, rows: Any) -> Table:
    return {name: values[np.asarray(rows, dtype=int)] for name, values in table.items()}


def _joined(tables: list[Table]) -> Table:
    return {
        name: np.concatenate([table[name] for table in tables])
        if isinstance(first, np.ndarray)
        else [row for table in tables for row in table[name]]
        for name, first in tables[0].items()
    }


def _plain(label: str) -> str:
    """Users' text, safe from being typeset as mathematics or looked up as a column."""
    return label[:60].replace("$", "＄").replace("\\", "＼")


def _of_channels(page: Page, view: View) -> tuple[Table, Table]:
    estimated, measured, known = {}, {}, view.result.model.motion.position is not None
    for j, name in enumerate(map(_plain, view.names[:6])):
        key = f"level{j}"
        page.curves[key] = page.hover[key] = name
        estimated[key], measured[key] = view.estimated[:, j], view.measured[:, j]
    for j, name in enumerate(map(_plain, view.names[: 6 * known])):
        page.hover[f"std{j}"] = f"{name} ±"
        estimated[f"std{j}"] = view.result.position_std[:, j].astype("f4")
    return estimated, measured


def _of_path(page: Page, view: View) -> tuple[Table, Table]:
    leg_table, result = view.leg_table, view.result
    assert leg_table
    units, error = leg_table.units, np.hypot(*(result.z - result.position).T[:2])
    values = {
        "speed": (f"speed ({units.speed_unit})", leg_table.speed),
        "course": ("course (°)", np.where(leg_table.speed > 0, leg_table.course(), np.nan)),
        "std": (f"uncertainty ({units.length})", leg_table.position_std),
        "residual": (
            f"off its fix ({units.length})",
            np.where(result.outlier | result.stale, np.nan, error),
        ),
    }
    if leg_table.height:
        values["level"] = "altitude", leg_table.height[0]
    page.place = _plain(view.names[0]), _plain(view.names[1])
    page.hover = {name: label for name, (label, _) in values.items()}
    page.curves = {name: label for name, label in page.hover.items() if name != "std"}
    others = {name: column.astype("f4") for name, (_, column) in values.items()}
    return _drawn(view, view.estimated) | others, _drawn(view, view.measured)


def _drawn(view: View, points: Array) -> Table:
    """On the globe, in the Mercator projection of street maps."""
    x, y = points.T[:2]
    if view.on_globe:
        x, y = (
            _RADIUS * np.radians(x),
            _RADIUS * np.arcsinh(np.tan(np.radians(y.clip(-89.9, 89.9)))),
        )
    return {"x": x, "y": y}


def _legs(page: Page, view: View, samples: Table, rows: Array, most: int) -> Table:
    """The table of legs to draw. If there are more than `most`, the longest are kept."""
    leg_table = view.leg_table
    assert leg_table
    kept = np.sort(np.argsort(-leg_table.durations, kind="stable")[:most])
    first, last, table = leg_table.first[kept], leg_table.last[kept], leg_table.table[kept]
    rows = np.union1d(rows, np.r_[first, last])
    pieces = [rows[a : b + 1] for a, b in zip(*np.searchsorted(rows, [first, last]), strict=True)]
    names = {"xs": "x", "ys": "y", "times": "time", "speed": "speed", "course": "course"}
    digits = {"x": 1 if view.on_globe else 9, "y": 1 if view.on_globe else 9, "course": 1}
    legs: Table = {}
    for name, column in names.items():
        values = samples[column].astype(float)
        if column == "course":  # No line across the plot where it passes north.
            values[rows[1:][abs(np.diff(values[rows])) > 180]] = np.nan
        # Short lists of short numbers take less room than as many encoded arrays.
        legs[name] = [values[piece].round(digits.get(column, 5)).tolist() for piece in pieces]
    stop, middle = leg_table.kind[kept] == STOP, (first + last) // 2
    page.leg_columns = {
        "start": (f"start, {view.time_label}", 160),
        "kind": ("kind", 65),
        "duration": ("duration", 95),
        "distance": ("distance", 85),
        "description": ("description", 520),
    }
    starts = with_text_times(table.select("start"))["start"].cast(pl.String)
    return legs | {
        "colour": [style.LEG_COLOURS[kind] for kind in table["kind"]],
        "stop_x": np.where(stop, samples["x"][middle], np.nan),
        "stop_y": np.where(stop, samples["y"][middle], np.nan),
        "ring": (8 + 20 * np.sqrt(leg_table.durations[kept] / leg_table.durations.sum())).astype(
            "f4"
        ),
        "start": starts.str.replace(r"^(.{10})T(.{8}).*", "$1 $2").to_list(),
        "kind": table["kind"].to_list(),
        "duration": list(map(leg_table.units.duration, leg_table.durations[kept])),
        "distance": list(map(leg_table.units.distance, table["distance"])),
        "description": table["description"].to_list(),
    }
