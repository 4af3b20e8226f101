"""The units that PX4 and MAVLink fix in their messages, and that their tables do not state."""

import numpy as np

from trackkit._formats.names import with_roles
from trackkit._formats.table import Table
from trackkit._formats.text.cells import to_numbers

# Columns that only they have.
_PX4 = {"timestamp_sample", "ref_timestamp", "time_utc_usec", "timestamp_time_relative"}
_PX4 |= {"lat_lon_reset_counter", "xy_valid", "s_variance_m_s", "terrain_alt_valid"}
_MAVLINK = {"time_boot_ms", "time_usec", "alt_ellipsoid"}
LONGEST_UPTIME = 1e11  # In microseconds, over a day. Unix time in milliseconds is larger.


def autopilot_units(table: Table) -> dict[str, str]:
    """For the columns that have none yet. Each that is assumed gets a note."""
    names, units = set(table.names), dict[str, str]()
    if not names & (_PX4 | _MAVLINK):
        return {}
    if names & _PX4 and len(t := _values(table, "timestamp")) and t.max() < LONGEST_UPTIME:
        units = dict.fromkeys(names & {"timestamp", "timestamp_sample"}, "us")
    if pair := with_roles(table.names, "latitude", "longitude"):
        place = np.concatenate([_values(table, name) for name in pair])
        if len(place) and not (place % 1).any() and np.abs(place).max() > 360:
            units |= dict.fromkeys(pair, "e7")
            if len(heights := _values(table, "alt")) and not (heights % 1).any():
                units["alt"] = "mm"
                table.notes.append("read 'alt' as an autopilot's mm; --unit alt=m says otherwise")
    if is_north_east_down(table):
        table.notes.append("an autopilot's x is north, its y east and its z down; they stay so")
    return units


def is_north_east_down(table: Table) -> bool:
    """Whether its x, y and z are PX4's local position."""
    names = set(table.names)
    return bool(names & _PX4) and {"x", "y", "z", "ref_lat"} <= names


def _values(table: Table, name: str) -> np.ndarray:
    if name not in table.names or table.unit(name) or not table.holds_numbers(name):
        return np.empty(0)
    return to_numbers(table.frame[name], table.decimal).drop_nulls().to_numpy()
