"""A report as one HTML page that needs nothing else."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

import jinja2
from matplotlib.figure import Figure

from trackkit import __version__
from trackkit._formats.writers.files import write_text
from trackkit._plots.style import render


@dataclass(frozen=True)
class Section:
    """A heading over any of: a note, a figure, a table, labelled facts, and text set as it is."""

    heading: str
    note: str = ""
    figure: Figure | None = None
    header: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    facts: Sequence[tuple[str, str]] = ()
    listing: str = ""
    markup: str = ""  # From the plotting library. Everything else is escaped.

    @property
    def image(self) -> str:
        return base64.b64encode(render(self.figure, "png")).decode() if self.figure else ""


def write_report(
    path: Path, title: str, sections: Sequence[Section], scripts: str = "", images: str = ""
) -> None:
    """The page may fetch nothing but `images` from that address."""
    source = (files("trackkit._plots") / "report.html.jinja").read_text(encoding="utf-8")
    page = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(source)
    write_text(
        path,
        page.render(
            title=title, sections=sections, scripts=scripts, images=images, version=__version__
        ),
    )
