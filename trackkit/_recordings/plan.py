"""The part that each column of a table plays."""

from dataclasses import dataclass

from trackkit._base.errors import TrackkitError
from trackkit._formats.names import named
from trackkit._formats.options import ReadOptions
from trackkit._formats.table import Table
from trackkit._formats.times import choose_time
from trackkit._recordings import columns
from trackkit._recordings.columns import Channels
from trackkit._recordings.receiver import choose_reports


@dataclass(frozen=True)
class Plan:
    id: str | None
    time: list[str]
    channels: Channels
    reports: dict[str, str]  # The receiver's own columns, by role.


def plan_for(table: Table, options: ReadOptions) -> Plan:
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
