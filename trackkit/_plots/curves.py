"""The figures of calibration, tuning and resampling."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from trackkit._base.types import Array
from trackkit._plots import style
from trackkit._plots.style import DATA, ESTIMATE, EVENT, Figure

if TYPE_CHECKING:
    from trackkit.evaluation import Bootstrap, Calibration, Tuning


def plot_calibration(found: "Calibration") -> Figure:
    drawing = style.figure(13, 5)
    panels = drawing.subplot_mosaic("ab;ac", width_ratios=[3, 2])
    middle = len(found.jumps) // 2
    for name, lengths, title in zip(
        "bc",
        found.run_lengths[:1] + found.run_lengths[1 + middle :],
        ["With no jump", *(f"After a jump of {jump:.3g}" for jump in found.jumps[middle:])],
        strict=False,
    ):
        width = -(-lengths.max(initial=1) // 40)
        edges = 0.5 + width * np.arange(lengths.max(initial=1) // width + 2)
        panels[name].hist(lengths, edges, color=EVENT if name == "b" else ESTIMATE)
        style.tidy(panels[name], "run length (samples)", "alarms", title)
    axes = panels["a"]
    shown = [
        (jump, arl)
        for jump, arl in zip(found.jumps, found.arl, strict=True)
        if np.isfinite(arl.value)
    ]
    values, errors = [arl.value for _, arl in shown], [2 * arl.std for _, arl in shown]
    axes.errorbar(
        [abs(jump) for jump, _ in shown],
        values,
        errors,
        color=ESTIMATE,
        marker="o",
        label="after a jump",
    )
    if np.isfinite(found.mtfa.value):
        axes.axhline(found.mtfa.value, color=EVENT, linestyle="--", label="with no jump")
    axes.set(xscale="log", yscale="log")
    style.logarithmic(axes.xaxis)
    style.logarithmic(axes.yaxis)
    style.tidy(
        axes, "size of the jump", "average run length (samples)", f"Threshold {found.threshold:.4g}"
    )
    style.legend(axes)
    return drawing


def plot_tuning(found: "Tuning") -> Figure:
    """Every trial's score against each parameter."""
    drawing, scores = (
        style.figure(1 + 4.5 * len(found.best), 4.5),
        [score for _, score in found.trials],
    )
    panels = drawing.subplots(1, len(found.best), sharey=True, squeeze=False)[0]
    for axes, (name, best) in zip(panels, found.best.items(), strict=True):
        values = [setting[name] for setting, _ in found.trials]
        if not all(isinstance(value, int | float) for value in values):
            values, best = [style.literal(str(value)) for value in values], style.literal(str(best))
        elif min(values) > 0:
            axes.set_xscale("log")
            style.logarithmic(axes.xaxis)
        axes.plot(values, scores, "o", color=ESTIMATE, markersize=4)
        axes.plot([best], [found.score], "o", color=EVENT)
        style.tidy(axes, name, found.criterion * (axes is panels[0]))
    return drawing


def plot_band(t: Array, found: "Bootstrap", names: Sequence[str], title: str) -> Figure:
    """Each channel's estimate with its interval, above their standard errors."""
    drawing = style.figure(11, 2.5 + 2.5 * len(names))
    *panels, errors = drawing.subplots(len(names) + 1, sharex=True)
    for j, (axes, name) in enumerate(zip(panels, names, strict=True)):
        rows = style.visible(found.estimate[:, j])
        axes.fill_between(t[rows], found.low[rows, j], found.high[rows, j], color=DATA, linewidth=0)
        style.line(axes, t, found.estimate[:, j])
        style.tidy(axes, y=name, title=f"{title}, with its 95 % interval" * (j == 0))
        style.line(errors, t, found.std[:, j], color=None, label=style.literal(name))
    errors.set_ylim(bottom=0)
    style.tidy(errors, "time", "standard error")
    style.legend(errors)
    return drawing


def plot_changes(
    t: Array, z: Array, probability: Array, names: Sequence[str], title: str
) -> Figure:
    drawing = style.figure(11, 2.5 + 2.5 * len(names))
    *panels, chances = drawing.subplots(len(names) + 1, sharex=True)
    for j, (axes, name) in enumerate(zip(panels, names, strict=True)):
        style.dots(axes, t, z[:, j], color=ESTIMATE)
        style.tidy(axes, y=name, title=title * (j == 0))
    style.line(chances, t, probability, color=EVENT)
    chances.set_ylim(0, 1.02)
    style.tidy(chances, "time", "probability of a change")
    return drawing
