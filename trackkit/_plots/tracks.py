"""The figure of a tracked or smoothed record."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from trackkit._base.types import Array
from trackkit._filter.result import Result
from trackkit._formats.names import axis_names, with_role
from trackkit._plots import style
from trackkit._plots.style import DATA, ESTIMATE, EVENT, FAULT, Figure
from trackkit._recordings.estimated import Estimated


@dataclass(frozen=True)
class View:
    """A result in the coordinates that it is drawn in."""

    result: Result
    t: Array
    time_label: str
    measured: Array
    estimated: Array
    names: Sequence[str]
    is_path: bool
    aspect: float = 1.0

    @property
    def onsets(self) -> Array:
        return style.few(np.array([d.onset for d in self.result.detections], dtype=int))


def view_of_result(result: Result) -> View:
    known = result.model.motion.position is not None
    estimated = result.position if known else np.einsum("kij,kj->ki", *_stacks(result))
    names = axis_names(result.model.m)
    return View(result, result.t, "time", result.z, estimated, names, result.model.m in (2, 3))


def _stacks(result: Result) -> tuple[Array, Array]:
    H = result.model.at().H if callable(result.model.H) else result.model.H
    return np.broadcast_to(H, (len(result), *H.shape[-2:])), result.x


def view_of(item: Estimated) -> View:
    track, result = item.track, item.result
    t = track.terms.shown if track.terms.shown.dtype.kind != "O" else track.t
    label = (
        "time (UTC)"
        if t.dtype.kind == "M"
        else {"s": "time"}.get(track.terms.unit, track.terms.unit)
    )
    if not item.geographic:
        names = list(track.terms.channels.outputs)
        is_path = len(names) > 1 and bool(with_role("x", names[:1]))
        return View(result, t, label, result.z, result.position, names, is_path)
    latitude, longitude = item.columns["latitude"], item.columns["longitude"].copy()
    known = ~np.isnan(longitude)
    longitude[known] = np.unwrap(longitude[known], period=360)  # No seam at the antimeridian.
    fixes = (
        track.values.T
        if track.terms.channels.sensor is None
        else track.terms.restore(track.z, 0 * track.z, None)
    )
    seen = longitude + (fixes[1] - longitude + 180) % 360 - 180
    aspect = 1 / max(np.cos(np.radians(np.nanmedian(latitude))), 0.05)
    measured, estimated = np.c_[seen, fixes[0]], np.c_[longitude, latitude]
    return View(result, t, label, measured, estimated, ["longitude", "latitude"], True, aspect)


def plot_result(result: Result) -> Figure:
    return plot_view(view_of_result(result))


def plot_view(view: View, title: str = "") -> Figure:
    """The path or the channels with their detections, above the evidence for those."""
    heights = [3.2] if view.is_path else [1.8] * len(view.names[:6])
    kinds = (
        (draw_statistic, view.result.statistic),
        (draw_probability, view.result.maneuver_probability),
    )
    evidence = [draw for draw, values in kinds if values is not None]
    drawing = style.figure(11, 1.8 * sum(heights) + 2 * len(evidence) + 0.5)
    ratios = heights + [1.0] * len(evidence)
    panels = list(drawing.subplots(len(ratios), squeeze=False, height_ratios=ratios)[:, 0])
    if view.is_path:
        draw_path(panels[0], view)
        style.tidy(panels[0], view.names[0], view.names[1], title)
    else:
        for j, axes in enumerate(panels[: len(heights)]):
            draw_channel(axes, view, j)
            last = axes is panels[-1]
            style.tidy(axes, view.time_label * last, view.names[j], title * (j == 0))
            axes.sharex(panels[0]) if j else None
    style.legend(panels[0])
    for draw, axes in zip(evidence, panels[len(heights) :], strict=True):
        draw(axes, view)
        if not view.is_path:
            axes.sharex(panels[0])
    return drawing


def draw_path(axes: Axes, view: View, labelled: bool = True) -> None:
    def label(text: str) -> str | None:
        return text if labelled else None

    (x, y), (seen_x, seen_y) = view.estimated.T[:2], view.measured.T[:2]
    rows, wild = style.visible(x, y), view.result.outlier
    tame = rows[~wild[rows]]
    axes.plot(seen_x[tame], seen_y[tame], ".", color=DATA, markersize=3, label=label("measured"))
    axes.plot(x[rows], y[rows], color=ESTIMATE, linewidth=1.1, label=label("estimate"))
    axes.plot(
        x[view.onsets], y[view.onsets], "o", color=EVENT, markersize=3.5, label=label("maneuver")
    )
    axes.plot(x[:1], y[:1], "s", color=ESTIMATE, markerfacecolor="white", label=label("start"))
    _mark_outliers(axes, seen_x, seen_y, wild, label("outlier"))
    axes.set_aspect(view.aspect, adjustable="datalim")
    axes.ticklabel_format(useOffset=False)


def draw_channel(axes: Axes, view: View, j: int) -> None:
    t, y, wild = view.t, view.estimated[:, j], view.result.outlier
    style.dots(axes, t[~wild], view.measured[~wild, j], label="measured")
    style.line(axes, t, y, label="estimate")
    axes.plot(t[view.onsets], y[view.onsets], "o", color=EVENT, markersize=4, label="change")
    _mark_outliers(axes, t, view.measured[:, j], wild, "outlier")


def _mark_outliers(axes: Axes, x: Array, y: Array, wild: Array, label: str | None) -> None:
    """Crosses that do not stretch the axes, since one wild fix can be a continent away."""
    if wild.any():
        limits, rows = axes.dataLim.frozen(), style.few(np.flatnonzero(wild))
        axes.plot(
            x[rows], y[rows], "x", color=FAULT, markersize=3.5, markeredgewidth=0.7, label=label
        )
        axes.dataLim.set(limits)


def draw_probability(axes: Axes, view: View) -> None:
    assert view.result.maneuver_probability is not None
    style.line(axes, view.t, view.result.maneuver_probability, color=EVENT, linewidth=0.8)
    axes.set_ylim(-0.03, 1.03)
    style.tidy(axes, view.time_label, "P(maneuver)")


def draw_statistic(axes: Axes, view: View) -> None:
    statistic, threshold = view.result.statistic, view.result.threshold
    assert statistic is not None
    if threshold is not None and np.isfinite(threshold):
        statistic = np.minimum(statistic, 3 * threshold)
        axes.axhline(threshold, color=EVENT, linewidth=1, linestyle="--", label="threshold")
    style.line(axes, view.t, statistic, linewidth=0.6, label="statistic")
    alarms = style.few(np.array([d.index for d in view.result.detections], dtype=int))
    axes.plot(view.t[alarms], statistic[alarms], "v", color=EVENT, markersize=3.5, label="alarm")
    style.tidy(axes, view.time_label, "statistic")
    style.legend(axes)


def plot_estimates(items: Sequence[Estimated], title: str) -> Figure:
    """One track in full; or many, as paths or as their first channel."""
    views = [view_of(item) for item in items[:500]]
    if len(views) == 1:
        return plot_view(views[0], title)
    drawing = style.figure(11, 8)
    axes, first = drawing.subplots(), views[0]
    for view in views:
        if view.is_path:
            draw_path(axes, view, labelled=view is first)
        else:
            style.line(axes, view.t, view.estimated[:, 0], color=None)
            axes.plot(
                view.t[view.onsets], view.estimated[view.onsets, 0], "o", color=EVENT, markersize=3
            )
    labels = first.names[:2] if first.is_path else (first.time_label, first.names[0])
    style.tidy(axes, labels[0], labels[1], f"{title}  {len(views)} of {len(items)} tracks".strip())
    if first.is_path:
        style.legend(axes)
    return drawing
