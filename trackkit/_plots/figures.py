"""A report's figures, by Bokeh. Their layers start empty, and the page's script fills them.

The script finds a layer by its name: the figure's, a space, and the layer's own.
"""

import math
from typing import Any

from bokeh import models, plotting

from trackkit._plots.pages import CURVES_AT_ONCE, MERCATOR_RADIUS, Page
from trackkit._plots.style import DATA, EVENT, FAULT, SENSOR
from trackkit._plots.tiles import Tiles

CLUTTER, FIX = "#8a929b", "#343a40"
_HEIGHT = 430  # Of the path. The script shares as much among the curves.
_WITHIN, _PICKED = "#20c997", "#be4bdb"


def curve_figures(page: Page) -> list[Any]:
    """As many as are shown at once. They share their range of time."""
    time, count = models.Range1d(name="time"), min(len(page.curves), CURVES_AT_ONCE)
    figures = [_curve(page, f"curve {k}", time) for k in range(count)]
    for figure, curve in zip(figures, page.curves, strict=False):
        if curve.line == "course":
            quarters = [models.SingleIntervalTicker(interval=step) for step in (90, 180)]
            tickers: Any = [models.AdaptiveTicker(max_interval=50), *quarters]
            figure.yaxis.ticker = models.CompositeTicker(tickers=tickers, desired_num_ticks=3)
    return figures


def path_figure(page: Page, tiles: Tiles | None) -> Any:
    assert page.place
    scale = "mercator" if page.view.on_globe else "linear"
    drag, wheel = models.PanTool(), _wheel("both")
    tools = [drag, wheel, models.ZoomInTool(), models.ZoomOutTool(), models.SaveTool()]
    figure = _figure("path", tools, models.Range1d(), y_axis_type=scale)
    figure.toolbar.logo, figure.toolbar_location = None, "above"
    drag.visible = wheel.visible = False
    figure.xaxis.axis_label, figure.yaxis.axis_label = map(_plain, page.place)
    if page.view.on_globe:
        _mark_longitudes(figure.xaxis)
    figure.xaxis.ticker.desired_num_ticks = figure.yaxis.ticker.desired_num_ticks = 4
    figure.yaxis.major_label_orientation = "vertical"  # So the frame keeps its size in a zoom.
    if tiles:
        source = models.WMTSTileSource(url=tiles.url, max_zoom=tiles.max_zoom)
        figure.add_tile(source, alpha=0.55)  # Pale, so that the path stands out.
        figure.grid.visible = False

    _points(figure, "clutter", size=2.5, color=CLUTTER, line_color=None, alpha=0.6)
    _lines(figure, "others", line_color="#c9ced4", line_width=1)
    _lines(figure, "sensor paths", line_color=SENSOR, line_dash="dashed")
    _lines(figure, "within", line_color=_WITHIN, line_width=13, line_alpha=0.4, line_cap="round")
    _lines(figure, "picked", line_color=_PICKED, line_width=11, line_alpha=0.7, line_cap="round")
    _lines(figure, "gaps", line_color=DATA, line_width=1.5, line_dash="dotted")
    _lines(figure, "lines", line_color="colour", line_width="width", line_cap="round")
    _points(figure, "stops", size="size", color="colour", fill_alpha=0.12)
    _points(figure, "fixes", size=2, color="colour", line_color=None)
    _points(figure, "doubtful links", size=7, color=FAULT, fill_alpha=0, line_width=0.6)
    _marks(figure)
    _points(figure, "sensors", size=12, color=SENSOR, marker="triangle")
    _points(figure, "spot", size=24, color=_PICKED, fill_alpha=0.15, line_width=3)
    words: Any = {"text_font_size": "11px", "text_color": "colour", "x_offset": "shift"}
    words |= {"y_offset": -5, "text_align": "align"}
    words |= {"background_fill_color": "white", "background_fill_alpha": 0.7}
    labels = _source("x", "y", "text", "colour", "shift", "align")
    figure.text("x", "y", "text", name="path labels", source=labels, **words)
    return figure


def _mark_longitudes(axis: Any) -> None:
    """Bokeh's own Mercator axis has no ticks where a path crosses the antimeridian."""
    degree = math.radians(MERCATOR_RADIUS)
    axis.ticker = models.AdaptiveTicker(mantissas=[step * degree / 1e5 for step in (1, 2, 5)])
    code = (
        "const east = tick / degree; return `${+(east - 360 * Math.round(east / 360)).toFixed(7)}`"
    )
    axis.formatter = models.CustomJSTickFormatter(args={"degree": degree}, code=code)


def _curve(page: Page, name: str, time: Any) -> Any:
    tools = [models.BoxZoomTool(dimensions="width"), _wheel("width")]
    kind = "datetime" if page.dated else "linear"
    figure = _figure(name, tools, time, x_axis_type=kind, toolbar_location=None)
    figure.min_border_left, figure.min_border_top = 68, 4
    figure.yaxis.ticker.desired_num_ticks = 3
    figure.yaxis.minor_tick_line_color = None
    if page.dated:  # The line above the figures has the date.
        formats: Any = {"milliseconds": "%T.%3N", "seconds": "%T", "minsec": "%T", "minutes": "%R"}
        formats |= {"hourmin": "%R", "hours": "%R", "days": "%b %d", "months": "%b %Y"}
        figure.xaxis.formatter = models.DatetimeTickFormatter(**formats)
    figure.xaxis.ticker.desired_num_ticks = 5
    look: Any = {"color": _PICKED, "fill_alpha": 0.12, "line_alpha": 0.6}
    figure.vstrip("start", "end", name=f"{name} picked", source=_source("start", "end"), **look)
    _lines(figure, "thin lines", line_color=FAULT, line_width=0.7)
    _points(figure, "fixes", size=3, color=CLUTTER, line_color=None)
    _lines(figure, "lines", line_color="colour", line_width="width")
    _marks(figure)
    return figure


def _figure(name: str, tools: list[Any], x_range: Any, **options: Any) -> Any:
    figure: Any = plotting.figure(
        name=name,
        height=_HEIGHT,
        sizing_mode="stretch_width",
        tools=tools,
        x_range=x_range,
        y_range=models.Range1d(),
        **options,
    )
    figure.toolbar.active_drag, figure.toolbar.active_scroll = tools[:2]
    figure.axis.axis_label_text_font_style = "normal"
    for numbers in figure.select(models.BasicTickFormatter):
        numbers.power_limit_high, numbers.power_limit_low = 11, -5
    figure.grid.grid_line_color = "#eceef0"
    return figure


def _wheel(dimensions: Any) -> Any:
    """Without Ctrl, the wheel scrolls the page."""
    return models.WheelZoomTool(dimensions=dimensions, modifiers="ctrl", zoom_on_axis=False)


def _marks(figure: Any) -> None:
    _points(figure, "outliers", size=7, color=FAULT, marker="x")
    look = {"marker": "diamond", "line_color": "white", "line_width": 0.5}
    _points(figure, "detections", size=10, fill_color=EVENT, **look)


def _source(*columns: str) -> Any:
    return models.ColumnDataSource({name: [] for name in columns})


def _points(figure: Any, layer: str, **look: Any) -> None:
    source = _source("x", "y", "size", "colour")
    figure.scatter("x", "y", name=f"{figure.name} {layer}", source=source, **look)


def _lines(figure: Any, layer: str, **look: Any) -> None:
    source = _source("xs", "ys", "colour", "width")
    name = f"{figure.name} {layer}"
    figure.multi_line("xs", "ys", name=name, source=source, line_join="round", **look)


def _plain(label: str) -> str:
    """Users' text, safe from being typeset as mathematics."""
    return label[:60].replace("$", "＄").replace("\\", "＼")
