"""The look that all figures share, and drawing long records quickly."""

import io
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps, dates, rc_context, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure as BareFigure

from trackkit._base.types import Array
from trackkit._base.wording import printable
from trackkit._formats.writers.files import write_whole

DATA, ESTIMATE, EVENT, FAULT = "#a7adb4", "#1f6fb2", "#d9480f", "#222222"
SENSOR = "#2b8a3e"
SERIES = [colormaps["tab20"](i) for i in [*range(0, 20, 2), *range(1, 20, 2)]]
TARGET_COLOURS = [colour for k, colour in enumerate(SERIES) if k % 10 != 7]  # Grey is for clutter.
LEG_COLOURS = {"straight": ESTIMATE, "turn": "#e8a013", "stop": EVENT, "gap": DATA}
_BINS = 3000


class Figure(BareFigure):
    """A figure that also shows itself in a notebook."""

    def _repr_png_(self) -> bytes:
        return render(self, "png")


def figure(width: float = 11, height: float = 7) -> Figure:
    return Figure(figsize=(width, height), dpi=110, layout="constrained")


def legible(text: str) -> str:
    """Users' text, without the characters that XML forbids or that UTF-8 cannot hold."""
    return re.sub("[\ud800-\udfff\ufffe\uffff]", "?", printable(text))


def literal(text: str) -> str:
    """Users' text, safe from being typeset as mathematics."""
    return legible(text[:90]).replace("$", r"\$")


def tidy(axes: Axes, x: str = "", y: str = "", title: str = "") -> None:
    axes.set(xlabel=literal(x), ylabel=literal(y))
    axes.set_title(literal(title), loc="left", fontsize=11)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#eceef0", linewidth=0.8)
    axes.set_axisbelow(True)
    if isinstance(axes.xaxis.get_major_locator(), dates.AutoDateLocator):
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(axes.xaxis.get_major_locator()))


def logarithmic(axis: Axis) -> None:
    """Plain numbers on an axis that has a logarithmic scale."""
    axis.set_major_locator(ticker.LogLocator(subs=(1, 3), numticks=9))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def legend(axes: Axes) -> None:
    """A legend above the axes, where it covers nothing."""
    axes.legend(
        loc="lower right", bbox_to_anchor=(1, 1), ncols=5, frameon=False, fontsize=9, borderpad=0
    )


def visible(*series: Array) -> Array:
    """The rows that show in a drawing."""
    return extremes(series, (1 + 2 * len(series)) * _BINS + _BINS)


def extremes(series: Sequence[Array], most: int) -> Array:
    """At most about `most` rows: all of a short record, else each stretch's extremes."""
    count = len(series[0])
    if count <= most:
        return np.arange(count)
    width = -(-count * (1 + 2 * len(series)) // most)
    starts = np.arange(0, count - width + 1, width)
    rows = [starts, np.array([count - 1])]
    for values in series:
        binned = values[: len(starts) * width].reshape(-1, width)
        rows.append(starts + np.nan_to_num(binned, nan=np.inf).argmin(axis=1))
        rows.append(starts + np.nan_to_num(binned, nan=-np.inf).argmax(axis=1))
    return np.unique(np.concatenate(rows))


def line(axes: Axes, t: Array, y: Array, **style: Any) -> None:
    rows = visible(y)
    style.setdefault("color", ESTIMATE)
    style.setdefault("linewidth", 1.2)
    axes.plot(t[rows], y[rows], **style)


def dots(axes: Axes, t: Array, y: Array, **style: Any) -> None:
    size = 4 if len(t) < 500 else 2
    line(axes, t, y, **{"color": DATA, "marker": ".", "markersize": size, "linestyle": ""} | style)


def few(rows: Array, most: int = 2000) -> Array:
    """At most `most` of the rows, evenly spread."""
    return rows[:: -(-len(rows) // most) or 1]


def mark_outliers(axes: Axes, x: Array, y: Array, outlying: Array, label: str | None) -> None:
    """Crosses that do not stretch the axes, since one outlier can be a continent away."""
    if outlying.any():
        limits, rows = axes.dataLim.frozen(), few(np.flatnonzero(outlying))
        axes.plot(
            x[rows], y[rows], "x", color=FAULT, markersize=3.5, markeredgewidth=0.7, label=label
        )
        axes.dataLim.set(limits)


def render(drawing: BareFigure, form: str) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings(), rc_context({"svg.hashsalt": "trackkit"}):
        warnings.simplefilter("ignore", UserWarning)  # A glyph that the font lacks, say.
        drawing.savefig(buffer, format=form)
    return buffer.getvalue()


def save(drawing: BareFigure, path: Path) -> None:
    write_whole(path, lambda draft: draft.write_bytes(render(drawing, path.suffix[1:].lower())))
