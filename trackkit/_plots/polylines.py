"""The figure of a polyline."""

from collections.abc import Sequence

import numpy as np

from trackkit._base.samples import Samples
from trackkit._formats.names import axis_names
from trackkit._plots import style
from trackkit._plots.style import DATA, ESTIMATE, Figure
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
        marker = "o" if len(line) <= 300 else ""
        style.line(
            axes, line.t, fitted[:, j], linewidth=0.9, marker=marker, markersize=3, label="polyline"
        )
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
