"""Receiver metadata: the columns that describe a receiver's fixes, and how far to trust them.

A reported accuracy often varies correctly but has the wrong scale, so it is taken relative to its
median, and only as far as the track's own roughness bears it out. Where fixes are minutes apart,
roughness shows nothing and no error lasts, so it is taken as it is. Speed and course are used only
if they agree with the track, which also gives the speed's unit.
"""

import math
import zlib
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from trackkit._base.errors import TrackkitError
from trackkit._base.numerics import any_in_row
from trackkit._base.reports import NO_REPORTS, Reports
from trackkit._base.samples import typical_step
from trackkit._base.types import Array
from trackkit._fitting.constants import SPARSE_STEP
from trackkit._formats.names import in_plain_units, with_role
from trackkit._formats.table import Table
from trackkit._formats.text.cells import to_numbers
from trackkit._ingest.accuracy import ARGOS_CLASSES, Metadata, Reported, reported_error
from trackkit._ingest.columns import Channels, error_columns
from trackkit._sensors.roughness import chord_residuals, noise_floor, unsmooth_noise

_ON_PLANE = ("east_std", "north_std", "accuracy", "confidence")
_ON_GLOBE = (*_ON_PLANE, "hdop", "quality", "speed", "course", "major", "minor", "orientation")
LABELS = "sensor", "argos_class"  # The roles whose columns hold names.
_VELOCITY = "speed", "course"
_FAR_WORSE = 5.0  # Than the usual error. Beyond that, what is reported counts in full.
_MILLIMETRES = 200.0  # Where fixes come often, a usual error of more "metres" is in those.
_MOST_SENSORS, _FEWEST_EACH = 20, 20  # Of a column that names them; and the fixes that each needs.
_UNALIKE = 1.5  # The ratio of their noises from which sensors are weighed apart.
# In m/s: m/s, knots, mph, ft/s, km/h, cm/s and mm/s.
_SPEED_UNITS = np.array([1.0, 1852 / 3600, 0.44704, 0.3048, 1 / 3.6, 0.01, 0.001])


def choose_reports(table: Table, channels: Channels, taken: list[str]) -> dict[str, str]:
    """The column of each role that the table has."""
    free = [name for name in table.names if name not in (*taken, *channels.names)]
    roles = {"globe": _ON_GLOBE, "plane": _ON_PLANE}.get(channels.space, ())
    if channels.kind == "plain" and channels.space == "none":
        errors = error_columns(channels.names, free).items()
        return {f"{name}_std": own for name, own in errors if table.holds_numbers(own)}
    if "sensor_jump" in table.names:  # trackkit's own estimates are not independent evidence.
        return {}
    found = {}
    if roles and (stem := channels.names[0].rpartition(".")[0]):  # Such as nose.score.
        for name in {f"{stem}.score", f"{stem}.likelihood"} & set(free):
            found["confidence"] = name
    for role in roles if channels.kind != "polar" else ():
        if numeric := [name for name in with_role(role, free) if table.holds_numbers(name)]:
            found[role] = numeric[0]
    for role in (
        LABELS[: 1 + (channels.space == "globe")] if roles and channels.kind != "polar" else ()
    ):
        if (named := with_role(role, free)) and _holds(role, table.head(named[0])):
            found[role] = named[0]
    return found


def _holds(role: str, cells: list[str]) -> bool:
    return bool(cells) and (
        role == "sensor" or {cell.strip().upper() for cell in cells} <= set(ARGOS_CLASSES)
    )


def read_reports(table: Table, columns: dict[str, str]) -> Metadata:
    """A cell that is not a number is missing, not an error: nobody asked for these columns."""
    metadata = {}
    for role, name in columns.items():
        with suppress(TrackkitError):
            if role in LABELS:
                metadata[role] = _coded(role, table.labels(name))
                continue
            values = table.without_codes(to_numbers(table.frame[name], table.decimal)).to_numpy()
            unit = table.unit(name) if table.unit(name) in ("rad", "ft", "cm", "mm", "km") else ""
            as_it_is = role == "speed" or (role not in _ON_GLOBE and role.endswith("_std"))
            metadata[role] = values if as_it_is else in_plain_units(values, unit)
    return metadata


def _coded(role: str, labels: pl.Series) -> Array:
    """An Argos class as its radius, and a sensor as a number that is the same in every batch."""
    names = labels.unique().to_list()
    codes = [
        zlib.crc32(n.encode()) if role == "sensor" else ARGOS_CLASSES.get(n.upper()) for n in names
    ]
    return labels.replace_strict(names, codes, return_dtype=pl.Float64).to_numpy()


@dataclass(frozen=True)
class Receiver:
    """How to use one receiver's metadata. `used` lists the roles that count."""

    used: tuple[str, ...] = ()
    usual: float = 1.0  # The median of the reported error.
    power: float = 0.0  # The exponent of the reported error in the scatter's variance.
    absolute: bool = False  # Whether the reported error is in the track's own unit,
    whole: bool = False  # and whether all of it is scatter, as it is where fixes are far apart.
    speed_unit: float = 0.0
    by_sensor: dict[float, float] = field(default_factory=dict)  # Factors on the noise.
    channels: tuple[str, ...] = ()  # Plain ones, if any of them has each row's error.

    @staticmethod
    def judged(metadata: Metadata, t: Array, z: Array, on_globe: bool) -> "Receiver":
        """Judge the metadata against the track itself."""
        used, error, absolute, _ = reported_error(metadata, len(t), on_globe)
        known = error > 0
        usual = float(np.median(error[known])) if known.any() else 1.0
        seen = t[~any_in_row(np.isnan(z))]
        whole = bool(absolute and on_globe and known.any() and typical_step(seen) > SPARSE_STEP)
        power = 2.0 if whole or used == ("confidence",) else _power(error / usual, t, z)
        unit = _speed_unit(metadata, t, z) if set(_VELOCITY) <= metadata.keys() else 0.0
        by_sensor = (
            _sensors(metadata["sensor"], t, z) if "sensor" in metadata and not known.any() else {}
        )
        used = used * bool(known.any()) + _VELOCITY * bool(unit) + ("sensor",) * bool(by_sensor)
        absolute &= whole or not (on_globe and usual > _MILLIMETRES)
        return Receiver(used, usual, power, absolute, whole, unit, by_sensor)

    def reports(self, metadata: Metadata, t: Array, on_globe: bool) -> Reports:
        if self.channels:
            nothing = np.full(len(t), np.nan)
            std = np.column_stack([metadata.get(f"{name}_std", nothing) for name in self.channels])
            return Reports(std=np.where((std > 1e-100) & (std < 1e100), std, np.nan))
        found = NO_REPORTS
        if self.by_sensor:
            factors = np.array(
                [self.by_sensor.get(code, 1.0) for code in metadata["sensor"].tolist()]
            )
            found = Reports(factors**2, factors**2)
        elif roles := {role: metadata[role] for role in self.used if role not in _VELOCITY}:
            found = self._of_error(reported_error(roles, len(t), on_globe))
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

    def vague(self, metadata: Metadata) -> Array | None:
        """Which fixes are reported to be far worse than usual, where that is taken as it is."""
        if not self.whole:
            return None
        count = len(metadata[self.used[0]])
        return reported_error(metadata, count, True).error > _FAR_WORSE * self.usual

    def _of_error(self, reported: Reported) -> Reports:
        relative = reported.error / self.usual
        if self.whole:
            return Reports(relative**2, ellipse=reported.ellipse, noise=reported.error)
        relative = relative.clip(0.03, 1e3)
        scatter = relative**self.power * np.maximum(relative / _FAR_WORSE, 1) ** (2 - self.power)
        offset = reported.error if self.absolute else None
        return Reports(scatter, relative**2, offset, ellipse=reported.ellipse)


def _sensors(codes: Array, t: Array, z: Array) -> dict[float, float]:
    """Each sensor's noise over the usual one, by its own fixes; none if the sensors are alike."""
    seen = ~any_in_row(np.isnan(z))
    names, counts = np.unique(codes[seen], return_counts=True)
    names, counts = names[counts >= _FEWEST_EACH], counts[counts >= _FEWEST_EACH]
    if not 1 < len(names) <= _MOST_SENSORS:
        return {}
    noise = np.zeros(len(names))
    for k, name in enumerate(names):
        rows = np.flatnonzero(seen & (codes == name))[:2000]
        each = (max(unsmooth_noise([(t[rows], y)]), noise_floor(y)) for y in z[rows, :2].T)
        noise[k] = math.hypot(*each)
    if noise.max() < _UNALIKE * noise.min():
        return {}
    factors = (noise / np.median(noise.repeat(counts))).clip(1e-3, 1e3)
    return dict(zip(names.tolist(), factors.tolist(), strict=True))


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
