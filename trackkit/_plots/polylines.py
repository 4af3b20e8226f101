"""The figure of a polyline."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np

from trackkit._base.samples import Samples
from trackkit._formats.names import axis_names
from trackkit._plots import style
from trackkit._plots.style import DATA, ESTIMATE, EVENT, Figure
from trackkit._segmenting.polyline import Polyline


def plot_polyline(line: Polyline, samples: Samples, names: Sequence[str], title: str) -> Figure:
    """Each channel with its fit, then the error and its histogram."""
    t, z = samples.t, samples.z
    names = list(names or axis_names(z.shape[1]))[:4]
    fitted, error = line.y.reshape(len(line), -1), line.error.reshape(z.shape)
    drawing = style.figure(12, 3 + 2.8 * len(names))
    grid = drawing.add_gridspec(
        len(names) + 1, 2, width_ratios=[6, 1], height_ratios=[1.5] * len(names) + [1]
    )
    errors = drawing.add_subplot(grid[-1, 0])
    histogram = drawing.add_subplot(grid[-1, 1], sharey=errors)
    for j, name in enumerate(names):
        axes = drawing.add_subplot(grid[j, 0], sharex=errors)
        style.line(
            axes, t, z[:, j], color=DATA, linewidth=2 if len(t) > 2000 else 1, label="measured"
        )
        style.line(axes, line.t, fitted[:, j], linewidth=0.9, label="polyline")
        size = float(np.clip(130 / len(line) ** 0.5, 2, 8))
        style.dots(axes, line.t, fitted[:, j], color=EVENT, markersize=size, label="knots")
        style.line(
            errors, t, error[:, j], color=ESTIMATE, linewidth=0.5, alpha=1 / len(names) ** 0.5
        )
        heading = f"{title or line.method}: {len(line):,} knots, {line.compaction:.1f}:1"
        style.tidy(axes, y=name, title=heading * (j == 0))
        if j == 0:
            style.legend(axes)
    style.tidy(errors, "time", "error", f"rms {line.rms_error:.3g}, peak {line.peak_error:.3g}")
    counts, edges = np.histogram(
        error[~np.isnan(error)], 41, (-(reach := line.peak_error or 1), reach)
    )
    histogram.stairs(counts, edges, orientation="horizontal", fill=True, color=ESTIMATE)
    histogram.tick_params(labelleft=False)
    style.tidy(histogram, "samples")
    return drawing


def with_error_curves(drawing: Figure, curves: Mapping[str, Sequence[Mapping[str, Any]]]) -> Figure:
    """A polyline's figure, with each method's errors against its count of knots below it."""
    width, height = drawing.get_size_inches()
    drawing.set_size_inches(width, height + 4.5)
    share = 4.5 / (height + 4.5)
    drawing.set_layout_engine("constrained", rect=(0, share, 1, 1 - share))
    for left, error in ((0.06, "rms"), (0.5, "peak")):
        axes = drawing.add_axes((left, 0.13 * share, 0.37, 0.77 * share), xscale="log")
        for (name, rows), colour in zip(curves.items(), cycle(style.SERIES)):
            knots, errors = ([row[key] for row in rows] for key in ("knots", f"{error}_error"))
            axes.plot(knots, errors, ".-", color=colour, linewidth=1, label=style.literal(name))
        style.logarithmic(axes.xaxis)
        if axes.dataLim.ymin > 1e-9 * axes.dataLim.ymax:
            axes.set_yscale("log")
            style.logarithmic(axes.yaxis)
        style.tidy(axes, "knots", title=f"{error} error of each method")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9)
    return drawing
