"""The figure of a Monte Carlo comparison."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps

from trackkit._plots import style
from trackkit._plots.style import DATA, EVENT, FAULT, Figure

if TYPE_CHECKING:
    from trackkit.evaluation import Comparison

_COLOURS = [colormaps["tab20"](i) for i in [*range(0, 20, 2), *range(1, 20, 2)]]


def plot_comparison(comparison: "Comparison") -> Figure:
    """One run of the scenario, each contender's overall error, and its error over time."""
    run, scores, scenario = comparison.example, comparison.scores, comparison.scenario
    colours = [_COLOURS[i % len(_COLOURS)] for i in range(len(scores))]
    drawing = style.figure(12, 8)
    drawing.suptitle(style.literal(scenario.title), x=0.01, ha="left")
    rows = drawing.add_gridspec(2, 1)
    scene, bars = drawing.add_subfigure(rows[0]).subplots(1, 2)
    over_time = drawing.add_subfigure(rows[1]).subplots()

    planar = run.truth.shape[1] > 1
    seen, true = (a[:, :2].T if planar else (run.t, a[:, 0]) for a in (run.z, run.truth))
    style.dots(scene, *seen, color=DATA)
    style.line(scene, *true, color=FAULT, linewidth=0.8)
    scene.plot(true[0][run.changes], true[1][run.changes], "o", color=EVENT, markersize=4)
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
    for change in run.changes:
        over_time.axvline(run.t[change], color=DATA, linewidth=0.8, linestyle=":")
    over_time.set_ylim(bottom=0)
    style.tidy(over_time, "time (s)", "RMSE")
    style.legend(over_time)
    return drawing
