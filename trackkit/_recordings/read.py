"""`read`: from a source to its tracks, each in time order."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
import polars as pl

from trackkit._base.errors import TrackkitError
from trackkit._base.types import Array
from trackkit._base.wording import count
from trackkit._formats.loading import about, load, name_of_source
from trackkit._formats.names import with_role
from trackkit._formats.options import ReadOptions
from trackkit._formats.readers.wav import Sound
from trackkit._formats.table import Table
from trackkit._formats.times.columns import Times, without_colons
from trackkit._ingest import columns
from trackkit._ingest.checks import check_clock, input_warnings
from trackkit._ingest.merging import merged
from trackkit._ingest.plan import Plan, plain_plan, plan_for, times_of, values_of
from trackkit._ingest.selection import at_sample_rate, check_ids, in_window
from trackkit._ingest.sensor_layout import layout_of
from trackkit._ingest.track import CoordinateFrame, Track
from trackkit._recordings.recording import Recording
from trackkit._results.passthrough import Passthrough


def read(
    source: Any,
    *,
    time: str | None = None,
    columns: Sequence[str] | str = (),
    id: str | None = None,
    time_unit: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    altitude: bool = False,
    sensor: tuple[float, float] | None = None,
    reports: bool = True,
    start: object = None,
    end: object = None,
    ids: Sequence[str] | str = (),
    sample_rate: float | None = None,
    sensors: Any = None,
    height: float | None = None,
    wave_speed: float | str | None = None,
    carrier: float | None = None,
    format: str | None = None,
    sheet: str | None = None,
    position: Sequence[str] | str = (),
    units: Mapping[str, str] | str | None = None,
    angles: Sequence[str] | str = (),
    missing: Sequence[float | str] | float | str = (),
    time_zone: str | None = None,
    epoch: str | None = None,
    keep: bool = False,
) -> Recording:
    """The tracks in a file or a data frame.

    Every option is worked out from the source if it is left out, or else an error asks for it.

    Parameters
    ----------
    source : path, open file or data frame, or a list of them
        Its content tells its format; "-" is standard input. A WAV serves for `Recording.locate`.
        A frame may be pandas', polars' or GeoPandas'.
    time, columns, id : str
        The columns to use, by name or by number from 1. `time` may be "DATE,TIME", and `time`
        and `id` may be "none".
    time_unit : {"s", "ms", "us", "ns", "min", "h", "day", "mjd"}
    date_order : {"dmy", "mdy", "ymd"}
    decimal : {".", ","}
    encoding : str
    altitude : bool
        Read the altitude as a third column, beside latitude and longitude.
    sensor : (latitude, longitude)
        Where range and bearing were measured from.
    reports : bool
        Use what the receiver says of its fixes: accuracy, HDOP, fix quality, confidence, speed
        and course.
    start, end : number, str or datetime
        Keep only this window. Where the times are dates, these may also be times of day, or
        seconds from the first sample.
    ids : str or sequence of str
        Keep only these targets.
    sample_rate : float
        Samples a second, for a source with no times.
    sensors : path, open file or data frame
        A table of `sensor` and its place. The source then holds their readings, such as ranges.
    height : float
        For readings: the target's z, if that is known.
    wave_speed, carrier : float
        For arrivals and frequencies: the speed in m/s, or "light", "air" or "water"; and the
        target's own frequency, if that is known.
    format, sheet : str
        The reader to use, as `trackkit plugins list` names it; and the sheet of a workbook.
    position : str or (str, str)
        The columns of latitude and longitude, or the one that holds both.
    units : dict or str
        The unit of each column, such as {"alt": "ft"}. One by itself is that of the position.
    angles : str or sequence of str
        Further columns that wrap, or "none".
    missing : number, str, or a sequence of them
        Codes for a missing value.
    time_zone, epoch : str
        The zone of dates that name none; and "gps", "unix" or the date that numbers count from.
    keep : bool
        Carry the other columns into the tables of results.
    """
    options = ReadOptions(
        time=time,
        columns=_texts(columns),
        id=id,
        time_unit=time_unit,
        date_order=date_order,
        decimal=decimal,
        encoding=encoding,
        altitude=altitude,
        sensor=sensor,
        reports=reports,
        start=start,
        end=end,
        ids=_texts(ids),
        sample_rate=sample_rate,
        sensors=sensors,
        height=height,
        wave_speed=wave_speed,
        carrier=carrier,
        format=format,
        sheet=sheet,
        position=_texts(position),
        units=(("", units),) if isinstance(units, str) else tuple((units or {}).items()),
        angles=_texts(angles),
        missing=_texts(missing),
        time_zone=time_zone,
        epoch=epoch,
        keep=keep,
    )
    return read_with(source, options)


def _texts(given: Any) -> tuple[str, ...]:
    return (str(given),) if isinstance(given, str | int | float) else tuple(map(str, given))


def read_with(source: Any, options: ReadOptions, as_curve: bool = False) -> Recording:
    """`read`. With `as_curve`, only a frequency against time is looked for."""
    sources = list(source) if isinstance(source, list | tuple) else [source]
    if len(sources) != 1:
        return _read_several(sources, options)
    name = name_of_source(sources[0])
    with about(name):
        content = load(sources[0], options)
        if isinstance(content, Sound):
            return Recording((), (), (), None, False, (), name, content, _window=_heard(options))
        if as_curve and not _has_sources(content, options):
            return _curve_of(content, options, name)
        recording = _recording_of(content, options, name)
    if with_role("frequency", content.names) and not (
        options.columns or _has_sources(content, options)
    ):
        # The frequency need not be among the columns that would be tracked.
        return replace(recording, _curve=partial(_curve_of, content, options, name))
    return recording


def _read_several(sources: list[Any], options: ReadOptions) -> Recording:
    if not sources:
        raise TrackkitError("the list of sources is empty")
    names, tables = tuple(map(name_of_source, sources)), []
    for name, source in zip(names, sources, strict=True):
        with about(name):
            if isinstance(table := load(source, options), Sound):
                raise TrackkitError("it is sound, which is read one file at a time")
        tables.append((name, table))
    table, options = merged(tables, options)
    with about(name := f"{names[0]} and {len(names) - 1:,} more"):
        return replace(_recording_of(table, options, name, checked=True), _inputs=names)


def _has_sources(table: Table, options: ReadOptions) -> bool:
    """One receiver's frequencies are a curve, unless `--sensors` is given."""
    found = options.sensors is None and layout_of(replace(table, notes=[]), options, True)
    return options.sensors is not None or bool(
        found and (found.sensor or set(found.kinds) != {"frequency"})
    )


def _heard(options: ReadOptions) -> tuple[float, float]:
    """The seconds of a sound to use."""
    if options.sample_rate:
        raise TrackkitError("--sample-rate is for a table; a WAV has its own")
    try:
        return float(str(options.start or 0)), float(str(options.end or "inf"))
    except ValueError:
        raise TrackkitError("for sound, --start and --end must be seconds") from None


def _curve_of(table: Table, options: ReadOptions, name: str) -> Recording:
    """A table of frequency against time, such as an STRF file."""
    if len(options.columns) > 1:
        raise TrackkitError("--columns must name one column, the frequency")
    wanted = options.columns or tuple(with_role("frequency", table.names)[:1])
    options = replace(options, id="none", columns=wanted)
    plan = plain_plan(replace(table, notes=[]), options)
    kept = 1 if plan.time else 2  # With no time, the first may be a distance along the path.
    options = replace(
        options, columns=plan.channels.names[:kept], time=",".join(plan.time) or "none"
    )
    return _recording_of(table, options, name)


def _timed_rows(table: Table, plan: Plan, times: Times) -> Array:
    """The rows that have a time. A few without are skipped with a note."""
    timed = ~np.isnan(times.t)
    if not timed.all():
        row = int(timed.argmin())
        cell = " ".join(str(table.frame[name].cast(pl.String)[row] or "") for name in plan.time)
        example = f"{cell[:40]!r} on {table.where(row)}"
        if 2 * timed.sum() < len(timed) and not (table.described and timed.any()):
            raise TrackkitError(
                f"column {' + '.join(plan.time)!r} does not hold times: it has {example}; "
                "name another with --time, or count the rows with --time none"
            )
        table.notes.append(
            f"skipped {count(int((~timed).sum()), 'row')} with no time, the first {example}"
        )
    return np.flatnonzero(timed)


def _recording_of(
    table: Table, options: ReadOptions, name: str, checked: bool = False
) -> Recording:
    plan = plan_for(table, options)
    times, (values, metadata) = times_of(table, plan, options), values_of(table, plan)
    rows = _timed_rows(table, plan, times)
    if not plan.channels.layout:
        plan, values = _without_empty(plan, values, options, table.notes)
        if not options.time_unit:
            times = without_colons(times, table.notes)
        table.notes += [] if checked else input_warnings(table, plan, times, values, options)
        check_clock(times, rows, plan, options)
    elif options.keep:
        raise TrackkitError("--keep needs a row for each sample, and readings are merged by time")
    times = at_sample_rate(times, options)
    check_ids(options, plan.id)

    labels: list[str | None] = [None]
    groups = [rows]
    if plan.id:
        names, ids = columns.read_ids(table, plan.id)
        labels = list(names)
        check_ids(options, plan.id, list(names))
        if len(names) > 1:
            rows = rows[np.argsort(ids[rows], kind="stable")]
            groups = np.split(rows, np.searchsorted(ids[rows], np.arange(1, len(names))))

    tracks, unsorted = [], 0
    first = times.t[rows].min()
    for label, group in zip(labels, groups, strict=True):
        if options.ids and label not in options.ids:
            continue
        t, shown = times.t[group], times.shown[group]
        if not plan.time:
            t, shown = times.t[: len(group)], times.shown[: len(group)]
        elif backwards := int(np.count_nonzero(t[1:] < t[:-1])):
            order = np.argsort(t, kind="stable")
            group, t, shown, unsorted = group[order], t[order], shown[order], unsorted + backwards
        if not (inside := in_window(Times(t, shown, times.unit), first, options)).all():
            group, t, shown = group[inside], t[inside], shown[inside]
        if len(group):
            own = {role: column[group] for role, column in metadata.items()}
            coordinates = CoordinateFrame(
                shown, plan.channels, times.unit, plan.reports, own, rows=group
            )
            tracks.append(Track(label, t, values[group], coordinates))
    if not tracks:
        ends = (times.shown[rows[pick(times.t[rows])]] for pick in (np.argmin, np.argmax))
        raise TrackkitError("no sample is in the window; the times run from {} to {}".format(*ends))
    if unsorted and not plan.channels.layout:  # Sensors may well be listed one by one.
        table.notes.append(f"sorted by time, which went backwards {count(unsorted, 'time')}")
    geographic = plan.channels.kind == "geographic"
    if geographic and not plan.time and not options.sample_rate:
        table.notes.append("there are no times, so speeds are in metres per sample")
    found = tuple(tracks), plan.channels.names, tuple(plan.time), plan.id, geographic
    notes = tuple(dict.fromkeys(table.notes))
    return Recording(*found, notes, name, _passthrough=Passthrough.of(table, plan, options.keep))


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
