"""Receiver metadata: the columns that describe a receiver's fixes, and how far to trust them.

A reported accuracy often varies correctly but has the wrong scale, so it is taken relative to its
median, and only as far as the track's own roughness bears it out. Speed and course are used only if
they agree with the track, which also gives the speed's unit.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from trackkit._base.errors import TrackkitError
from trackkit._base.numerics import any_in_row
from trackkit._base.reports import NO_REPORTS, Reports
from trackkit._base.types import Array
from trackkit._formats.names import in_plain_units, with_role
from trackkit._formats.table import Table
from trackkit._formats.text.cells import to_numbers
from trackkit._ingest.columns import Channels
from trackkit._sensors.drift import RECEIVER_OFFSET
from trackkit._sensors.roughness import chord_residuals

Metadata = dict[str, Array]  # Values by role; `course` is in degrees from the plane's second axis.

_ON_GLOBE = (
    "east_std",
    "north_std",
    "accuracy",
    "hdop",
    "quality",
    "confidence",
    "speed",
    "course",
)
_ON_PLANE = ("east_std", "north_std", "accuracy", "confidence")

# Metres on each axis at an HDOP of 1, by NMEA's fix quality: differential, RTK fixed, RTK float.
_BY_QUALITY = {2: 1.0, 4: 0.05, 5: 0.5}
_RADIUS_68 = 1.51  # A phone's accuracy is the radius that holds 68 %, in standard deviations.
# In m/s: m/s, knots, mph, ft/s, km/h, cm/s and mm/s.
_SPEED_UNITS = np.array([1.0, 1852 / 3600, 0.44704, 0.3048, 1 / 3.6, 0.01, 0.001])


def choose_reports(table: Table, channels: Channels, taken: list[str]) -> dict[str, str]:
    """The column of each role that the table has."""
    free = [name for name in table.names if name not in (*taken, *channels.names)]
    roles = {"globe": _ON_GLOBE, "plane": _ON_PLANE}.get(channels.space, ())
    if "sensor_jump" in table.names:  # trackkit's own estimates are not independent evidence.
        return {}
    found = {}
    if roles and (stem := channels.names[0].rpartition(".")[0]):  # Such as nose.score.
        for name in {f"{stem}.score", f"{stem}.likelihood"} & set(free):
            found["confidence"] = name
    for role in roles if channels.kind != "polar" else ():
        if numeric := [name for name in with_role(role, free) if table.holds_numbers(name)]:
            found[role] = numeric[0]
    return found


def read_reports(table: Table, columns: dict[str, str]) -> Metadata:
    """A cell that is not a number is missing, not an error: nobody asked for these columns."""
    metadata = {}
    for role, name in columns.items():
        with suppress(TrackkitError):
            values = table.without_codes(to_numbers(table.frame[name], table.decimal)).to_numpy()
            unit = table.unit(name) if table.unit(name) in ("rad", "ft", "cm", "mm") else ""
            metadata[role] = values if role == "speed" else in_plain_units(values, unit)
    return metadata


@dataclass(frozen=True)
class Receiver:
    """How to use one receiver's metadata. `used` lists the roles that count."""

    used: tuple[str, ...] = ()
    usual: float = 1.0  # The median of the reported error.
    power: float = 0.0  # The exponent of the reported error in the scatter's variance.
    absolute: bool = False  # Whether the reported error is in the track's own unit.
    speed_unit: float = 0.0

    @staticmethod
    def judged(metadata: Metadata, t: Array, z: Array, on_globe: bool) -> "Receiver":
        """Judge the metadata against the track itself."""
        used, error, absolute = _error(metadata, len(t), on_globe)
        known = error > 0
        usual = float(np.median(error[known])) if known.any() else 1.0
        power = _power(error / usual, t, z) if used != ("confidence",) else 2.0
        unit = _speed_unit(metadata, t, z) if {"speed", "course"} <= metadata.keys() else 0.0
        used = used * bool(known.any()) + ("speed", "course") * bool(unit)
        # A reported error of hundreds of metres is more likely one in millimetres.
        return Receiver(used, usual, power, absolute and not (on_globe and usual > 200), unit)

    def reports(self, metadata: Metadata, t: Array, on_globe: bool) -> Reports:
        found = NO_REPORTS
        if roles := {role: metadata[role] for role in self.used if role not in ("speed", "course")}:
            error = _error(roles, len(t), on_globe)[1]
            relative = np.clip(error / self.usual, 0.03, 1e3)
            found = Reports(relative**self.power, relative**2, error if self.absolute else None)
        if not self.speed_unit:
            return found
        v = _velocity(metadata) * self.speed_unit
        repeated = np.r_[False, v[1:] == v[:-1]] & (abs(v) > 0)  # Feeds repeat stale ones.
        # A reported velocity is accurate but a little late, so its error grows as it changes.
        change = np.nan_to_num(abs(np.diff(v, prepend=v[:1]))) / np.maximum(
            np.diff(t, prepend=t[:1]), 1
        )
        std = np.where(repeated, np.nan, np.hypot(0.1 + 0.005 * abs(v), 0.3 * change))
        velocity = np.where(np.isnan(std)[:, None], np.nan, np.c_[v.real, v.imag])
        return replace(found, velocity=velocity, velocity_std=std)


def _error(metadata: Metadata, count: int, on_globe: bool) -> tuple[tuple[str, ...], Array, bool]:
    """The most informative roles, the error they report, and whether it is in the track's unit."""
    roles: tuple[str, ...] = ()
    error, absolute = np.full(count, np.nan), False
    if {"east_std", "north_std"} <= metadata.keys():
        roles, absolute = ("east_std", "north_std"), True
        error = np.hypot(metadata["east_std"], metadata["north_std"]) / math.sqrt(2)
    elif "accuracy" in metadata:
        roles, error, absolute = ("accuracy",), metadata["accuracy"] / _RADIUS_68, on_globe
    elif "quality" in metadata and ("hdop" in metadata or (metadata["quality"] == 4).any()):
        # Other programs number their qualities differently, but have neither an HDOP nor a 4.
        roles, absolute = tuple(role for role in ("hdop", "quality") if role in metadata), True
        kinds = [metadata["quality"] == code for code in _BY_QUALITY]
        error = np.select(kinds, list(_BY_QUALITY.values()), RECEIVER_OFFSET)
        error = error * np.fmax(np.nan_to_num(metadata.get("hdop", 1.0), nan=1.0), 1.0)
    elif "hdop" in metadata:
        roles, error = ("hdop",), metadata["hdop"]
    elif (
        "confidence" in metadata
        and not ((metadata["confidence"] < 0) | (metadata["confidence"] > 1)).any()
    ):
        roles, error = ("confidence",), 1 / np.maximum(metadata["confidence"], 0.01) ** 2
    return roles, np.where((error > 0) & (error < 1e9), error, np.nan), absolute


def _power(relative: Array, t: Array, z: Array) -> float:
    """The exponent, from 0 to 2, with which squared roughness grows with the reported error."""
    rows = np.flatnonzero(~any_in_row(np.isnan(z)) & (relative > 0))[:20_000]
    rough = (
        np.linalg.norm(chord_residuals(t[rows], z[rows]), axis=1) if len(rows) > 12 else np.zeros(0)
    )
    if np.count_nonzero(rough) < 10:
        return 0.0
    x, y = np.log(relative[rows[1:-1]][rough > 0]), 2 * np.log(rough[rough > 0])
    x = x - x.mean()
    return float(np.clip(x @ (y - y.mean()) / (x @ x + 1.0), 0.0, 2.0))


def _velocity(metadata: Metadata) -> Array:
    """East + i·north, in the speed's unit. At rest the course may be left out."""
    speed, course = metadata["speed"], metadata["course"]
    return np.where(
        speed == 0, 0j, np.where(speed > 0, speed, np.nan) * 1j * np.exp(-1j * np.radians(course))
    )


def _speed_unit(metadata: Metadata, t: Array, z: Array) -> float:
    """The reported speed's unit in m/s; zero if the reported velocity does not fit the track."""
    v = _velocity(metadata)
    rows = np.flatnonzero(~any_in_row(np.isnan(z)) & ~np.isnan(v))[:20_000]
    if len(rows) < 16:
        return 0.0
    t, p, v = t[rows], z[rows, 0] + 1j * z[rows, 1], v[rows]
    reckoned = np.r_[0, np.cumsum((v[1:] + v[:-1]) / 2 * np.diff(t))]
    moved, claimed = p[8:] - p[:-8], reckoned[8:] - reckoned[:-8]
    speed = abs(claimed) / np.maximum(t[8:] - t[:-8], 1e-9)
    moving = speed > 0.5 * np.quantile(speed, 0.95)
    if np.count_nonzero(moving) < 5:
        return 0.0
    ratios = moved[moving] / claimed[moving]
    unit = _SPEED_UNITS[np.abs(np.log(_SPEED_UNITS / (np.median(abs(ratios)) + 1e-9))).argmin()]
    agrees = (
        abs(np.median(ratios.real) / unit - 1) < 0.06 and abs(np.median(np.angle(ratios))) < 0.03
    )
    return float(unit) if agrees and np.quantile(abs(ratios / unit - 1), 0.7) < 0.25 else 0.0
