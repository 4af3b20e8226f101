"""Several files as one table.

Each file is first read in its own columns and units, so the files may differ in format, names and
units. Targets that have an id are joined across files. A target without one is named after its
file.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from trackkit._base.errors import TrackkitError
from trackkit._formats.building import series_of
from trackkit._formats.loading import about
from trackkit._formats.names import with_role
from trackkit._formats.options import ReadOptions
from trackkit._formats.table import LINE, Table
from trackkit._formats.times.columns import without_colons
from trackkit._ingest.checks import input_warnings
from trackkit._ingest.plan import Plan, plan_for, times_of, values_of
from trackkit._ingest.receiver import LABELS

_REPORTS = {"east_std": "std_east", "north_std": "std_north", "quality": "fix_quality"}
_REPORTS |= {"major": "semi_major", "minor": "semi_minor", "orientation": "ellipse_orientation"}


def merged(tables: list[tuple[str, Table]], options: ReadOptions) -> tuple[Table, ReadOptions]:
    """The merged table, and the options that it is to be read with."""
    stems = [Path(name).stem for name, _ in tables]
    labels = [s if stems.count(s) == 1 else f"{s} {i}" for i, s in enumerate(stems, 1)]
    plans, frames = [], []
    for (name, table), label in zip(tables, labels, strict=True):
        with about(name):
            plans.append(plan := plan_for(table, options))
            own = plan.channels.layout
            frames.append(table.frame if own else _in_common_columns(table, plan, label, options))
            if len(kinds := {_kind(plans[k], frames[k]) for k in (0, -1)}) > 1:
                raise TrackkitError(
                    f"it does not go with {tables[0][0]}: {' and '.join(sorted(kinds))}"
                )
    notes = [f"{Path(name).name}: {note}" for name, table in tables for note in table.notes]
    frames = [f.with_columns(pl.col(pl.Datetime).dt.cast_time_unit("us")) for f in frames]
    try:
        frame = pl.concat(frames, how="diagonal_relaxed").drop(LINE, strict=False)
    except pl.exceptions.PolarsError as error:
        raise TrackkitError(f"the files' columns do not go together: {str(error)[:200]}") from None
    if plans[0].channels.layout:
        return replace(tables[0][1], frame=frame, notes=notes, place="row", document=None), options
    names = _names(plans[0])
    plain: dict[str, Any] = {
        "time_unit": None,
        "time_zone": None,
        "epoch": None,
        "position": (),
        "units": (),
    }
    plain["bearing_from"] = "north"
    return Table(frame, notes, place="row", described=True), replace(
        options,
        time="time" if plans[0].time else "none",
        id="id" if "id" in frame else "none",
        columns=tuple(names),
        angles=tuple(n for n, p in zip(names, plans[0].channels.periods, strict=False) if p),
        **plain,
    )


def _names(plan: Plan) -> list[str]:
    common = {"geographic": ["latitude", "longitude", "altitude"], "polar": ["range", "bearing"]}
    return common.get(plan.channels.kind, list(plan.channels.names))[: len(plan.channels.names)]


def _kind(plan: Plan, frame: pl.DataFrame) -> str:
    if plan.channels.layout:
        return "readings"
    times = (
        "no times" if not plan.time else "dates" if frame["time"].dtype.is_temporal() else "seconds"
    )
    return f"one has {', '.join(sorted(_names(plan)))} with {times}"


def _in_common_columns(table: Table, plan: Plan, label: str, options: ReadOptions) -> pl.DataFrame:
    times, (values, metadata) = times_of(table, plan, options), values_of(table, plan)
    times = times if options.time_unit else without_colons(times, table.notes)
    table.notes += input_warnings(table, plan, times, values, options)
    own = [series_of(name, column) for name, column in zip(_names(plan), values.T, strict=True)]
    # The columns of an acceleration, and of names, stay as they are.
    metadata = {r: column for r, column in metadata.items() if r not in ("acceleration", *LABELS)}
    own += [series_of(_REPORTS.get(role, role), column) for role, column in metadata.items()]
    used = {
        LINE,
        plan.id,
        *plan.time,
        *plan.channels.names,
        *(plan.reports.get(r) for r in metadata),
    }
    heights = [*plan.channels.names[2:], *with_role("altitude", table.names)]
    if plan.channels.kind == "geographic" and heights and table.holds_numbers(heights[0]):
        own = [c for c in own if c.name != "altitude"] + [
            series_of("altitude", table.scaled(heights[0]))
        ]
        used.add(heights[0])
    if plan.time:
        own.append(series_of("time", times.t))
    if (options.id or "").lower() != "none":
        ids = table.labels(plan.id) if plan.id else pl.repeat(label, len(values), eager=True)
        own.append((f"{label}: " + ids if plan.id == table.id == "id" else ids).alias("id"))
    rest = [column for column in table.frame if column.name not in used | {c.name for c in own}]
    return pl.DataFrame(own + rest)
