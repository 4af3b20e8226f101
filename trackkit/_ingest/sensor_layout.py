"""Which columns hold readings, and where their sensors are."""

import difflib
import re
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from trackkit._base.errors import TrackkitError, unknown
from trackkit._base.types import Array
from trackkit._formats.loading import about, load, name_of_source
from trackkit._formats.names import named, parse_name, with_role
from trackkit._formats.options import ReadOptions
from trackkit._formats.table import Table
from trackkit._geodesy.tangent import Tangent
from trackkit._plugins.registry import registry
from trackkit._sensors.geometry import Space
from trackkit._sensors.kinds import BUILT_IN, Coordinate, SensorKind

_ROLES = {"elevation": "elevation_angle", "frequency": "tone"}
_PLANE, _GLOBE = ("x", "y", "z"), ("latitude", "longitude", "altitude")


@dataclass(frozen=True, eq=False)
class SensorTable:
    """The table given to `--sensors`."""

    names: list[str]
    on_globe: bool
    values: Array  # (S, 3), with NaN for what is not given.
    stds: dict[str, Array]  # The stated noise of each kind,
    biases: dict[str, Array]  # and its known bias.
    beacons: dict[str, int]  # The row of the sensor at which each beacon is fixed, by its id.

    def frame(self) -> tuple[Tangent | None, Array]:
        """The sensors' own frame if they are on the globe, and their places in metres."""
        tangent, values = Tangent.among(self.values) if self.on_globe else None, self.values
        return tangent, tangent.points(np.nan_to_num(values)) if tangent else np.nan_to_num(values)


@dataclass(frozen=True, eq=False)
class SensorLayout:
    """How a table holds its readings, and what is known of their sensors."""

    columns: dict[str, str]  # By kind, or by coordinate.
    kinds: dict[str, SensorKind]  # Coordinates are x, y and z, also on the globe.
    sensor: str | None
    event: str | None
    moving: dict[
        str, str
    ]  # The columns of a sensor's position, by coordinate, vx, vy, vz and heading.
    stds: dict[str, str]
    places: SensorTable | None
    tangent: Tangent | None
    axes: int
    outputs: tuple[str, ...]
    options: ReadOptions = field(repr=False)
    heard: dict[str, int] = field(default_factory=dict)  # The index of each sensor seen so far.
    reference: str | None = None  # The column that says what each difference is against.

    @property
    def space(self) -> Space:
        curvatures = self.tangent.curvatures if self.tangent else (0.0, 0.0)
        return Space(self.axes, float(self.options.height or 0), *curvatures)

    @property
    def taken(self) -> list[str]:
        named = [
            self.sensor,
            self.event,
            self.reference,
            *self.moving.values(),
            *self.stds.values(),
        ]
        return [*self.columns.values(), *filter(None, named)]


def _first(role: str, names: list[str]) -> str | None:
    return next(iter(with_role(role, names)), None)


def kind_of(name: str) -> str | None:
    """The built-in kind of reading that a column of this name holds."""
    return next((kind for kind in BUILT_IN if with_role(_ROLES.get(kind, kind), [name])), None)


def _coordinates(names: list[str]) -> dict[str, str]:
    for roles in (_GLOBE, _PLANE):
        found = {role: name for role in roles if (name := _first(role, names))}
        if set(roles[:2]) <= found.keys():
            return found
    return {}


def _moving(names: list[str]) -> dict[str, str]:
    """The columns of a sensor's own position and velocity, such as sensor_x and sensor_vx."""
    own = {
        name[7:]: name for name in names if name[:6].lower() == "sensor" and not name[6:7].isalnum()
    }
    own |= {
        name[6:]: name for name in names if name[:6].lower() == "sensor" and name[6:7].isalpha()
    }
    found = {role: own[rest] for role, rest in _coordinates(list(own)).items()}
    speeds = {parse_name(rest)[0]: name for rest, name in own.items()}
    return found | {axis: speeds[axis] for axis in ("vx", "vy", "vz", "heading") if axis in speeds}


def _beside(names: list[str], kinds: list[str], ending: str) -> dict[str, str]:
    """For each kind, any column such as range_std or azimuth_bias."""
    stems = {s.removesuffix(ending): n for n in names if (s := parse_name(n)[0]).endswith(ending)}
    found = {}
    for kind in kinds:
        known = with_role(_ROLES.get(kind, kind), list(stems)) if kind in BUILT_IN else []
        if stem := next((s for s in (re.sub("[_-]", "", kind), *known) if s in stems), None):
            found[kind] = stems[stem]
    return found


def read_sensor_table(source: object, options: ReadOptions, kinds: list[str]) -> SensorTable:
    with about(name_of_source(source)):
        table = load(source, ReadOptions(decimal=options.decimal, encoding=options.encoding))
        if not isinstance(table, Table):
            raise TrackkitError("it is sound, and no table of sensors")
        column = _first("sensor", table.names) or _first("label", table.names)
        if column and with_role("beacon", [column]):  # Beside a name, it is the sensor's beacon.
            column = _first("label", table.names) or column
        found = _coordinates(table.names) or _moving(table.names)
        if not (column and found):
            raise TrackkitError(
                "it needs the columns sensor, x and y, or sensor, latitude and longitude; it has "
                + ", ".join(table.names[:20])
            )
        names, on_globe = labels_of(table, column).to_list(), "latitude" in found
        values = coordinates_in(table, found, _GLOBE if on_globe else _PLANE)
        if on_globe and (np.abs(values[:, :2]) > [90, 360]).any():
            raise TrackkitError("its latitudes and longitudes are not degrees on the globe")
        for row, name in enumerate(names):
            if not np.array_equal(values[row], values[names.index(name)], equal_nan=True):
                raise TrackkitError(f"sensor {name!r} has two places, one on {table.where(row)}")
        stds, biases = (
            {kind: table.scaled(name) for kind, name in _beside(table.names, kinds, end).items()}
            for end in ("std", "bias")
        )
        beacon = _first("beacon", [name for name in table.names if name != column])
        ids = list(labels_of(table, beacon)) if beacon else []
    beacons = {label: row for row, label in enumerate(ids) if label}
    return SensorTable(names, on_globe, values, stds, biases, beacons)


def labels_of(table: Table, name: str) -> pl.Series:
    """A column's cells as labels, with 7.0 the same as 7."""
    return table.labels(name).str.replace(r"^(\d+)\.0$", "$1")


def coordinates_in(table: Table, columns: dict[str, str], roles: tuple[str, ...]) -> Array:
    nothing = np.full(len(table.frame), np.nan)
    return np.column_stack([table.scaled(columns[r]) if r in columns else nothing for r in roles])


def layout_of(table: Table, options: ReadOptions, whole: bool) -> SensorLayout | None:
    """None for a table of positions or of plain channels. A `whole` table gets no more rows."""
    names = [name for name in table.names if not whole or table.head(name)]
    moving, sensor = _moving(names), _first("sensor", names)
    free = [name for name in names if name not in (sensor, *moving.values())]
    if options.columns:
        free = [named(name, table.names) for name in options.columns]
    columns = {kind: name for kind in BUILT_IN if (name := _first(_ROLES.get(kind, kind), free))}
    for difference, whole_reading in (("tdoa", "arrival_time"), ("fdoa", "frequency")):
        if whole_reading in columns:
            columns.pop(difference, None)
    position = _coordinates([name for name in free if name != columns.get("elevation")])
    # Loggers note the power of every reading, and it adds little to any other kind.
    unasked = "rssi" in columns and (len(columns) > 1 or position) and not options.columns
    if unasked and registry().entry("sensor", "rssi").factory is BUILT_IN["rssi"]:
        del columns["rssi"]
    radar, placed = {"range", "bearing"} <= columns.keys(), moving.keys() & {"x", "latitude"}
    # A secondary radar gives the target's own altitude, and its range is then a slant range.
    rest = [name for name in free if name != columns.get("elevation")]
    altitude = radar and not position and options.height is None and _first("altitude", rest)
    altitude = altitude if altitude and table.holds_numbers(altitude) and not options.keep else None
    if options.sensors is None:
        in_space = columns.keys() & {"elevation", "range_rate"} or altitude
        full_radar = radar and (in_space or options.height is not None)
        if options.columns or position or not (placed or full_radar):
            if sensor and columns and not position and table.frame[sensor].n_unique() > 1:
                table.notes.append(
                    "its readings are of several sensors; --sensors says where they are"
                )
            return None
    stems = {parse_name(name)[0]: name for name in free}
    for entry in registry().entries("sensor"):
        if entry.name not in BUILT_IN and (name := stems.get(parse_name(entry.name)[0])):
            columns[entry.name] = name
    if not (columns or position):
        if options.sensors is None:
            return None
        known = ", ".join(entry.name for entry in registry().entries("sensor"))
        raise TrackkitError(f"it has no readings: none of its columns is {known} or a position")
    kinds = {name: registry().make("sensor", name, SensorKind, {}) for name in columns}
    kinds |= {axis: Coordinate(axis=j) for j, axis in enumerate(_PLANE[: len(position)])}
    if altitude:
        position, kinds["z"] = {"z": altitude}, Coordinate(axis=2)
    places = (
        None
        if options.sensors is None
        else read_sensor_table(options.sensors, options, list(kinds))
    )
    high = bool({"z", "altitude"} & {*moving, *position}) or "elevation" in columns
    high = high or bool(places and np.isfinite(places.values[:, 2]).any())
    alone = not sensor or table.frame[sensor].n_unique() == 1
    layout = SensorLayout(
        columns | position,
        kinds,
        sensor,
        _first("event", names),
        moving,
        _beside(names, list(kinds), "std"),
        places,
        None,
        3 if high and options.height is None else 2,
        ("east", "north", "up") if radar and alone and not places else _PLANE,
        options,
        reference=_first("reference", names) if columns.keys() & {"tdoa", "fdoa"} else None,
    )
    if options.sensors is None and not (placed or alone):
        raise TrackkitError(
            "its readings are of several sensors; say where they are with --sensors"
        )
    return replace(layout, tangent=_tangent(table, layout))


def _tangent(table: Table, layout: SensorLayout) -> Tangent | None:
    """The tangent frame, if positions are on the globe; None if they are on a plane."""
    places, degrees = layout.places, []
    if layout.options.sensor:
        if places or layout.moving:
            raise TrackkitError("--sensor is for one radar whose place is given in no other way")
        return Tangent(*layout.options.sensor)
    on_plane = "x" in layout.moving or "x" in layout.columns or (places and not places.on_globe)
    if places and places.on_globe:
        degrees.append(places.values)
    degrees += [
        coordinates_in(table, c, _GLOBE) for c in (layout.moving, layout.columns) if "latitude" in c
    ]
    if degrees and on_plane:
        raise TrackkitError("its places must be all x and y, or all latitude and longitude")
    known = next((d for d in degrees if np.isfinite(d[:, 0] + d[:, 1]).any()), None)
    return None if known is None else Tangent.among(known)


def sensor_positions(table: Table, layout: SensorLayout, needed: Array) -> tuple[Array, Array]:
    """Each row's sensor index and sensor coordinates as given. The `needed` rows must have some."""
    places, roles = layout.places, _GLOBE if layout.tangent else _PLANE
    if layout.sensor:
        labels = labels_of(table, layout.sensor)
    elif places and len(set(places.names)) > 1:
        raise TrackkitError("it needs a column named sensor, to say whose each reading is")
    else:
        labels = pl.repeat(places.names[0] if places else "", len(table.frame), eager=True)
    values = coordinates_in(table, layout.moving, roles)
    if places:
        rows = {name: row for row, name in enumerate(places.names)}
        at = labels.replace_strict(rows, default=-1, return_dtype=pl.Int64).to_numpy()
        values = np.where(np.isnan(values), np.vstack([places.values, [np.nan] * 3])[at], values)
    elif not layout.moving.keys() & set(roles):
        values[:, :2] = layout.options.sensor or 0.0
    if (lost := np.isnan(values[:, 0] + values[:, 1]) & needed).any():
        row = int(lost.argmax())
        if places and labels[row] not in places.names:
            near = difflib.get_close_matches(labels[row], places.names, 12, cutoff=0)
            raise TrackkitError(f"{table.where(row)}: {unknown('sensor', labels[row], near)}")
        raise TrackkitError(f"the sensor {labels[row]!r} has no place on {table.where(row)}")
    for name in labels.unique(maintain_order=True):
        layout.heard.setdefault(name, len(layout.heard))
    numbers = labels.replace_strict(layout.heard, return_dtype=pl.Int64)
    return numbers.to_numpy(), np.nan_to_num(values)
