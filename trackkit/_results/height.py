"""The third coordinate of a position, wherever it was estimated."""

from typing import NamedTuple

import numpy as np

from trackkit._base.types import Array
from trackkit._filter.result import Result
from trackkit._formats.building import Columns
from trackkit._formats.names import in_plain_units, with_role
from trackkit._ingest.columns import Channels


class Height(NamedTuple):
    """`value` and `std` are in `unit`, which is empty if the input does not state it.

    `rate` and `rate_std` are in the unit of the track's speed. They are None where the height
    is not known to be in that unit: feet taken as metres would give a wrong speed.
    """

    name: str
    unit: str
    value: Array
    std: Array
    rate: Array | None
    rate_std: Array | None
    up: float = 1.0  # It is -1 for an axis that points down.


def height_of(
    channels: Channels, result: Result, columns: Columns, altitude: Result | None, unit: str
) -> Height | None:
    """`altitude` is the estimate of an altitude that was followed by itself, in `unit`."""
    if altitude:
        rates = altitude.velocity[:, 0], _rate_std(altitude, 0)
        rate, rate_std = (in_plain_units(own, unit) if unit else None for own in rates)
        value, std = altitude.position[:, 0], altitude.position_std[:, 0]
        return Height("altitude", unit, value, std, rate, rate_std)
    if result.model.m < 3:
        return None
    if channels.on_globe:
        value, std, rate = (columns[f"altitude{end}"] for end in ("", "_std", "_rate"))
        return Height("altitude", "m", value, std, rate, _rate_std(result, 2))
    value, std, rate = (
        own[:, 2] for own in (result.position, result.position_std, result.velocity)
    )
    second, name = channels.outputs[1:3]
    if channels.layout:
        return Height(name, "m", value, std, rate, _rate_std(result, 2))
    if with_role("z", [name]) or name.lower().replace("z", "y") == second.lower().replace("z", "y"):
        up = -1.0 if channels.north_east_down else 1.0
        return Height(name, "", value, std, rate, _rate_std(result, 2), up)
    return Height(name, "", value, std, None, None)


def _rate_std(result: Result, axis: int) -> Array:
    row = np.asarray(result.model.motion.rate)[axis]
    return np.sqrt(abs(result.P.reshape(len(result), -1) @ np.outer(row, row).ravel()))
