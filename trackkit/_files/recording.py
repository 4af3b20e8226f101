"""A table turned into tracks, each in time order."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from trackkit._errors import TrackkitError
from trackkit._files import columns
from trackkit._files.columns import Channels
from trackkit._files.geodesy import Geographic, Plane, around_sensor
from trackkit._files.hints import Hints
from trackkit._files.names import named
from trackkit._files.table import Table, count
from trackkit._files.times import Times, choose_time, read_times, without_colons
from trackkit._polar import from_polar, polar_noise
from trackkit._types import Array


@dataclass(frozen=True, eq=False)
class Track:
    """One target's samples, in time order.

    Attributes
    ----------
    id : str or None
    t : (N,)
        Datetimes in UTC, or seconds; sample numbers if the file has no times.
    values : (N, m)
        The columns as read, such as latitude and longitude in degrees.
    z : (N, m)
        The same, ready for `track` and `smooth`: positions on the globe are in metres on a plane.
    """

    id: str | None
    t: Array = field(repr=False)
    values: Array = field(repr=False)
    _shown: Array = field(repr=False)
    _channels: Channels = field(repr=False)
    _unit: str = field(repr=False)
    _plane: Plane = field(default_factory=Plane, repr=False)
    _sigmas: tuple[float, float] | None = field(default=None, repr=False)

    def __len__(self) -> int:
        return len(self.t)

    @cached_property
    def _placed(self) -> tuple[Array, Array | None]:
        """The values as `z`, and each sample's noise where the geometry says what it is."""
        if self._channels.kind == "polar":
            return from_polar(self.values, *(self._sigmas or polar_noise(self.t, self.values)))
        if self._channels.kind == "geographic":
            return np.hstack([self._plane.unroll(self.values[:, :2]), self.values[:, 2:]]), None
        return self.values, None

    @property
    def z(self) -> Array:
        return self._placed[0]

    @property
    def _noise(self) -> Array | None:
        return self._placed[1]

    def _restore(self, xy: Array, velocity: Array, near: Array | None) -> Geographic:
        """Points and velocities back on the globe; `near` names a sample close to each."""
        if self._channels.sensor:
            return around_sensor(self._channels.sensor, xy, velocity)
        return self._plane.restore(xy, velocity, near)

    def _show(self, t: Array) -> Array:
        """Other times than the samples', in the unit of the file's own."""
        if t.dtype.kind == "M" or self._shown.dtype.kind == "O" or not self.t[-1]:
            return t
        return t * (self._shown[-1] / self.t[-1])


@dataclass(frozen=True)
class Recording:
    """What `read` found in a file. With one track, `t` and `z` are that track's.

    Attributes
    ----------
    tracks : tuple of Track
    columns, time_columns : tuple of str
        The columns that were used.
    id_column : str or None
    geographic : bool
        Whether the first two columns are latitude and longitude.
    notes : tuple of str
        What was sorted, skipped or assumed.
    """

    tracks: tuple[Track, ...] = field(repr=False)
    columns: tuple[str, ...]
    time_columns: tuple[str, ...]
    id_column: str | None
    geographic: bool
    notes: tuple[str, ...]

    @property
    def t(self) -> Array:
        return self._only().t

    @property
    def z(self) -> Array:
        return self._only().z

    def _only(self) -> Track:
        if len(self.tracks) != 1:
            raise TrackkitError(f"the file holds {len(self.tracks)} tracks; take one from .tracks")
        return self.tracks[0]


@dataclass(frozen=True)
class Plan:
    """The part that each column of a table plays."""

    id: str | None
    time: list[str]
    channels: Channels


def plan_for(table: Table, hints: Hints) -> Plan:
    if not len(table.frame):
        raise TrackkitError("it has no rows of data")
    id_name = columns.choose_id(table, hints)
    taken = [id_name] if id_name else []
    first_rows = Table(table.frame.head(5000), [], table.has_header, table.decimal)
    ids = columns.read_ids(first_rows, id_name)[1] if id_name else None
    values = [named(name, table.names) for name in hints.columns] or columns.recognised(table.names)
    time = choose_time(table, hints, ids, taken + values)
    return Plan(id_name, time, columns.choose_channels(table, hints, taken + time))


def timed_rows(table: Table, plan: Plan, times: Times) -> Array:
    """The rows that have a time. A few without are skipped with a note."""
    timed = ~np.isnan(times.t)
    if not timed.all():
        row = int(timed.argmin())
        cell = " ".join(str(table.frame[name][row] or "") for name in plan.time)
        example = f"{cell[:40]!r} on {table.where(row)}"
        if 2 * timed.sum() < len(timed) and not (table.id and timed.any()):
            raise TrackkitError(
                f"column {' + '.join(plan.time)!r} does not hold times: it has {example}; "
                "name another with --time, or count the rows with --time none"
            )
        table.notes.append(
            f"skipped {count(int((~timed).sum()), 'row')} with no time, the first {example}"
        )
    return np.flatnonzero(timed)


def recording_of(table: Table, hints: Hints) -> Recording:
    plan = plan_for(table, hints)
    times, values = read_times(table, plan.time, hints), columns.read_channels(table, plan.channels)
    rows = timed_rows(table, plan, times)
    plan, values = _without_empty(plan, values, hints, table.notes)
    if not hints.time_unit:
        times = without_colons(times, table.notes)
    if hints.id is None and not plan.id:
        _suggest_id(table, plan, times)
    _check_advancing(times, rows, plan)

    labels: list[str | None] = [None]
    groups = [rows]
    if plan.id:
        names, ids = columns.read_ids(table, plan.id)
        labels = list(names)
        if len(names) > 1:
            rows = rows[np.argsort(ids[rows], kind="stable")]
            groups = np.split(rows, np.searchsorted(ids[rows], np.arange(1, len(names))))

    tracks, unsorted = [], 0
    for label, group in zip(labels, groups, strict=True):
        t, shown = times.t[group], times.shown[group]
        if not plan.time:
            t, shown = times.t[: len(group)], times.shown[: len(group)]
        elif backwards := int(np.count_nonzero(t[1:] < t[:-1])):
            order = np.argsort(t, kind="stable")
            group, t, shown, unsorted = group[order], t[order], shown[order], unsorted + backwards
        if len(group):
            tracks.append(Track(label, t, values[group], shown, plan.channels, times.unit))
    if unsorted:
        table.notes.append(f"sorted by time, which went backwards {count(unsorted, 'time')}")
    geographic = plan.channels.kind == "geographic"
    if geographic and not plan.time:
        table.notes.append("there are no times, so speeds are in metres per sample")
    notes = tuple(table.notes)
    return Recording(
        tuple(tracks), plan.channels.names, tuple(plan.time), plan.id, geographic, notes
    )


def _without_empty(plan: Plan, values: Array, hints: Hints, notes: list[str]) -> tuple[Plan, Array]:
    """Leave out the columns that have no values, unless they were asked for."""
    empty, names = np.isnan(values).all(axis=0), np.array(plan.channels.names, dtype=object)
    if not empty.any():
        return plan, values
    listed = ", ".join(map(repr, names[empty]))
    if empty.all() or hints.columns or plan.channels.kind != "plain":
        raise TrackkitError(f"it has no values in {listed}")
    notes.append(f"left out {listed}, with no values")
    kept = replace(plan.channels, names=tuple(names[~empty]))
    return replace(plan, channels=kept), np.ascontiguousarray(values[:, ~empty])


def _suggest_id(table: Table, plan: Plan, times: Times) -> None:
    """Note a column that tells apart the rows that share their times."""
    same = np.flatnonzero(times.t[:1000][1:] == times.t[:1000][:-1])
    if len(same) < max(0.3 * len(times.t[:1000]), 3):
        return
    for name in table.names[:50]:
        if name not in plan.time and (head := table.head(name)) and not table.holds_numbers(name):
            ids = table.frame[name].head(1000).to_numpy()
            if (ids[same] != ids[same + 1]).all() and 2 * len(set(head)) <= len(head):
                table.notes.append(f"times repeat; if {name!r} tells series apart, give it to --id")
                return


def _check_advancing(times: Times, rows: Array, plan: Plan) -> None:
    """Refuse a clock that stands still, which would collapse the track to a point."""
    t = times.t[rows]
    extent = t.max() - t.min()
    instant = extent < np.timedelta64(1, "ms") if t.dtype.kind == "M" else extent == 0
    if len(t) > 5 and instant and len(np.unique(t)) <= 3 and not plan.id:
        raise TrackkitError(
            f"its times do not advance: all {len(t)} are {times.shown[rows[0]]} or next to it; "
            "count the samples instead with --time none"
        )
