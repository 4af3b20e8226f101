"""What cannot be observed with the sensors' geometry."""

import numpy as np

from trackkit._base.types import Array
from trackkit._base.wording import count
from trackkit._sensors.geometry import BEARING, ELEVATION, POSITION
from trackkit._sensors.readings import Readings
from trackkit._sensors.search import Groups
from trackkit._sensors.weighing import centre_groups, sums_of

NO_RANGE = "the range cannot be told from these readings"
NO_HEIGHT = "the height cannot be told from these readings"
WIDE = 10.0  # The standard error given to an unobservable range, as a multiple of the range.


def shortfall(groups: Groups) -> list[str]:
    """For each group, why it has too few sensors; empty if it has enough.

    Angles alone always give a direction, and a height can be left open.
    """
    readings, d = groups.readings, groups.readings.space.axes
    (middle, size), motions = groups.scene(), np.zeros((groups.count, 6))
    motions[:, POSITION] = middle + size[:, None] * [0.37, 0.59, 0.41]  # Nowhere in particular.
    motions[:, :3] = np.array([2.3, -1.1, 0.3]) * (groups.lag is not None)
    jacobians, weight = readings.jacobians(motions, groups.at), np.ones(len(readings))
    unit = np.linalg.norm(jacobians[:, POSITION], axis=1, keepdims=True) + 1e-300
    unit[groups.tie >= 0] = unit[groups.tie >= 0].mean() if (groups.tie >= 0).any() else 1.0
    jacobians /= unit
    # A moving target's carrier becomes observable over time.
    centre_groups(
        jacobians, weight, groups.tie if groups.lag is None else readings.tie, groups.first
    )
    J = sums_of(jacobians, weight, groups.first)[:, 3 : 3 + d, 3 : 3 + d]
    rank = (np.linalg.eigvalsh(J) > 1e-12 * np.diff(groups.first)[:, None]).sum(axis=1)
    rank += (J[:, -1, -1] == 0) * (d == 3)
    angles = groups.mean(1.0 * np.isin(readings.code, (BEARING, ELEVATION))) == 1
    angles &= groups.mean(1.0 * (readings.code == BEARING)) > 0
    faults = [""] * groups.count
    for group in np.flatnonzero((rank < d) & ~angles).tolist():
        own = [
            readings.channels[c]
            for c in np.unique(readings.channel[slice(*groups.first[group : group + 2])])
        ]
        kinds = " and ".join(dict.fromkeys(channel.name for channel in own))
        sensors = count(len({channel.sensor for channel in own}), "sensor")
        faults[group] = (
            f"too few sensors: {kinds} from {sensors} cannot fix a place in {d} dimensions"
            + "; --height holds the third" * bool(d == 3 and rank[group] == 2)
        )
    return faults


def steady_observer(readings: Readings) -> Array | None:
    """The sensor's initial motion, if it measures only angles and has constant velocity.

    A target twice as far and twice as fast would then give the same readings.
    """
    if not readings.only_angles:
        return None
    if readings.space.axes == 2 and (readings.code == ELEVATION).any():
        return None  # A height that is held gives the range.
    times = np.c_[readings.t - readings.t[0], np.ones(len(readings))]
    position = readings.sensor_position - readings.sensor_position[0]
    motion = np.linalg.lstsq(times, position)[0]
    off, extent = np.abs(position - times @ motion).max(), np.ptp(position, axis=0).max()
    return (
        np.r_[motion[0], motion[1] + readings.sensor_position[0]] if off <= 0.005 * extent else None
    )


def blind_spots(offset: Array, P: Array) -> tuple[Array, Array]:
    """Whether the range, and the height, are unobservable.

    The positions are at `offset` (N, d) from the sensors, with the covariances `P`.
    """
    distance = np.linalg.norm(offset, axis=1) + 1e-300
    level = np.linalg.norm(offset[:, :2], axis=1) + 1e-300
    u = offset[:, :2] / level[:, None]
    along = np.einsum("ki,kij,kj->k", u, P[:, :2, :2], u)
    across = P[:, 0, 0] + P[:, 1, 1] - along
    far = (along > (0.25 * distance) ** 2) & (along > 25 * across)
    high = (P[:, -1, -1] > 50 * (along + across)) | (P[:, -1, -1] > (0.25 * distance) ** 2)
    return far, high & (offset.shape[1] == 3) & ~(far & (P[:, -1, -1] < along))
