"""The figures of a report that can be explored, by Bokeh.

The legs are one table, with each leg's piece of the path, the speed and the course in its row. So
to choose a row anywhere chooses it everywhere, and the page needs no script of our own.
"""

from collections.abc import Sequence
from typing import Any

from bokeh import layouts, models, plotting
from bokeh.models.widgets.inputs import Select
from bokeh.models.widgets.tables import DataTable, TableColumn

from trackkit._plots.pages import Page
from trackkit._plots.style import DATA, ESTIMATE, EVENT, FAULT, SENSOR

TILES = "https://tile.openstreetmap.org"
_CHOSEN = {"line_width": 3, "selection_line_width": 6, "nonselection_line_alpha": 0.3}


class Explorer:
    """The linked figures of one page, for the target that is chosen."""

    def __init__(self, page: Page, street_map: bool) -> None:
        self._page, self._street_map = page, street_map
        self._sources: dict[str, Any] = {
            name: models.ColumnDataSource(table, name=name) for name, table in page.tables.items()
        }
        self._target = models.GroupFilter(column_name="target", group="0")
        self._time = models.DataRange1d(range_padding=0.02)

    def layout(self) -> Any:
        page, parts = self._page, []
        if len(page.targets) > 1:
            options: Any = [(str(k), label) for k, label in enumerate(page.targets)]
            choice = Select(title="Target", value="0", options=options, name="target")
            choice.js_link("value", self._target, "group")
            parts.append(choice)
        curves: list[Any] = [self._curve(name, label) for name, label in page.curves.items()]
        for curve in curves[:-1]:
            curve.xaxis.axis_label = None
        if page.place:
            parts.append(self._path(*page.place))
        tables = [self._table()] if "legs" in self._sources else []
        return layouts.column(
            *parts, *curves[:2], *tables, *curves[2:], sizing_mode="stretch_width"
        )

    def _rows(self, name: str) -> dict[str, Any]:
        """The arguments of a glyph that draws the chosen target's rows of a table."""
        return {"source": self._sources[name], "view": models.CDSView(filter=self._target)}

    def _figure(self, name: str, height: int, zoom: str, **options: Any) -> Any:
        tools = [f"{zoom}pan", f"{zoom}wheel_zoom", "reset", "save"]
        figure: Any = plotting.figure(
            name=name, height=height, sizing_mode="stretch_width", tools=tools, **options
        )
        figure.toolbar.logo, figure.toolbar_location = None, "above"
        figure.toolbar.active_scroll = figure.toolbar.tools[1]
        figure.axis.axis_label_text_font_style = "normal"
        for numbers in figure.select(models.BasicTickFormatter):
            numbers.power_limit_high = 9
        figure.grid.grid_line_color = "#eceef0"
        return figure

    def _hover(self, figure: Any, x: str, y: str) -> Any:
        dots = figure.scatter(x, y, size=10, alpha=0, hover_alpha=0.8, **self._rows("samples"))
        dots.hover_glyph.fill_color = FAULT
        time = "@time{%F %T}" if self._page.dated else "@time{%.10g}"
        values = [(label, f"@{name}{{%.4g}}") for name, label in self._page.hover.items()]
        formatters: Any = {f"@{name}": "printf" for name in self._page.hover}
        formatters["@time"] = "datetime" if self._page.dated else "printf"
        tips = [(self._page.time_label, time), *values]
        figure.add_tools(
            models.HoverTool(
                renderers=[dots], tooltips=tips, formatters=formatters, limit=1, visible=False
            )
        )
        return dots

    def _legs(self, figure: Any, x: str, y: str) -> list[Any]:
        drawn = [figure.multi_line(x, y, line_color="colour", **_CHOSEN, **self._rows("legs"))]
        figure.add_tools(models.TapTool(renderers=drawn, visible=False))
        return drawn

    def _switches(self, figure: Any, x: str, y: str, fixes_shown: bool) -> list[Any]:
        """The raw fixes, the outliers and the detections, which the legend turns on and off."""
        marks: dict[str, dict[str, Any]] = {
            "fixes": {"size": 3, "color": DATA, "visible": fixes_shown, "level": "underlay"},
            "outliers": {"size": 7, "color": FAULT, "marker": "x", "visible": False},
            "detections": {"size": 7, "color": EVENT, "marker": "diamond", "visible": fixes_shown},
        }
        drawn = [
            figure.scatter(
                x, y, name=f"{figure.name} {name}", legend_label=name, **look, **self._rows(name)
            )
            for name, look in marks.items()
        ]
        figure.add_tools(models.HoverTool(renderers=drawn[2:], tooltips="@words", visible=False))
        legend = figure.legend[0]
        legend.update(click_policy="hide", orientation="horizontal", location="left", padding=2)
        legend.update(border_line_color=None, margin=2, inactive_fill_alpha=0.4)
        figure.add_layout(legend, "below")
        return drawn

    def _path(self, x_label: str, y_label: str) -> Any:
        scale = "mercator" if self._page.on_globe else "linear"
        axes = {"x_axis_type": scale, "y_axis_type": scale, "match_aspect": True}
        figure = self._figure("path", 460, "", x_axis_label=x_label, y_axis_label=y_label, **axes)
        figure.toolbar.tools[1].zoom_on_axis = False
        figure.xaxis.ticker.desired_num_ticks = 4
        if self._street_map:
            credit, url = "© OpenStreetMap contributors", TILES + "/{Z}/{X}/{Y}.png"
            figure.add_tile(models.WMTSTileSource(url=url, attribution=credit, max_zoom=19))
        if len(self._page.targets) > 1:
            figure.multi_line(
                "xs",
                "ys",
                source=self._sources["legs"],
                line_color="#d5d9dd",
                nonselection_line_alpha=1,
            )
        drawn = self._legs(figure, "xs", "ys")
        look = {"size": "ring", "fill_alpha": 0.15, "color": EVENT, "selection_fill_alpha": 1}
        drawn.append(figure.scatter("stop_x", "stop_y", **look, **self._rows("legs")))
        figure.select_one(models.TapTool).renderers = drawn
        if "sensors" in self._sources:
            look = {"size": 10, "color": SENSOR, "marker": "triangle", "legend_label": "sensors"}
            masts = figure.scatter("x", "y", **look, **self._rows("sensors"))
            figure.add_tools(models.HoverTool(renderers=[masts], tooltips="@words", visible=False))
        self._switches(figure, "x", "y", fixes_shown=False)
        fitted = [self._hover(figure, "x", "y")]  # One outlier can be a continent away.
        for extent in (figure.x_range, figure.y_range):
            extent.update(renderers=fitted, default_span=20)
        return figure

    def _curve(self, name: str, label: str) -> Any:
        page = self._page
        kind = "datetime" if page.dated else "linear"
        labels = {"x_axis_label": page.time_label, "y_axis_label": label}
        height = 190 if page.place else 300
        figure = self._figure(name, height, "x", x_range=self._time, x_axis_type=kind, **labels)
        figure.min_border_left, figure.yaxis.ticker.desired_num_ticks = 65, 4
        if page.place and name in page.tables["legs"]:
            self._legs(figure, "times", name)[0].glyph.line_width = 1.8
        elif name in page.tables["lines"]:
            figure.multi_line("time", name, line_color=ESTIMATE, **self._rows("lines"))
        else:
            figure.scatter("time", name, size=2.5, color=DATA, **self._rows("samples"))
        fitted = [self._hover(figure, "time", name)]
        if name in page.tables["fixes"]:
            fitted.append(self._switches(figure, "time", name, fixes_shown=True)[0])
        figure.y_range.renderers = fitted
        return figure

    def _table(self) -> Any:
        columns: Sequence[Any] = [
            TableColumn(field=name, title=title, width=width, sortable=False)
            for name, (title, width) in self._page.leg_columns.items()
        ]
        return DataTable(
            name="table",
            columns=list(columns),
            index_position=None,
            autosize_mode="none",
            reorderable=False,
            height=280,
            sizing_mode="stretch_width",
            **self._rows("legs"),
        )
