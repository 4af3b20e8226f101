"""The columns of an acceleration that is known, such as an inertial unit's or gravity's."""

from dataclasses import replace

import numpy as np

from trackkit._base.errors import TrackkitError
from trackkit._base.types import Array
from trackkit._base.wording import count
from trackkit._formats.names import with_roles
from trackkit._formats.table import Table
from trackkit._ingest.columns import Channels

FIXES_ONLY = "--acceleration is for positions or plain columns, and not for ranges or angles"


def with_inputs(table: Table, channels: Channels, names: list[str]) -> Channels:
    """With no `names`, columns that look like an acceleration are noted. They are never taken
    unasked, since most loggers give them in the vehicle's own axes."""
    if not names:
        unused = with_roles(table.names, "x_acceleration", "y_acceleration")
        if unused and channels.space != "none" and channels.kind != "polar":
            table.notes.append(
                f"{' and '.join(unused)} are not used; if they are the acceleration along the "
                f"track's own axes, give --acceleration {','.join(unused)}"
            )
        return channels
    if channels.kind == "polar":
        raise TrackkitError(FIXES_ONLY)
    if len(names) != channels.axes:
        tracked = ", ".join(channels.names[: channels.axes])
        raise TrackkitError(
            f"--acceleration needs {count(channels.axes, 'column')}, for {tracked}; "
            f"got {len(names)}"
        )
    return replace(channels, inputs=tuple(names))


def read_inputs(table: Table, channels: Channels) -> dict[str, Array]:
    """As the rows' metadata."""
    if not channels.inputs:
        return {}
    values = np.column_stack([table.numbers(name) for name in channels.inputs])
    if (huge := np.abs(values) > 1e50).any():
        row = int(huge.any(axis=1).argmax())
        raise TrackkitError(f"the acceleration on {table.where(row)} is too large")
    return {"acceleration": values}
