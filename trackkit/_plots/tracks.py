"""The figure of a tracked or smoothed record."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes

from trackkit._filter.result import Result
from trackkit._plots import style
from trackkit._plots.paths import draw_fleet, draw_height, draw_path, draw_speed
from trackkit._plots.style import EVENT, Figure
from trackkit._plots.view import View, view_of, view_of_result
from trackkit._results.track_estimate import TrackEstimate


def plot_result(result: Result) -> Figure:
    return plot_view(view_of_result(result))


def plot_view(view: View, title: str = "") -> Figure:
    """The path or the channels with their detections, above the evidence for the detections."""
    heights = [3.2] if view.is_path else [1.8] * len(view.names[:6])
    kinds = (
        (draw_speed, view.leg_table),
        (draw_height, view.leg_table and view.leg_table.height),
        (draw_statistic, view.result.statistic),
        (draw_probability, None if view.leg_table else view.result.maneuver_probability),
    )
    evidence = [draw for draw, values in kinds if values is not None]
    drawing = style.figure(11, 1.8 * sum(heights) + 2 * len(evidence) + 0.5)
    ratios = heights + [1.0] * len(evidence)
    panels = list(drawing.subplots(len(ratios), squeeze=False, height_ratios=ratios)[:, 0])
    if view.is_path:
        draw_path(panels[0], view)
        if view.leg_table:
            drawing.suptitle(style.literal(title), x=0.01, ha="left")
            drawing.supxlabel(str(view.leg_table), fontsize=10)
            title = ""
        style.tidy(panels[0], view.names[0], view.names[1], title)
    else:
        title += f"  {len(heights)} of {len(view.names)} channels" * (
            len(heights) < len(view.names)
        )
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


def draw_channel(axes: Axes, view: View, j: int) -> None:
    t, y, outlying = view.t, view.estimated[:, j], view.outlying[:, j]
    style.dots(axes, t[~outlying], view.measured[~outlying, j], label="measured")
    style.line(axes, t, y, label="estimate")
    own = [d.onset for d in view.result.detections if j in view.changed(d)]
    onsets = style.few(np.array(own, dtype=int))
    axes.plot(t[onsets], y[onsets], "o", color=EVENT, markersize=4, label="change")
    style.mark_outliers(axes, t, view.measured[:, j], outlying, "outlier")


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


def plot_estimates(items: Sequence[TrackEstimate], title: str) -> Figure:
    """One track in full; or many, as paths or as their first channel."""
    views = [view_of(item) for item in items[:500]]
    if len(views) == 1:
        return plot_view(views[0], title)
    drawing = style.figure(11, 8)
    axes, first = drawing.subplots(), views[0]
    names = [str(item.track.id) for item in items]
    if first.is_path:
        draw_fleet(axes, views, names)
    for view, name, colour in zip(() if first.is_path else views, names, cycle(style.SERIES)):
        style.line(axes, view.t, view.estimated[:, 0], color=colour, label=style.literal(name))
        axes.plot(
            view.t[view.onsets], view.estimated[view.onsets, 0], "o", color=colour, markersize=3
        )
    shown = f"{len(views)} of " * (len(views) < len(items))
    labels = first.names[:2] if first.is_path else (first.time_label, first.names[0])
    style.tidy(axes, labels[0], labels[1], f"{title}  {shown}{len(items)} tracks".strip())
    if not first.is_path and len(views) <= 10:
        axes.legend(frameon=False, fontsize=9)
    return drawing
