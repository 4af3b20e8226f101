"""The report of a tracked or smoothed file."""

from collections.abc import Sequence
from pathlib import Path

from trackkit._base.wording import count
from trackkit._plots.explorer import explorer
from trackkit._plots.page_tables import detections_table, legs_table, sensors_table, targets_table
from trackkit._plots.pages import MOST_TARGETS, Page, page_of
from trackkit._plots.report import Section, write_report
from trackkit._plots.tiles import tiles_named
from trackkit._results.provenance import Facts, Provenance, Skipped
from trackkit._results.track_estimate import TrackEstimate

_MOST_ROWS = 2000
_TABULATED = "Journey", "Journeys", "Sensors", "Detections"


def write_track_report(
    path: Path,
    provenance: Provenance,
    items: Sequence[TrackEstimate],
    detections: int,
    facts: Facts,
    skipped: Skipped,
    street_map: bool | str,
) -> None:
    tiles = tiles_named(street_map) if street_map else None
    items = sorted(
        items, key=lambda i: -(i.leg_table.journey["distance"] if i.leg_table else len(i.track))
    )
    page = page_of(items[:MOST_TARGETS], provenance.association)
    markup, scripts = explorer(page, tiles)
    sections = [Section(_heading(page, items), _left_out(page, items), markup=markup)]
    if len(items) > 1:
        sections.append(targets_table(page, items[:_MOST_ROWS]))
    if page.place:
        sections.append(legs_table(page))
    sections.append(detections_table(page, detections))
    if sensors := sensors_table(items):
        sections.append(sensors)
    if provenance.association and not page.place:
        scene = provenance.association.plot(provenance.title, items)
        sections.append(Section("Scene", "All the tracks, over the clutter.", scene))
    if skipped:
        rows = [[str(label), reason] for label, reason in skipped[:_MOST_ROWS]]
        sections.append(Section("Skipped tracks", header=["id", "reason"], rows=rows))
    notes = [("Note", note) for note in provenance.notes]
    sections.append(Section("Settings", facts=_untabulated(facts) + notes))
    write_report(path, provenance.title, sections, scripts, tiles.origin if tiles else "")


def _heading(page: Page, items: Sequence[TrackEstimate]) -> str:
    if len(items) > 1:
        return count(len(items), "target")
    if page.place:
        return str(items[0].leg_table)
    return f"{count(len(items[0].track), 'sample')} of {count(len(page.view.names), 'channel')}"


def _left_out(page: Page, items: Sequence[TrackEstimate]) -> str:
    notes = []
    if len(items) > MOST_TARGETS:
        notes.append(f"Only the {MOST_TARGETS} longest tracks are drawn; --ids chooses others.")
    if not page.place and len(page.curves) < len(page.view.names):
        notes.append(f"Only {len(page.curves)} channels are drawn; --columns chooses others.")
    if any(
        len(own["time"]) < len(target.times) for target in page.targets for own in target.sheets
    ):
        notes.append(
            "The samples are thinned, keeping the extremes; --start and --end show a part."
        )
    if items[0].altitude and not items[0].altitude_unit:
        name = items[0].track.coordinates.channels.names[2]
        notes.append(
            f"The file gives no unit for {name}, so speeds leave out the climb; "
            f"state it as --unit {name}=ft or {name}=m."
        )
    return " ".join(notes)


def _untabulated(facts: Facts) -> Facts:
    """The facts that have no table of their own. A line without a label continues the last."""
    kept, topic = [], ""
    for label, text in facts:
        if (topic := label or topic) not in _TABULATED:
            kept.append((label, text))
    return kept
