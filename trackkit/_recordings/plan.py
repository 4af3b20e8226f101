"""The part that each column of a table plays."""

from dataclasses import dataclass

from trackkit._base.errors import TrackkitError
from trackkit._base.types import Array
from trackkit._formats.names import named, with_role
from trackkit._formats.options import ReadOptions
from trackkit._formats.table import Table
from trackkit._formats.times import choose_time
from trackkit._recordings import columns
from trackkit._recordings.columns import Channels
from trackkit._recordings.deployment import Deployment, deployment_of
from trackkit._recordings.observed import read_rows
from trackkit._recordings.receiver import choose_reports, read_reports


@dataclass(frozen=True)
class Plan:
    id: str | None
    time: list[str]
    channels: Channels
    reports: dict[str, str]  # The receiver's own columns, by role.


def plan_for(table: Table, options: ReadOptions, whole: bool = True) -> Plan:
    """A table that is not `whole` is the first rows of a stream."""
    if len(table.frame) and (deployment := deployment_of(table, options, whole)):
        return _of_readings(table, options, deployment)
    if options.height is not None:
        raise TrackkitError("--height is for readings, such as ranges; it needs --sensors")
    return plain_plan(table, options)


def _of_readings(table: Table, options: ReadOptions, deployment: Deployment) -> Plan:
    free = [name for name in table.names if name not in deployment.taken]
    id_name = (
        next(iter(with_role("id", free)), None)
        if options.id is None
        else columns.choose_id(table, options)
    )
    # A column that only happens to advance, such as a signal's strength, is no time here.
    others = [name for name in free if not (with_role("time", [name]) or table.holds_moments(name))]
    time = choose_time(table, options, None, [*deployment.taken, *others])
    if not time and options.time is None and "arrival_time" in deployment.columns:
        time = [deployment.columns["arrival_time"]]
    channels = Channels("readings", tuple(deployment.columns.values()), deployment=deployment)
    return Plan(id_name, time, channels, {})


def values_of(table: Table, plan: Plan) -> tuple[Array, dict[str, Array]]:
    """What is to be tracked, and what else each row says."""
    if plan.channels.deployment:
        return read_rows(table, plan.channels.deployment)
    return columns.read_channels(table, plan.channels), read_reports(table, plan.reports)


def plain_plan(table: Table, options: ReadOptions) -> Plan:
    if not len(table.frame):
        raise TrackkitError("it has no rows of data")
    id_name = columns.choose_id(table, options)
    taken = [id_name] if id_name else []
    first_rows = Table(table.frame.head(5000), [], table.has_header, table.decimal)
    ids = columns.read_ids(first_rows, id_name)[1] if id_name else None
    values = [named(name, table.names) for name in options.columns] or columns.recognised(
        table.names
    )
    time = choose_time(table, options, ids, taken + values)
    channels = columns.choose_channels(table, options, taken + time)
    reports = choose_reports(table, channels, taken + time) if options.reports else {}
    return Plan(id_name, time, channels, reports)
