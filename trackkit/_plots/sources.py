"""The geometry of a location: the sensors, what they read, and the sources with their ellipses."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from trackkit._base.types import Array
from trackkit._ingest.microphones import Hearing
from trackkit._location.sources import ELLIPSE, Found
from trackkit._plots import style
from trackkit._plots.paths import draw_sensors
from trackkit._plots.style import DATA, ESTIMATE, EVENT, Figure
from trackkit._sensors.geometry import BEARING, RESIDUAL, VELOCITY
from trackkit._sensors.readings import Readings
from trackkit._sensors.search import ties_of

_MOST_LOCI, _MOST_ELLIPSES, _GRID = 16, 300, 160


def plot_sources(
    found: Found,
    readings: Readings,
    source: Array,
    sensors: Mapping[str, Array],
    names: Sequence[str],
    title: str,
    hearing: Hearing | None = None,
) -> Figure:
    """The whole scene, and a close view. Lines show where one source's readings put it."""
    drawing, located = (
        style.figure(12, 6.4 + 3.6 * bool(hearing)),
        np.flatnonzero(np.isfinite(found.motion[:, 0])),
    )
    drawing.suptitle(style.literal(title), x=0.01, ha="left")
    heights = [6.4, 3.6] if hearing else [6.4]
    parts = drawing.subfigures(len(heights), height_ratios=heights, squeeze=False)[:, 0]
    scene, close = parts[0].subplots(1, 2)
    if hearing:
        _draw_correlations(
            parts[1].subplots(1, len(hearing.shown), sharey=True, squeeze=False)[0], hearing
        )
    points, rings = found.motion[located, 3:5], _rings(found, style.few(located, _MOST_ELLIPSES))
    first = located[0]
    draw_sensors(scene, {name: path[:, :2] for name, path in sensors.items()})
    scene.plot(*found.mirror[:, 3:5].T, "o", color=EVENT, markerfacecolor="none", markersize=5,
               label="mirror solution" if np.isfinite(found.mirror).any() else None)  # fmt: skip
    if found.passing:
        lags = readings.t[source == first][[0, -1]] - found.time[first]
        for motion, dashes in ((found.motion[first], "-"), (found.mirror[first], "--")):
            start, end = motion[3:5] + lags[:, None] * motion[VELOCITY][:2]
            scene.plot(
                *np.c_[start, end], dashes, color=EVENT, linewidth=1, markevery=[0], marker="s"
            )
    for axes in (scene, close):
        axes.plot(*style.few(points, 5000).T, ".", color=EVENT, markersize=6, label="source")
        axes.add_collection(
            LineCollection(list(rings), color=ESTIMATE, linewidth=0.8, label="95 % ellipse"),
            autolim=False,
        )
    reach = 1.5 * np.ptp(rings, axis=1).max(axis=1)
    near = np.ptp(points, axis=0).max() < 10 * np.median(reach)
    shown = np.vstack([points, *rings[reach <= 3 * np.median(reach)]]) if near else rings[0]
    _frame(scene, scene.dataLim.get_points())
    _frame(close, shown)
    if not found.passing:
        for axes in (scene, close):
            _draw_loci(axes, readings[source == first], found.motion[first])
    style.tidy(scene, *names)
    style.tidy(close, names[0], names[1], "Close up" if near else "The first source")
    style.legend(scene)
    return drawing


def _draw_correlations(panels: Sequence[Axes], hearing: Hearing) -> None:
    """For the first events, each channel against the strongest, with the peak that was chosen."""
    for axes, (event, lags, curves, arrivals) in zip(panels, hearing.shown, strict=True):
        curves = 0.9 * curves / np.abs(curves).max()
        for c, (curve, arrival) in enumerate(zip(curves, arrivals, strict=True)):
            colour = DATA if np.isnan(arrival) else ESTIMATE
            style.line(axes, 1e3 * lags, c + curve, color=colour, linewidth=0.6)
            axes.plot(1e3 * arrival, c + np.interp(arrival, lags, curve), "o", color=EVENT, ms=4)
        style.tidy(axes, "delay (ms)", title=f"Event {event + 1}: correlations")
    panels[0].set_yticks(
        range(len(hearing.sensors)), [style.literal(s[:16]) for s in hearing.sensors]
    )


def _rings(found: Found, sources: Array) -> Array:
    sizes, ways = np.linalg.eigh(found.covariance[sources, 3:5, 3:5])
    angles = np.linspace(0, 2 * np.pi, 73)
    circle = np.c_[np.cos(angles), np.sin(angles)] * np.sqrt(ELLIPSE * np.abs(sizes))[:, None]
    return found.motion[sources, None, 3:5] + circle @ ways.mT


def _frame(axes: Axes, points: Array) -> None:
    middle, half = (points.min(axis=0) + points.max(axis=0)) / 2, 0.6 * np.ptp(points, axis=0).max()
    axes.set(xlim=middle[0] + [-half, half], ylim=middle[1] + [-half, half], aspect="equal")
    axes.ticklabel_format(useOffset=False)
    axes.locator_params(nbins=6)


def _draw_loci(axes: Axes, readings: Readings, motion: Array) -> None:
    """Where each reading alone would put the source, at the source's height.

    A reading that shares an unknown constant is differenced against the first that shares it.
    """
    x, y = np.meshgrid(*(np.linspace(*ends, _GRID) for ends in (axes.get_xlim(), axes.get_ylim())))
    motions = np.tile(motion, (x.size, 1))
    motions[:, 3:5], at = np.c_[x.ravel(), y.ravel()], np.arange(x.size)

    def residuals(j: int) -> Array:
        return readings[np.full(x.size, j)].jacobians(motions, at)[:, RESIDUAL].reshape(x.shape)

    ties, label = ties_of(readings), "a reading"
    for j in style.few(np.arange(len(readings)), _MOST_LOCI).tolist():
        off = residuals(j)
        if ties[j] >= 0:
            if j == (reference := int(np.argmax(ties == ties[j]))):
                continue
            off -= residuals(reference)
        if readings.code[j] == BEARING:
            off[np.abs(off) > 90] = np.nan
        if np.nanmin(off, initial=0) < 0 < np.nanmax(off, initial=0):
            axes.contour(x, y, off, [0], colors=DATA, linewidths=0.6, zorder=1)
            axes.plot([], [], color=DATA, linewidth=0.6, label=label)
            label = "_"


def plot_bound(
    points: Array, error: Array, sensors: Mapping[str, Array], names: Sequence[str]
) -> Figure:
    """`points` are a square grid, row by row. The darkest shade also holds all that is worse."""
    drawing, side = style.figure(9, 7.5), round(len(points) ** 0.5)
    axes, (x, y, _), least = drawing.subplots(), points.T.reshape(3, side, side), error.min()
    if np.isfinite(least):
        steps = np.outer(
            10.0 ** (np.floor(np.log10(least)) + np.arange(4)), [1, 1.5, 2, 3, 5, 7]
        ).ravel()
        levels = steps[np.searchsorted(steps, least, "right") - 1 :]
        levels = levels[
            : np.clip(
                np.searchsorted(levels, np.quantile(error, 0.95, method="nearest")) + 1, 3, 12
            )
        ]
        shades = np.minimum(error, 2 * levels[-1]).reshape(x.shape)
        look: Any = {"cmap": "YlOrRd", "norm": "log", "extend": "max", "alpha": 0.75}
        filled = axes.contourf(x, y, shades, levels, **look)
        drawing.colorbar(
            filled, ticks=levels, format="%g", shrink=0.8, label="least RMS error (m)"
        ).minorticks_off()
    draw_sensors(axes, {name: place[None, :2] for name, place in sensors.items()})
    axes.set_aspect("equal")
    style.tidy(axes, names[0], names[1], "The Cramér-Rao bound on a source's place")
    return drawing
