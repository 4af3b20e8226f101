"""The figure of a Monte Carlo comparison."""

from typing import TYPE_CHECKING

import numpy as np

from trackkit._plots import style
from trackkit._plots.paths import draw_sensors
from trackkit._plots.style import DATA, EVENT, FAULT, Figure

if TYPE_CHECKING:
    from trackkit.evaluation import Comparison


def plot_comparison(comparison: "Comparison") -> Figure:
    """One run of the scenario, each contender's error overall and over time, and its alarms."""
    run, scores, scenario = comparison.example, comparison.scores, comparison.scenario
    colours = [style.SERIES[i % len(style.SERIES)] for i in range(len(scores))]
    detects = any("alarms" in score.curves for score in scores)
    drawing = style.figure(12, 8 + 2 * detects)
    drawing.suptitle(style.literal(scenario.title), x=0.01, ha="left")
    rows = drawing.add_gridspec(2, 1, height_ratios=[2, 2 + detects])
    scene, bars = drawing.add_subfigure(rows[0]).subplots(1, 2)
    panels = drawing.add_subfigure(rows[1]).subplots(
        1 + detects, sharex=True, squeeze=False, height_ratios=[2, 1][: 1 + detects]
    )[:, 0]
    over_time = panels[0]

    planar = run.truth.shape[1] > 1
    seen, true = (a[:, :2].T if planar else (run.t, a[:, 0]) for a in (run.z, run.truth))
    style.dots(scene, *seen, color=DATA)
    style.line(scene, *true, color=FAULT, linewidth=0.8)
    scene.plot(true[0][run.changes], true[1][run.changes], "o", color=EVENT, markersize=4)
    if run.readings is not None:
        positions = run.readings.select("sensor", "sensor_x", "sensor_y").partition_by("sensor")
        draw_sensors(scene, {own["sensor"][0]: own[:, 1:].to_numpy() for own in positions})
    labels = run.names[:2] if planar else ["time (s)", run.names[0]]
    style.tidy(scene, labels[0], labels[1], "The truth, its changes and one run")
    scene.locator_params(nbins=5)
    if planar:
        scene.set_aspect("equal", adjustable="datalim")

    rmse = [score.measures["rmse"] for score in scores]
    errors = 2 * np.nan_to_num([m.std for m in rmse])
    names = [style.literal(score.name) for score in scores]
    drawn = bars.barh(names, [m.value for m in rmse], xerr=errors, color=colours, height=0.6)
    bars.bar_label(drawn, fmt="%.3g", padding=4, fontsize=9)
    bars.invert_yaxis()
    bars.margins(x=0.1)
    style.tidy(bars, "RMSE ± 2 standard errors", title=f"Position error over {scenario.runs} runs")

    skip = scenario.scoring.skip
    for score, name, colour in zip(scores, names, colours, strict=True):
        style.line(over_time, run.t[skip:], score.curves["rmse"][skip:], color=colour, label=name)
        if "alarms" in score.curves:
            starts = np.arange(0, len(run.t), -(-len(run.t) // 200))
            counts = np.add.reduceat(score.curves["alarms"], starts)
            panels[1].stairs(counts, np.r_[run.t[starts], run.t[-1]], color=colour)
    for axes, label in zip(panels, ("RMSE", "alarms a run"), strict=False):
        for change in run.changes:
            axes.axvline(run.t[change], color=DATA, linewidth=0.8, linestyle=":")
        axes.set_ylim(bottom=0)
        style.tidy(axes, "time (s)" * (axes is panels[-1]), label)
    style.legend(over_time)
    return drawing
