"""A report as one HTML page that needs nothing else."""

import base64
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from trackkit import __version__
from trackkit._formats.writers.files import write_text
from trackkit._plots.style import render


@dataclass(frozen=True)
class Row:
    """A cell sorts by its number in `keys`, or else as text. `link` becomes data attributes."""

    cells: Sequence[str]
    keys: Sequence[float | None] = ()
    link: Mapping[str, Any] = field(default_factory=dict)

    def key(self, column: int) -> float | None:
        key = self.keys[column] if self.keys else None
        return key if key is not None and math.isfinite(key) else None


@dataclass(frozen=True)
class Section:
    """A heading over any of: a note, a figure, a table, labelled facts, and text set as it is."""

    heading: str
    note: str = ""
    figure: Figure | None = None
    header: Sequence[str] = ()
    rows: Sequence[Sequence[str] | Row] = ()
    facts: Sequence[tuple[str, str]] = ()
    listing: str = ""
    markup: str = ""  # From our own template. Everything else is escaped.
    name: str = ""  # By which the page's script finds it.

    @property
    def image(self) -> str:
        return base64.b64encode(render(self.figure, "png")).decode() if self.figure else ""

    @property
    def table(self) -> list[Row]:
        return [row if isinstance(row, Row) else Row(row) for row in self.rows]


def resource(name: str) -> str:
    return (files("trackkit._plots") / name).read_text(encoding="utf-8")


def filled(template: str, **values: Any) -> str:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    return environment.from_string(resource(template)).render(**values)


def write_report(
    path: Path, title: str, sections: Sequence[Section], scripts: str = "", images: str = ""
) -> None:
    """The page may fetch nothing but `images` from that address."""
    page = filled(
        "report.html.jinja",
        title=title,
        sections=sections,
        styles=resource("report.css"),
        scripts=scripts,
        images=images,
        version=__version__,
    )
    write_text(path, page.encode(errors="replace").decode())  # A file's name may be no Unicode.
