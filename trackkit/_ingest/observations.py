"""From a table to observations: its rows in plain units, not yet grouped into tracks."""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import polars as pl

from trackkit._base.errors import TrackkitError
from trackkit._base.types import Array
from trackkit._base.wording import count
from trackkit._formats.options import ReadOptions
from trackkit._formats.table import Table
from trackkit._formats.times.columns import Times, without_colons
from trackkit._ingest import columns
from trackkit._ingest.accuracy import Metadata
from trackkit._ingest.checks import check_clock, input_warnings
from trackkit._ingest.cues import Cues
from trackkit._ingest.plan import Plan, plan_for, times_of, values_of
from trackkit._ingest.receiver import read_reports
from trackkit._ingest.selection import at_sample_rate


@dataclass(frozen=True, eq=False)
class Observations:
    """The rows of a file, or of one batch of a feed, in the order that they came."""

    plan: Plan
    times: Times
    values: Array  # (N, m): what is to be tracked.
    metadata: Metadata  # What else each row says of its receiver or its sensor.
    labels: list[str | None]  # The distinct ids,
    target: Array  # and the index of each row's among them.
    rows: Array  # Each row's number in its table.
    cues: Cues

    @staticmethod
    def of(
        table: Table, plan: Plan, times: Times, values: Array, metadata: Metadata
    ) -> "Observations":
        """Of every row of the table."""
        labels: list[str | None] = [None]
        target = np.zeros(len(values), dtype=np.int8)
        if plan.id:
            names, target = columns.read_ids(table, plan.id)
            labels = list(names)
        rows, cues = np.arange(len(values)), read_reports(table, plan.cues)
        return Observations(plan, times, values, metadata, labels, target, rows, cues)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Array) -> "Observations":
        return replace(
            self,
            times=replace(self.times, t=self.times.t[rows], shown=self.times.shown[rows]),
            values=self.values[rows],
            metadata={role: column[rows] for role, column in self.metadata.items()},
            target=self.target[rows],
            rows=self.rows[rows],
            cues={role: column[rows] for role, column in self.cues.items()},
        )

    def followed_by(self, later: "Observations") -> "Observations":
        """For two batches of one target."""

        def both(name: str, first: object, second: object) -> Array:
            return np.concatenate([getattr(first, name), getattr(second, name)])

        t, shown = (both(name, self.times, later.times) for name in ("t", "shown"))
        return replace(
            later,
            times=replace(later.times, t=t, shown=shown),
            values=both("values", self, later),
            metadata={k: np.concatenate([self.metadata[k], v]) for k, v in later.metadata.items()},
            target=both("target", self, later),
            rows=both("rows", self, later),
            cues={k: np.concatenate([self.cues[k], v]) for k, v in later.cues.items()},
        )


def observe(table: Table, options: ReadOptions, checked: bool = False) -> Observations:
    """The rows of a whole table that have a time. What was skipped or assumed goes to its notes.

    A table that is made of others has been `checked` against common sense already.
    """
    plan = plan_for(table, options)
    times, (values, metadata) = times_of(table, plan, options), values_of(table, plan)
    rows = _timed_rows(table, plan, times, values)
    if not plan.channels.layout:
        plan, values = _without_empty(plan, values, options, table.notes)
        if not options.time_unit:
            times = without_colons(times, table.notes)
        table.notes += [] if checked else input_warnings(table, plan, times, values, options)
        check_clock(times, rows, plan, options)
    elif options.keep:
        raise TrackkitError("--keep needs a row for each sample, and readings are merged by time")
    else:
        table.notes += input_warnings(table, plan, times, values, options)
    if plan.channels.kind == "geographic" and not plan.time and not options.sample_rate:
        table.notes.append("there are no times, so speeds are in metres per sample")
    found = Observations.of(table, plan, at_sample_rate(times, options), values, metadata)
    return found if len(rows) == len(found) else found[rows]


def _timed_rows(table: Table, plan: Plan, times: Times, values: Array) -> Array:
    """The rows that have a time. The rest are skipped with a note, unless they hold most values."""
    timed = ~np.isnan(times.t)
    if not timed.all():
        row = int(timed.argmin())
        cell = " ".join(str(table.frame[name].cast(pl.String)[row] or "") for name in plan.time)
        example = f"{cell[:40]!r} on {table.where(row)}"
        lost = np.count_nonzero(~np.isnan(values[~timed]).all(axis=1))
        if not timed.any() or (timed.sum() < lost and not table.described):
            raise TrackkitError(
                f"column {' + '.join(plan.time)!r} does not hold times: it has {example}; "
                "name another with --time, or count the rows with --time none"
            )
        table.notes.append(
            f"skipped {count(int((~timed).sum()), 'row')} with no time, the first {example}"
        )
    return np.flatnonzero(timed)


def _without_empty(
    plan: Plan, values: Array, options: ReadOptions, notes: list[str]
) -> tuple[Plan, Array]:
    """Leave out the columns that have no values, unless they were asked for."""
    empty, names = np.isnan(values).all(axis=0), np.array(plan.channels.names, dtype=object)
    if not empty.any():
        return plan, values
    listed = ", ".join(map(repr, names[empty]))
    if empty.all() or options.columns or plan.channels.kind != "plain":
        raise TrackkitError(f"it has no values in {listed}")
    notes.append(f"left out {listed}, with no values")
    periods = tuple(compress(plan.channels.periods, np.asarray(~empty)))
    kept = replace(plan.channels, names=tuple(names[~empty]), periods=periods)
    return replace(plan, channels=kept), np.ascontiguousarray(values[:, ~empty])
