"""The unit of a time that states none, where seconds would make no sense."""

from typing import NamedTuple

import numpy as np

from trackkit._base.samples import typical_step
from trackkit._base.types import Array
from trackkit._formats.autopilot import LONGEST_UPTIME
from trackkit._formats.options import ReadOptions
from trackkit._formats.table import Table
from trackkit._formats.text.cells import to_numbers
from trackkit._formats.times.columns import unit_of_time
from trackkit._formats.times.epochs import SHEET_EPOCH
from trackkit._ingest.columns import Channels, read_channels

_USUAL_RATES = np.array([1, 2, 4, 5, 8, 10, 20, 25, 50, 100, 125, 200, 250])  # In Hz.
_EARLIEST_UNIX = 3e8


class Implied(NamedTuple):
    unit: str | None = None
    epoch: str | None = None


def implied_unit(
    table: Table, time: list[str], channels: Channels, options: ReadOptions, notes: list[str]
) -> Implied:
    """Judged by a table's first rows."""
    if len(time) != 1 or options.time_unit or options.epoch or unit_of_time(table, time[0]):
        return Implied()
    if table.described or not table.holds_numbers(name := time[0]):
        return Implied()
    t = table.without_codes(to_numbers(table.frame[name], table.decimal)).drop_nulls().to_numpy()
    if len(t) < 2:
        return Implied()
    if name.lower() == "timestamp" and _is_uptime(t, table, channels):
        notes.append(f"read {name!r} as microseconds; --time-unit s says otherwise")
        return Implied("us")
    if table.has_header and "date" not in name.lower() and _is_of_sheet(t):
        notes.append(f"read {name!r} as a spreadsheet's days; --time-unit s or mjd says otherwise")
        return Implied("day", SHEET_EPOCH.isoformat())
    return Implied()


def _is_uptime(t: Array, table: Table, channels: Channels) -> bool:
    """Whether these are an autopilot's microseconds: as seconds, nothing would move."""
    step = typical_step(t)
    if channels.space == "none" or t.max() > LONGEST_UPTIME:
        return False
    if not 2000 <= step <= 2e6 or step % 3600 == 0:
        return False
    steady = np.median(np.abs(np.diff(t) / step - 1)) < 0.2 and not (t % 1).any()
    at_a_rate = np.abs(1e6 / step / _USUAL_RATES - 1).min() < 0.03
    logged = bool(steady and (at_a_rate or "eph" in table.names))
    if channels.kind != "geographic":  # Its unit of length is unknown, so only the rate can tell.
        return logged
    # After five minutes they pass for Unix time, with fixes hours apart.
    if np.median(t) > _EARLIEST_UNIX and not logged:
        return False
    moves = np.abs(np.diff(read_channels(table, channels)[:, :2], axis=0)).sum(axis=1)
    return bool(np.mean(moves > 0.003) < 0.1)


def _is_of_sheet(t: Array) -> bool:
    """Whether they are whole seconds in days from 1982 to 2050, and as seconds over 500 Hz."""
    inside = (t > 30_000) & (t < 55_000)
    if inside.mean() < 0.9 or not 0 < typical_step(t[inside]) < 0.002:
        return False
    seconds, steps = t[inside] * 86400, t[inside] * 1e4
    decimal = np.abs(steps - steps.round()).max() < 1e-4
    return bool(np.abs(seconds - seconds.round()).max() < 0.01 and not decimal)
