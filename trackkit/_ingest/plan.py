"""The part that each column of a table plays."""

from dataclasses import dataclass, field, replace

from trackkit._base.errors import TrackkitError
from trackkit._base.types import Array
from trackkit._formats.names import named, with_role
from trackkit._formats.options import ReadOptions
from trackkit._formats.table import Table
from trackkit._formats.times.choosing import choose_time
from trackkit._formats.times.columns import Times, read_times
from trackkit._ingest import columns
from trackkit._ingest.acceleration import FIXES_ONLY, read_inputs, with_inputs
from trackkit._ingest.columns import Channels
from trackkit._ingest.cues import choose_cues
from trackkit._ingest.receiver import choose_reports, read_reports
from trackkit._ingest.sensor_layout import SensorLayout, layout_of
from trackkit._ingest.sensor_rows import read_rows
from trackkit._ingest.time_units import implied_unit


@dataclass(frozen=True)
class Plan:
    id: str | None
    time: list[str]
    channels: Channels
    reports: dict[str, str]  # The receiver's own columns, by role.
    time_unit: str | None = None  # Set if the times themselves revealed the unit.
    cues: dict[str, str] = field(default_factory=dict)  # A detector's own columns, by role.
    epoch: str | None = None  # Set if that unit has one.


def plan_for(table: Table, options: ReadOptions, whole: bool = True) -> Plan:
    """A table that is not `whole` is the first rows of a stream."""
    if len(table.frame) and (layout := layout_of(table, options, whole)):
        return _of_readings(table, options, layout)
    if options.height is not None:
        raise TrackkitError("--height is for readings, such as ranges; it needs --sensors")
    return plain_plan(table, options, whole)


def _of_readings(table: Table, options: ReadOptions, layout: SensorLayout) -> Plan:
    if options.acceleration:
        raise TrackkitError(FIXES_ONLY)
    free = [name for name in table.names if name not in layout.taken]
    id_name = (
        next(iter(with_role("id", free)), None)
        if options.id is None and not options.unlabelled
        else columns.choose_id(table, options)
    )
    # A column that only happens to advance, such as a signal's strength, is not taken for the time.
    others = [name for name in free if not (with_role("time", [name]) or table.holds_moments(name))]
    time = choose_time(table, options, None, [*layout.taken, *others])
    if not time and options.time is None and "arrival_time" in layout.columns:
        time = [layout.columns["arrival_time"]]
    channels = Channels("readings", tuple(layout.columns.values()), layout=layout)
    return Plan(id_name, time, channels, {}, cues=choose_cues(table, free, options.unlabelled))


def values_of(table: Table, plan: Plan) -> tuple[Array, dict[str, Array]]:
    """The values to be tracked, and each row's metadata."""
    if plan.channels.layout:
        return read_rows(table, plan.channels.layout)
    metadata = read_reports(table, plan.reports) | read_inputs(table, plan.channels)
    return columns.read_channels(table, plan.channels), metadata


def plain_plan(table: Table, options: ReadOptions, whole: bool = True) -> Plan:
    if not len(table.frame):
        raise TrackkitError("it has no rows of data")
    id_name = columns.choose_id(table, options)
    inputs = [named(name, table.names) for name in options.acceleration]
    taken = [id_name, *inputs] if id_name else inputs
    asked = [named(name, table.names) for name in options.columns]
    cues = choose_cues(table, [n for n in table.names if n not in asked], options.unlabelled)
    never_axes = list(cues.values()) * options.unlabelled
    first_rows = replace(table, frame=table.frame.head(5000), notes=[])
    ids = columns.read_ids(first_rows, id_name)[1] if id_name else None
    values = asked or [name for own in columns.positions_in(table.names) for name in own]
    time = choose_time(table, options, ids, taken + values + never_axes)
    channels = columns.choose_channels(table, options, taken + time + never_axes, whole)
    channels = with_inputs(table, channels, inputs)
    reports = choose_reports(table, channels, taken + time) if options.reports else {}
    unit, epoch = implied_unit(first_rows, time, channels, options, table.notes)
    return Plan(id_name, time, channels, reports, unit, cues, epoch)


def times_of(table: Table, plan: Plan, options: ReadOptions) -> Times:
    unit, epoch = options.time_unit or plan.time_unit, options.epoch or plan.epoch
    return read_times(table, plan.time, replace(options, time_unit=unit, epoch=epoch))
