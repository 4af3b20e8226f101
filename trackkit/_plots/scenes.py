"""The figure of a scene: all its tracks over the clutter."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from trackkit._base.types import Array
from trackkit._base.wording import count
from trackkit._ingest.detections import as_drawn
from trackkit._plots import style
from trackkit._plots.style import DATA, FAULT, TARGET_COLOURS, Figure
from trackkit._plots.view import view_of
from trackkit._results.association import Association
from trackkit._results.track_estimate import TrackEstimate

if TYPE_CHECKING:
    from trackkit.evaluation import AssociationComparison

_MOST_DOTS, _MOST_NAMES = 50_000, 40


def plot_scene(found: Association, title: str, items: Sequence[TrackEstimate] = ()) -> Figure:
    """With the estimates, or without them the detections as they are linked."""
    channels, (label, _, doubtful) = found.rows.plan.channels, found.labelling
    points, aspect, names = as_drawn(found.rows), 1.0, channels.outputs[:2]
    order = np.argsort(label, kind="stable")
    rows = np.split(order, np.searchsorted(label[order], np.arange(found.tracks)))[1:]
    paths = {str(k): points[own] for k, own in enumerate(rows, 1)}
    paths = {str(item.track.id): view_of(item).estimated[:, :2].copy() for item in items} or paths
    if channels.on_globe and len(points):
        for each in (points, *paths.values()):  # No seam at the antimeridian.
            each[:, 0] -= 360 * np.round((each[:, 0] - points[0, 0]) / 360)
        aspect = 1 / max(np.cos(np.radians(np.median(points[:, 1]))), 0.05)
        names = "longitude", "latitude"
    elif channels.length == "m":
        names = tuple(f"{name} (m)" for name in names)
    drawing = style.figure(11, 8)
    draw_scene(axes := drawing.subplots(), paths, points[label < 0])
    if marks := [paths[str(i.track.id)][d.index] for i in items for d in i.result.detections]:
        x, y = style.few(np.array(marks)).T
        what = "change" if items[0].result.nis is None else "alarm"
        axes.plot(x, y, "o", color="black", ms=6, mfc="none", mew=1, label=what)
    if doubtful.any():
        x, y = style.few(points[doubtful]).T
        axes.plot(x, y, "o", color=FAULT, ms=4, mfc="none", mew=0.5, label="doubtful link")
    axes.set_aspect(aspect, adjustable="datalim")
    if "width" in found.rows.cues:  # An image's rows are counted from its top.
        axes.invert_yaxis()
    style.tidy(axes, names[0], names[1], f"{title}  {count(len(paths), 'track')}")
    style.legend(axes)
    return drawing


def draw_scene(axes: Axes, paths: dict[str, Array], clutter: Array) -> None:
    """A dot marks where each track ends."""
    x, y = style.few(clutter, _MOST_DOTS).T
    axes.plot(x, y, ".", color=DATA, markersize=2.5, label="clutter", zorder=1)
    if paths:
        lines = [path[style.visible(*path.T)] for path in paths.values()]
        colours = [TARGET_COLOURS[k % len(TARGET_COLOURS)] for k in range(len(lines))]
        width = 1.4 if len(lines) <= _MOST_NAMES else 0.8
        axes.add_collection(LineCollection(lines, colors=colours, linewidth=width))
        x, y = np.transpose([line[-1] for line in lines])
        axes.scatter(x, y, s=7 * width**2, c=colours)
    for name, path in paths.items() if len(paths) <= _MOST_NAMES else ():
        label = style.literal(name)
        axes.annotate(label, tuple(path[-1]), (4, 3), textcoords="offset points", fontsize=8)
    axes.autoscale_view()
    axes.ticklabel_format(useOffset=False)


def plot_association_comparison(comparison: "AssociationComparison") -> Figure:
    """The first run: its truth, and each contender's tracks over all the detections."""
    run, titles = (
        comparison.first_run,
        [f"{s.name}: IDF1 {s.measures['idf1']}" for s in comparison.scores],
    )
    scenes = [("The truth", run.truth), *zip(titles, comparison.first_tracks, strict=True)]
    rows = -(-len(scenes) // 2)
    drawing = style.figure(12, 4.8 * rows)
    drawing.suptitle(style.literal(comparison.scenario.title), x=0.01, ha="left")
    for k, (title, objects) in enumerate(scenes, 1):
        paths = [own[~np.isnan(own[:, 0]), :2] for own in objects.swapaxes(0, 1)]
        named = {str(number): path for number, path in enumerate(paths, 1) if len(path)}
        draw_scene(axes := drawing.add_subplot(rows, 2, k), named, run.points[:, :2])
        axes.set_aspect("equal", adjustable="datalim")
        style.tidy(axes, "x", "y", title)
    return drawing
