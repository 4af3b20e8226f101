"""Paths as maps: coloured by speed or by target, with their stops and a scale bar."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.offsetbox import AnchoredOffsetbox
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from trackkit._base.types import Array
from trackkit._motion.legs import GAP, KINDS, STOP
from trackkit._plots import style
from trackkit._plots.profiles import Profile, height_label, speed_label
from trackkit._plots.style import DATA, ESTIMATE, EVENT, FAULT, LEG_COLOURS, SENSOR
from trackkit._plots.view import View

_METRES_A_DEGREE = 111_200.0
_MOST_DOTS, _MOST_NAMES = 60, 25


def draw_path(axes: Axes, view: View) -> None:
    (x, y), (seen_x, seen_y) = view.estimated.T[:2], view.measured.T[:2]
    rows, outlying, leg_table = style.visible(x, y), view.result.outlier, view.leg_table
    tame = rows[~outlying[rows]]
    axes.plot(seen_x[tame], seen_y[tame], ".", color=DATA, markersize=3, label="measured", zorder=1)
    if leg_table and len(leg_table.kind):
        profile = Profile(leg_table, rows)
        points, kinds = view.estimated[profile.rows, :2], profile.kind[:-1]
        steps, top = np.stack([points[:-1], points[1:]], axis=1), leg_table.journey["top_speed"]
        speed = np.nan_to_num(profile.speed)
        speeds = (speed[1:] + speed[:-1])[kinds != GAP] / 2
        lines = LineCollection(
            list(steps[kinds != GAP]), linewidth=2, capstyle="round", array=speeds
        )
        lines.set_clim(0, top or 1)
        axes.add_collection(lines)
        axes.add_collection(LineCollection(list(steps[kinds == GAP]), color=DATA, linestyle=":"))
        bar = axes.figure.colorbar(lines, cax=axes.inset_axes((1.01, 0.15, 0.015, 0.7)))
        bar.set_label(speed_label(leg_table))
        _mark_stops(axes, view, EVENT, "stop")
    else:
        axes.plot(x[rows], y[rows], color=ESTIMATE, linewidth=1.1, label="estimate")
    if not leg_table or (view.result.statistic is not None and len(view.onsets) <= _MOST_DOTS):
        axes.plot(
            *view.estimated[view.onsets, :2].T, "v", color=EVENT, markersize=4, label="maneuver"
        )
    axes.plot(x[:1], y[:1], "s", color=FAULT, markerfacecolor="white", label="start")
    draw_sensors(axes, view.sensors)
    style.mark_outliers(axes, seen_x, seen_y, outlying, "outlier")
    _frame(axes, view)


def draw_sensors(axes: Axes, sensors: Mapping[str, Array]) -> None:
    """Each sensor at its last position, with its path dashed."""
    for k, (name, path) in enumerate(sensors.items()):
        axes.plot(*path.T, "--", color=SENSOR, linewidth=0.7)
        axes.plot(*path[-1], "^", color=SENSOR, markersize=6, label="sensor" if not k else None)
        if len(sensors) <= _MOST_NAMES:
            place: Any = {"xytext": (5, 4), "textcoords": "offset points"}
            axes.annotate(
                style.literal(name[:24]), tuple(path[-1]), fontsize=7, color=SENSOR, **place
            )


def _mark_stops(axes: Axes, view: View, colour: Any, label: str | None) -> None:
    """Rings that grow with the stop's share of the time."""
    if (leg_table := view.leg_table) and len(
        stops := style.few(np.flatnonzero(leg_table.kind == STOP))
    ):
        share = leg_table.durations[stops] / leg_table.durations.sum()
        middle = view.estimated[(leg_table.first[stops] + leg_table.last[stops]) // 2, :2]
        sizes = 14 + (200 if label else 20) * np.sqrt(share)
        x, y = middle.T
        axes.scatter(x, y, sizes, facecolor="none", edgecolor=colour, label=label, zorder=3)


def draw_fleet(axes: Axes, views: Sequence[View], names: Sequence[str]) -> None:
    """A colour for each target. Those that went furthest are named, where there is room."""
    extents = [np.ptp(np.nan_to_num(v.estimated[:, :2], nan=0), axis=0).max() for v in views]
    order, ends = np.argsort(extents)[::-1], []
    for i, colour in zip(order, cycle(style.SERIES)):
        x, y = views[i].estimated.T[:2]
        rows = style.visible(x, y)
        axes.plot(
            x[rows], y[rows], color=colour, linewidth=1.3, marker="o", markersize=3, markevery=[-1]
        )
        _mark_stops(axes, views[i], colour, None)
        ends.append((np.array([x[-1], y[-1]]), names[i], colour))
    draw_sensors(axes, views[0].sensors)
    _frame(axes, views[0])
    named: list[Array] = []
    for end, name, colour in ends:
        spot = axes.transLimits.transform(end)
        if len(named) < _MOST_NAMES and all((abs(spot - o) > [0.09, 0.025]).any() for o in named):
            named.append(spot)
            box = {"facecolor": "white", "edgecolor": colour, "pad": 1.5, "alpha": 0.85}
            place: Any = {"xytext": (6, 5), "textcoords": "offset points"}
            axes.annotate(style.literal(name[:24]), tuple(end), fontsize=7.5, bbox=box, **place)


def _frame(axes: Axes, view: View) -> None:
    # A target that never moved has no extent, and a scale bar could not be drawn to it.
    corners, least = axes.dataLim.get_points(), 1e-5 if view.on_globe else 1.0
    middle, scale = corners.mean(axis=0), 1.0 if view.on_globe else abs(corners).max()
    if np.isfinite(corners).all() and np.ptp(corners, axis=0).max() <= 1e-9 * scale:
        axes.update_datalim([middle - least, middle + least])
    axes.autoscale_view()
    axes.set_aspect(view.aspect, adjustable="datalim")
    axes.ticklabel_format(useOffset=False)
    if view.leg_table:
        axes.add_artist(_scale_bar(axes, view))


def _scale_bar(axes: Axes, view: View) -> AnchoredOffsetbox:
    assert view.leg_table
    unit = _METRES_A_DEGREE / view.aspect if view.on_globe else 1.0
    wide = max(np.ptp(axes.get_xlim()), np.ptp(axes.get_ylim()) * view.aspect) * unit / 4
    decade = 10 ** np.floor(np.log10(wide))
    length = decade * max(step for step in (1, 2, 5) if step * decade <= wide * 1.001)
    label = view.leg_table.units.distance(length)
    return AnchoredSizeBar(axes.transData, length / unit, label, "lower right", 0.5, frameon=False)


def draw_speed(axes: Axes, view: View) -> None:
    """The speed, over a band that shows the legs."""
    leg_table = view.leg_table
    assert leg_table
    profile = Profile(leg_table, style.visible(leg_table.speed))
    if (climbing := profile.speed_with_climb) is not None:
        axes.plot(view.t[profile.rows], climbing, color=FAULT, lw=0.6, label="with the climb")
    axes.plot(view.t[profile.rows], profile.speed, color=ESTIMATE, linewidth=0.9)
    top = 1.08 * float(leg_table.journey["top_speed"] or 1)
    for kind, name in enumerate(KINDS):
        if len(legs := style.few(np.flatnonzero(leg_table.kind == kind), 5000)):
            first, last = view.t[leg_table.first[legs]], view.t[leg_table.last[legs]]
            band: Any = {"colors": LEG_COLOURS[name], "linewidth": 7, "label": name}
            axes.hlines(np.full(len(legs), -0.08 * top), first, last, **band)
    axes.set_ylim(-0.16 * top, top)
    style.tidy(axes, view.time_label, speed_label(leg_table))
    if len(leg_table.kind):
        style.legend(axes)


def draw_height(axes: Axes, view: View) -> None:
    assert view.leg_table
    height = view.leg_table.height
    assert height
    profile = Profile(view.leg_table, style.visible(height.value))
    axes.plot(view.t[profile.rows], profile.of(height.value), color=ESTIMATE, linewidth=0.9)
    style.tidy(axes, view.time_label, height_label(view.leg_table))
