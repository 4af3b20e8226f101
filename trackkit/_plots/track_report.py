"""The report of a tracked or smoothed file."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import polars as pl
from bokeh.embed import components
from bokeh.resources import Resources

from trackkit._formats.writers.tables import records
from trackkit._plots.explorer import TILES, Explorer
from trackkit._plots.pages import MOST_LEGS, MOST_TARGETS, page_of
from trackkit._plots.report import Section, write_report
from trackkit._results.leg_table import JOURNEY_HEADER
from trackkit._results.provenance import Facts, Provenance, Skipped
from trackkit._results.track_estimate import TrackEstimate

_MOST_ROWS = 2000
_HELP = (
    "Drag to pan, scroll to zoom, and hover for the values. "
    "The legend switches its marks on and off."
)
_LEGS_HELP = (
    " Straight legs are blue, turns amber, stops red and gaps grey. Pick one in a figure or in the"
    " table to see it in the others."
)


def write_track_report(
    path: Path,
    provenance: Provenance,
    items: Sequence[TrackEstimate],
    events: pl.DataFrame,
    facts: Facts,
    skipped: Skipped,
    street_map: bool,
) -> None:
    items = sorted(
        items, key=lambda i: -(i.leg_table.journey["distance"] if i.leg_table else len(i.track))
    )
    page = page_of(items[:MOST_TARGETS])
    script, element = components(Explorer(page, street_map).layout())
    library = Resources(
        "inline", components=["bokeh", "bokeh-widgets", "bokeh-tables"], log_level="warn"
    )
    leg_tables = [item.leg_table for item in items if item.leg_table]
    note = _HELP + _LEGS_HELP * bool(page.place)
    if sum(len(leg_table.kind) for leg_table in leg_tables[:MOST_TARGETS]) > MOST_LEGS:
        note += f" Only the {MOST_LEGS:,} longest legs are drawn; --legs FILE lists them all."
    if len(items) > MOST_TARGETS:
        note += f" Only the first {MOST_TARGETS} targets are drawn; --ids chooses others."
    alone = len(items) == 1 and leg_tables
    sections = [Section(str(leg_tables[0]) if alone else "Estimates", note, markup=element)]
    if provenance.association:
        scene = provenance.association.plot(provenance.title, items)
        sections.insert(0, Section("Scene", "All the tracks, over the clutter.", scene))
    if leg_tables and not alone:
        rows = [leg_table.cells() for leg_table in leg_tables[:_MOST_ROWS]]
        sections.append(Section("Journeys", header=JOURNEY_HEADER, rows=rows))
    if skipped:
        rows = [[str(label), reason] for label, reason in skipped[:_MOST_ROWS]]
        sections.append(Section("Skipped tracks", header=["id", "reason"], rows=rows))
    settings = [fact for fact in facts if fact[0] not in ("", "Journey", "Journeys")]
    sections += [
        _events(events, items[0]),
        Section("Settings", facts=settings + [("Note", note) for note in provenance.notes]),
    ]
    scripts = library.render_js() + script
    write_report(path, provenance.title, sections, scripts, images=TILES * street_map)


def _events(events: pl.DataFrame, item: TrackEstimate) -> Section:
    coordinates = item.track.coordinates
    length, time = coordinates.channels.length, coordinates.unit
    powers = {"position": "", "rate": f"/{time}", "acceleration": f"/{time}²"}
    powers["state"] = powers["rate" if item.result.model.n > item.result.model.m else "position"]

    def text(name: str, row: dict[str, Any]) -> str:
        if not isinstance(value := row[name], float) or name in ("onset", "alarm"):
            return "" if value is None else str(value)
        if name in ("latitude", "longitude"):
            return f"{value:.5f}°"
        own = "units" if row.get("axis") == "vertical" else length
        unit = own + powers[row["kind"]] if "jump" in name else time * (name == "onset_std")
        return f"{value:.3g} {unit}".strip()

    rows = [[text(name, row) for name in row] for row in records(events.head(_MOST_ROWS))]
    note = f"The first {_MOST_ROWS:,} of " * (len(events) > _MOST_ROWS) + f"{len(events):,} in all."
    return Section("Detections", note, header=events.columns, rows=rows)
