"""What a report's figures hold: a bounded number of rows, however long the record.

A *sheet* is a table of one target's samples, with a column `time`. A position has one sheet for
all its curves, and a plain signal has one for each channel.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from trackkit._base.types import Array
from trackkit._filter.result import Detection
from trackkit._ingest.detections import as_drawn
from trackkit._plots import style
from trackkit._plots.profiles import Profile, height_label, speed_label
from trackkit._plots.view import View, view_of
from trackkit._results.association import Association
from trackkit._results.leg_table import LegTable
from trackkit._results.track_estimate import TrackEstimate

MOST_SAMPLES, MOST_LEGS, MOST_DETECTIONS, MOST_TARGETS = 20_000, 6000, 3000, 500
CURVES_AT_ONCE = 6
_MOST_OUTLIERS, _MOST_SHEETS, _MOST_VALUES = 2000, 1000, 160_000
MERCATOR_RADIUS = 6_378_137.0

Sheet = dict[str, Array]


@dataclass(frozen=True)
class Curve:
    """Columns of a sheet, drawn against time. An `overview` is also drawn for a whole fleet."""

    label: str
    line: str | None
    dots: str | None = None
    thin_line: str | None = None
    sheet: int = 0
    overview: bool = True


@dataclass(frozen=True)
class Mark:
    """A detection, and the curves that it is marked on."""

    detection: Detection
    event: dict[str, Any]  # Its row of `--events`.
    curves: list[int]


@dataclass(frozen=True)
class Target:
    item: TrackEstimate
    view: View
    times: Array  # Of all its samples, as the figures count them.
    sheets: list[Sheet]
    legs: Array  # The indices of those that are listed.
    marks: list[Mark]


@dataclass
class Page:
    """`hover` labels the columns that a tooltip shows, and `place` the axes of the path."""

    curves: list[Curve]
    hover: dict[str, str]
    place: tuple[str, str] | None
    targets: list[Target] = field(default_factory=list)
    scene: dict[str, Sheet] = field(default_factory=dict)  # The clutter and the doubtful links.
    flipped: bool = False  # An image's rows are counted from its top.

    @property
    def view(self) -> View:
        return self.targets[0].view

    @property
    def dated(self) -> bool:
        return self.view.t.dtype.kind == "M"

    @cached_property
    def day(self) -> str:
        """The date, if all the page's times have the same one. It is then written only once."""
        ends = (own.view.t[k] for own in self.targets for k in (0, -1))
        days = {str(end.astype("M8[D]")) for end in ends} if self.dated else set()
        return days.pop() if len(days) == 1 else ""


def page_of(items: Sequence[TrackEstimate], association: Association | None) -> Page:
    views = [view_of(item) for item in items]
    leg_tables = [view.leg_table for view in views if view.leg_table]
    if len(leg_tables) == len(views):
        page = _page_of_paths(views[0], leg_tables[0])
    else:
        names = views[0].names[: max(_MOST_SHEETS // len(views), CURVES_AT_ONCE)]
        curves = [Curve(name, "level", "fix", sheet=j) for j, name in enumerate(names)]
        page = Page(curves, {"level": "estimate", "std": "uncertainty", "fix": "measured"}, None)

    samples, legs = sum(len(view.t) for view in views), sum(len(own.kind) for own in leg_tables)
    detections = [_detections(item) for item in items]
    found = sum(map(len, detections))
    for item, view, own in zip(items, views, detections, strict=True):
        kept = style.few(np.arange(len(own)), max(_share(len(own), found, MOST_DETECTIONS), 1))
        events = item.events()[kept].iter_rows(named=True)
        marks = [_mark(page, view, own[k], event) for k, event in zip(kept, events, strict=True)]
        most, times = _share(len(view.t), samples, MOST_SAMPLES), as_numbers(view.t)
        if page.place and view.leg_table:
            listed = _share(len(view.leg_table.kind), legs, MOST_LEGS)
            sheets = [_path_sheet(item, view, times, marks, max(most, 30), listed)]
            listed_legs = view.leg_table.longest(listed)
        else:
            most = min(most, _share(len(view.t), samples, _MOST_VALUES // len(page.curves)))
            sheets = _channel_sheets(view, times, marks, max(most, 30), len(page.curves))
            listed_legs = np.zeros(0, dtype=int)
        page.targets.append(Target(item, view, times, sheets, listed_legs, marks))
    if association and page.place:
        page.scene, page.flipped = _scene(page.view, association), "width" in association.rows.cues
    return page


def as_numbers(t: Array) -> Array:
    """Dates as Bokeh counts them."""
    dated = t.dtype.kind == "M"
    return (t - np.datetime64(0, "s")) / np.timedelta64(1, "ms") if dated else t.astype(float)


def projected(view: View, points: Array) -> tuple[Array, Array]:
    """On the globe, in the Mercator projection of street maps."""
    x, y = points.T[:2]
    if not view.on_globe:
        return x, y
    north = np.arcsinh(np.tan(np.radians(y.clip(-89.9, 89.9))))
    return MERCATOR_RADIUS * np.radians(x), MERCATOR_RADIUS * north


def _share(own: int, total: int, most: int) -> int:
    return -(-own * most // max(total, 1))


def _detections(item: TrackEstimate) -> list[Detection]:
    """In the order of the rows of `--events`."""
    if not item.altitude:
        return list(item.result.detections)
    both, t = [*item.result.detections, *item.altitude.detections], item.track.t
    return sorted(both, key=lambda found: t[found.onset])


def _mark(page: Page, view: View, detection: Detection, event: dict[str, Any]) -> Mark:
    if not page.place:
        curves = [j for j in view.changed(detection).tolist() if j < len(page.curves)]
    else:
        lines = {"horizontal": ("speed", "course"), "vertical": ("height",)}.get(
            event.get("axis", ""), ("speed", "course", "height")
        )
        curves = [j for j, curve in enumerate(page.curves) if curve.line in lines]
    return Mark(detection, event, curves)


def _page_of_paths(view: View, leg_table: LegTable) -> Page:
    units, speed = leg_table.units, speed_label(leg_table)
    climbs = leg_table.climb_rate is not None
    hover = {"estimated_speed": speed}
    curves = [Curve(speed, "speed", "speed_at_rest", "with_climb" if climbs else None)]
    if climbs:
        hover["with_climb"] = f"with the climb ({units.speed_unit})"
    if leg_table.height:
        hover["height"] = height_label(leg_table)
        curves.append(Curve(hover["height"], "height", "height_fix"))
    hover |= {
        "course": "course (°)",
        "std": f"uncertainty ({units.length})",
        "residual": f"off its fix ({units.length})",
    }
    curves.append(Curve(hover["course"], "course", overview=False))
    curves.append(Curve(hover["residual"], None, "residual", overview=False))
    return Page(curves, hover, (view.names[0], view.names[1]))


def _rows(series: Sequence[Array], most: int, outlying: Array, onsets: Sequence[int]) -> Array:
    """The rows to draw: the extremes of the series, and those that carry a mark."""
    outliers = style.few(np.flatnonzero(outlying), max(most * _MOST_OUTLIERS // MOST_SAMPLES, 20))
    return np.union1d(style.extremes(series, most), np.r_[outliers, onsets].astype(int))


def _channel_sheets(
    view: View, times: Array, marks: Sequence[Mark], most: int, channels: int
) -> list[Sheet]:
    known = view.result.model.motion.position is not None
    std, sheets = view.result.position_std if known else np.nan * view.estimated, []
    for j in range(channels):
        level, fix, outlying = view.estimated[:, j], view.measured[:, j], view.outlying[:, j]
        onsets = [mark.detection.onset for mark in marks if j in mark.curves]
        rows = _rows([level, np.where(outlying, np.nan, fix)], most, outlying, onsets)
        sheet = {"time": times[rows], "level": level[rows], "fix": fix[rows]}
        sheets.append(sheet | {"std": std[rows, j].astype("f4"), "fix_wild": outlying[rows]})
    return sheets


def _path_sheet(
    item: TrackEstimate, view: View, times: Array, marks: Sequence[Mark], most: int, legs: int
) -> Sheet:
    leg_table, result = view.leg_table, view.result
    assert leg_table
    height, wild = leg_table.height, result.outlier
    wild_height = item.altitude.outlier if item.altitude else wild
    series = [*view.estimated.T[:2], leg_table.speed, *([height.value] if height else [])]
    onsets = [mark.detection.onset for mark in marks]
    profile = Profile(leg_table, _rows(series, most, wild | wild_height, onsets), legs)
    rows, speed = profile.rows, leg_table.credible_speed
    if item.knows_stops and item.geographic:
        speed = np.where(leg_table.at_rest(result), 0.0, speed)

    def at_fixes(values: Array) -> Array:
        return np.where(profile.copy, np.nan, values)

    off = np.hypot(*(result.z[rows] - result.position[rows]).T[:2])
    measures = {
        "speed": profile.speed,
        "estimated_speed": speed[rows],
        "speed_at_rest": at_fixes(
            np.where(profile.resting & (speed[rows] > 0), speed[rows], np.nan)
        ),
        "course": profile.of(np.where(speed > 0, leg_table.course(), np.nan), at_rest=np.nan),
        "std": leg_table.position_std[rows],
        "residual": at_fixes(np.where((wild | result.stale)[rows], np.nan, off)),
    }
    if (climbing := profile.speed_with_climb) is not None:
        measures["with_climb"] = climbing
    sheet = {name: values.astype("f4") for name, values in measures.items()}
    if height:
        fixes = result.z[:, 2] if result.model.m > 2 and not view.on_globe else np.nan * speed
        fixes = item.altitude.z[:, 0] if item.altitude else fixes
        sheet |= {"height": profile.of(height.value), "height_fix": at_fixes(fixes[rows])}
        sheet["height_fix_wild"] = wild_height[rows]
    x, y = projected(view, view.estimated[rows])
    fix_x, fix_y = map(at_fixes, projected(view, view.measured[rows]))
    sheet |= {"time": times[rows], "x": x, "y": y, "fix_x": fix_x, "fix_y": fix_y}
    return sheet | {"wild": wild[rows], "kind": profile.kind.astype("u1"), "copy": profile.copy}


def _scene(view: View, found: Association) -> dict[str, Sheet]:
    points, shown = as_drawn(found.rows).copy(), found.rows.times.shown
    if view.on_globe:  # No seam at the antimeridian.
        points[:, 0] -= 360 * np.round((points[:, 0] - np.nanmedian(view.estimated[:, 0])) / 360)
    x, y = projected(view, points)
    times = np.full(len(x), np.nan) if shown.dtype.kind == "O" else as_numbers(shown)
    layers = {"clutter": found.labelling.label < 0, "doubtful links": found.labelling.doubtful}
    rows = {name: style.few(np.flatnonzero(own), MOST_SAMPLES) for name, own in layers.items()}
    return {name: {"time": times[own], "x": x[own], "y": y[own]} for name, own in rows.items()}
