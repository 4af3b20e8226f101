"""Which of a recording's reports can share a table.

Categories are never mixed: plots are measurements, and system tracks are estimates made from them.
Ranges from several radars go together only if the radars' places are known.
"""

from collections import Counter
from collections.abc import Container, Sequence
from dataclasses import dataclass

from trackkit._base.errors import TrackkitError
from trackkit._formats.feeds.asterix.records import Report
from trackkit._formats.feeds.asterix.reports import Row
from trackkit._formats.options import ReadOptions

_LISTED = 12  # Sources in a message.


@dataclass(frozen=True)
class Selection:
    """The first rows settle it, so that it serves a whole feed."""

    options: ReadOptions
    category: int
    form: str
    source: str  # The one that has most reports.
    several: bool  # Whether there were other sources.
    placed: bool  # Whether radars are put where their service messages say.
    real: bool  # Whether any report is of a real target. If none is, the others are kept.
    labelled: bool  # Whether reports need an id.

    @staticmethod
    def of(rows: Sequence[Row], places: Container[str], options: ReadOptions) -> "Selection | None":
        """None if no row is one that was asked for."""
        rows = [row for row in rows if _asked_for(row.report, options)]
        if not rows:
            return None
        kinds = Counter((row.report.category, row.report.form) for row in rows)
        of_radars = options.sensor is not None or options.sensors is not None
        kind = max(kinds, key=lambda kind: (of_radars and kind[1] == "polar", kinds[kind]))
        rows = [row for row in rows if (row.report.category, row.report.form) == kind]
        sources = Counter(row.report.source for row in rows)
        source = sources.most_common(1)[0][0]
        placed = kind[1] == "polar" and not of_radars and source in places
        rows = [row for row in rows if row.report.source == source]
        real = not all(row.report.unreal for row in rows)
        labelled = options.id is None and not options.unlabelled
        labelled = labelled and any(row.identity.label("") for row in rows)
        return Selection(options, *kind, source, len(sources) > 1, placed, real, labelled)

    def objection(self, row: Row, places: Container[str]) -> str | None:
        """Why a row is left out, if it is: "unasked", "category", "form", "source" and so on."""
        report = row.report
        if not _asked_for(report, self.options):
            return "unasked"
        if report.category != self.category:
            return "category"
        if report.form != self.form:
            return "form"
        if report.source != self.source and not self._joins(report.source, places):
            return "source"
        if report.unreal and self.real:
            return "unreal"
        return "unlabelled" if self.labelled and row.identity.label("") is None else None

    def _joins(self, source: str, places: Container[str]) -> bool:
        if self.form != "polar":
            return self.form == "globe"  # Each source's plane has its own origin.
        if self.options.sensor is not None:
            raise TrackkitError(
                f"--sensor places one radar, and it has both {self.source} and {source}; choose "
                f"one, as with --sheet {self.source}, or give the place of each with --sensors"
            )
        return self.options.sensors is not None or (self.placed and source in places)

    def notes(self, left_out: Counter[tuple[str, int, str]]) -> list[str]:
        """`left_out` counts the rows of each objection, category and source."""
        notes, totals = [], Counter[str]()
        categories, sources = Counter[str](), Counter[str]()
        for (objection, category, source), number in left_out.items():
            totals[objection] += number
            categories[str(category)] += number * (objection == "category")
            sources[source] += number * (objection == "source")
        if totals["category"]:
            notes.append(
                f"used category {self.category}, and left out the reports of category "
                f"{listed(categories)}; --sheet {categories.most_common(1)[0][0]} reads those"
            )
        if totals["source"]:
            joined = "--sensors with their places joins them, and " * (self.form == "polar")
            notes.append(
                f"left out the reports of {listed(sources)}, whose place is not known beside that "
                f"of {self.source}; {joined}--sheet {sources.most_common(1)[0][0]} reads one"
            )
        if totals["unlabelled"]:
            notes.append(
                f"left out the reports with no address or track number ({totals['unlabelled']:,}); "
                "--associate uses them too"
            )
        return notes


def listed(counts: Counter[str]) -> str:
    """Each name with its count, the largest first."""
    parts = [f"{name} ({number:,})" for name, number in (+counts).most_common()]
    return ", ".join(parts[:_LISTED]) + f" and {len(parts) - _LISTED:,} more" * (
        len(parts) > _LISTED
    )


def _asked_for(report: Report, options: ReadOptions) -> bool:
    """`--sheet` names a category, sources, or both, with commas between."""
    if not options.sheet:
        return True
    names = [name.strip() for name in options.sheet.split(",")]
    categories = [name.lstrip("0") for name in names if "/" not in name]
    sources = [name for name in names if "/" in name]
    return str(report.category) in (categories or [str(report.category)]) and report.source in (
        sources or [report.source]
    )
