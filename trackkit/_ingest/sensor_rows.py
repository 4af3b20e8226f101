"""From a table's rows to readings in metres, seconds and degrees."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from trackkit._base import checks
from trackkit._base.errors import TrackkitError
from trackkit._base.types import Array, ArrayLike
from trackkit._formats.names import in_plain_units
from trackkit._formats.options import ReadOptions
from trackkit._formats.table import Table
from trackkit._formats.times.columns import read_times
from trackkit._ingest.sensor_layout import (
    SensorLayout,
    coordinates_in,
    labels_of,
    sensor_positions,
)
from trackkit._sensors.geometry import ARRIVAL, FREQUENCY, surface
from trackkit._sensors.kinds import DIFFERENCES, Coordinate, code_of, sees_velocity
from trackkit._sensors.polar import from_north
from trackkit._sensors.readings import Channel, Readings
from trackkit._sensors.waves import wave_speed_of

Rows = dict[str, Array]  # Each row's metadata: its sensor, that sensor's position, and its event.


def read_rows(table: Table, layout: SensorLayout) -> tuple[Array, Rows]:
    """The values (N, kinds), with a position in the sensors' own frame."""
    columns, tangent, kinds, rows = layout.columns, layout.tangent, layout.kinds, {}
    values = np.full((len(table.frame), len(kinds)), np.nan)
    for j, (kind, name) in enumerate(columns.items()):
        if kind == "arrival_time":
            rows["whole"], values[:, j] = _arrivals(table, name, layout.options)
        else:
            values[:, j] = table.scaled(name)
    count = sum(isinstance(kind, Coordinate) for kind in kinds.values())
    if tangent and count > 1:
        given = coordinates_in(table, columns, ("latitude", "longitude", "altitude"))
        high, given[:, 2] = (
            given[:, 2].copy(),
            np.nan_to_num(given[:, 2], nan=layout.options.height or 0),
        )
        values[:, -count:] = (tangent.points(given) + np.c_[0 * given[:, :2], 0 * high])[:, :count]
    if (huge := np.abs(values) > 1e100).any():
        raise TrackkitError(
            f"the value on {table.where(int(huge.any(axis=1).argmax()))} is too large"
        )
    needed = ~np.isnan(values[:, : len(kinds) - count]).all(axis=1)
    rows["sensor"], rows["position"] = sensor_positions(table, layout, needed)
    if "vx" in layout.moving:
        rows["velocity"] = coordinates_in(table, layout.moving, ("vx", "vy", "vz"))
    if tangent:
        rows["axes"], rows["position"] = (
            tangent.axes(rows["position"]),
            tangent.points(rows["position"]),
        )
    if "bearing" in kinds:
        j = list(kinds).index("bearing")
        heading = table.scaled(layout.moving["heading"]) if "heading" in layout.moving else 0.0
        values[:, j] = from_north(values[:, j] + heading, layout.options.bearing_from)
    for kind, biases in layout.places.biases.items() if layout.places else ():
        values[:, list(kinds).index(kind)] -= np.nan_to_num(_of_each_row(layout, rows, biases))
    if tangent and count == 1:  # The ground falls away from the frame's plane.
        below = radar_positions(layout, values, rows)[:, :2]
        values[:, -1] += surface(layout.space._replace(height=0.0), *below.T)[0]
    if layout.event:
        rows["event"] = labels_of(table, layout.event).to_numpy()
    if layout.reference:
        rows["reference"] = labels_of(table, layout.reference).to_numpy()
    if layout.stds or (layout.places and layout.places.stds):
        rows["std"] = np.column_stack([_stated(table, layout, rows, kind) for kind in kinds])
    return values, rows


def _of_each_row(layout: SensorLayout, rows: Rows, column: Array) -> Array:
    """From a column of the table of sensors."""
    assert layout.places
    known = dict(zip(layout.places.names, column.tolist(), strict=True))
    return np.array([known.get(name, np.nan) for name in layout.heard])[rows["sensor"]]


def _stated(table: Table, layout: SensorLayout, rows: Rows, kind: str) -> Array:
    std, places = np.full(len(table.frame), np.nan), layout.places
    if places and kind in places.stds:
        std = _of_each_row(layout, rows, places.stds[kind])
    if kind in layout.stds:
        std = np.where(np.isnan(own := table.scaled(layout.stds[kind])), std, own)
    if (std <= 0).any():
        raise TrackkitError(f"{kind}_std must be above zero, but is {std[std <= 0][0]:g}")
    return std


def _arrivals(table: Table, name: str, options: ReadOptions) -> tuple[Array, Array]:
    """Arrival times as whole seconds and a remainder: one float would lose the nanoseconds."""
    column = table.frame[name]
    if not table.holds_numbers(name):
        t = read_times(table, [name], options).t
        if t.dtype.kind != "M":
            return np.zeros(len(t)), t
        floor = t.astype("datetime64[s]")
        return floor.astype(np.int64).astype(float), (t - floor) / np.timedelta64(1, "s")
    numbers, unit = table.numbers(name), in_plain_units(1.0, table.unit(name))
    if not (column.dtype == pl.String or column.dtype.is_integer()):
        return np.zeros(len(numbers)), numbers * unit
    parts = column.cast(pl.String).str.extract_groups(r"^\s*(\d{1,19})(?:[.,](\d*))?\s*$").struct
    whole, each = parts[0].cast(pl.Int64, strict=False), max(round(1 / unit), 1)
    fraction = ("0." + parts[1].fill_null("") + "0").cast(pl.Float64).to_numpy()
    seconds, rest = (whole // each).to_numpy() * each * unit, (whole % each).to_numpy() + fraction
    exact = np.abs(seconds + (rest - numbers) * unit) <= 1e-12 * np.abs(numbers * unit)
    return np.where(exact, np.round(seconds), 0.0), np.where(exact, rest, numbers) * unit


def numbered(labels: Array) -> tuple[list[str], Array]:
    """The distinct labels in order of appearance, and each label's index among them."""
    text = pl.Series(labels, dtype=pl.String)
    distinct = text.unique(maintain_order=True)
    return distinct.to_list(), text.cast(pl.Enum(distinct)).to_physical().to_numpy().astype(
        np.int64
    )


def readings_of(
    layout: SensorLayout,
    t: Array,
    values: Array,
    rows: Rows,
    sigma: ArrayLike = None,
    like: Readings | None = None,
    target: Array | None = None,
) -> tuple[Readings, Array]:
    """The readings of rows at `t` seconds, and the row that each came from.

    With `like`, the readings keep its channels and its carrier. `target` gives each row's target
    index, if there are several targets.
    """
    names, options = list(layout.kinds), layout.options
    row, column = np.nonzero(~np.isnan(values))
    if not len(row):
        raise TrackkitError("it has no values")
    value, when, event = values[row, column], t[row], np.full(len(row), -1)
    sensors, sensor, units = list(layout.heard), rows["sensor"], np.ones(len(names))
    codes = np.array([code_of(kind) for kind in layout.kinds.values()])
    differences = np.array([isinstance(kind, DIFFERENCES) for kind in layout.kinds.values()])
    waves = [name for name, code in zip(names, codes, strict=True) if code in (ARRIVAL, FREQUENCY)]
    if waves and options.wave_speed is None:
        raise TrackkitError(f"{waves[0]} needs --wave-speed: light, air, water or m/s")
    c, carrier = wave_speed_of(options.wave_speed) if waves else np.inf, 0.0
    units[codes == ARRIVAL] = c
    if (shifts := differences & (codes == FREQUENCY)).any():
        if options.carrier is None:
            raise TrackkitError("fdoa needs --carrier, the source's frequency in Hz")
        units[shifts] = -c / options.carrier
    if (tied := (differences | (codes == ARRIVAL))[column]).any():
        each, at = np.unique(row[tied], return_inverse=True)
        event[tied] = events_of(rows, each, t, sensor, target)[at]
        when[tied] = least_of_event(event[tied], when[tied])
        own = codes[column] == ARRIVAL
        value[own] = since_first(event[own], rows.get("whole", 0 * t)[row[own]], value[own])
        value[tied] *= units[column[tied]]
    if "frequency" in names and (own := column == names.index("frequency")).any():
        carrier = options.carrier or (like and like.carrier) or float(np.median(value[own]))
        if options.carrier and np.median(np.abs(value[own])) < carrier / 2:
            value[own] += carrier
        if not (value[own] > carrier / 3).all() or carrier <= 0:
            raise TrackkitError("these frequencies are shifts, or not of one tone; give --carrier")
        units[names.index("frequency")], value[own] = (
            -c / carrier,
            -c * np.log(value[own] / carrier),
        )
    std = rows["std"][row, column] if "std" in rows else np.full(len(row), np.nan)
    if sigma is not None:
        std = np.where(np.isnan(held := _held(layout, sigma)[column]), std, held)
    std[differences[column]] /= np.sqrt(2)  # A difference has the errors of two sensors.
    pair = sensor[row] * len(names) + column
    pairs = np.flatnonzero(heard := np.bincount(pair) > 0)
    channel = (np.cumsum(heard) - 1)[pair]
    found = [
        (sensors[p // len(names)], names[p % len(names)], units[p % len(names)]) for p in pairs
    ]
    channels = {(c.sensor, c.name): c for c in (like.channels if like else ())}
    for who, name, unit in found:
        channels.setdefault((who, name), Channel(who, name, layout.kinds[name], unit))
    number = {key: index for index, key in enumerate(channels)}
    readings = Readings(
        tuple(channels.values()),
        layout.space._replace(slowness=1 / c),
        when,
        np.array([number[key[:2]] for key in found])[channel],
        value,
        std * np.abs(units[column]),
        event,
        rows["position"].take(row, axis=0),
        _sensor_velocities(layout, t, rows, sensor, row),
        rows["axes"][row] if "axes" in rows else np.eye(3)[None],
        carrier,
        options.carrier is not None,
    ).by_clocks(like.clocks if like else None)
    if not tied.any() and (when[1:] >= when[:-1]).all():
        return readings, row
    order = np.lexsort([readings.tie, when])
    return readings[order], row[order]


def events_of(rows: Rows, own: Array, t: Array, sensor: Array, target: Array | None) -> Array:
    """Each arrival's event index. With no event column, an event's arrivals share a time."""
    if "event" in rows:
        if (rows["event"][own] == "").any():
            raise TrackkitError("an arrival_time has no event")
        events = numbered(rows["event"][own])[1]
    else:
        events = np.unique(t[own], return_inverse=True)[1]
        if 2 * (events.max() + 1) > len(own):
            events *= 0
            pairs = (
                sensor[own] if target is None else sensor[own] + (sensor.max() + 1) * target[own]
            )
            if len(np.unique(pairs)) < len(own):
                raise TrackkitError(
                    "arrival_time needs a column named event, to say which are of one"
                )
    if "reference" in rows:  # Only differences against one sensor share an error.
        events = events + (events.max() + 1) * numbered(rows["reference"][own])[1]
    if target is None:
        return events
    return np.unique(events + (events.max() + 1) * target[own], return_inverse=True)[1]


def least_of_event(event: Array, values: Array) -> Array:
    np.minimum.at(least := np.full(event.max(initial=0) + 1, np.inf), event, values)
    return least[event]


def since_first(event: Array, whole: Array, rest: Array) -> Array:
    """For each arrival, the seconds since the first of its event."""
    seconds = whole - least_of_event(event, whole) + rest
    return seconds - least_of_event(event, seconds)


def _held(layout: SensorLayout, sigma: ArrayLike) -> Array:
    """The stated noise of each column. A single number applies to all lengths, or the only kind."""
    kinds, given = layout.kinds, checks.finite(sigma, "sigma").ravel()
    lengths = np.array([kind.unit == "m" or len(kinds) == 1 for kind in kinds.values()])
    if len(given) == 1 and lengths.any():
        given = np.where(lengths, given, np.nan)
    if len(given) != len(kinds) or (given <= 0).any():
        raise TrackkitError(f"sigma must have a value above zero for each of {', '.join(kinds)}")
    return given


def _sensor_velocities(
    layout: SensorLayout, t: Array, rows: Rows, sensor: Array, row: Array
) -> Array:
    """The sensors' velocities: as given, or else from the change in their positions."""
    if not any(map(sees_velocity, layout.kinds.values())):
        return np.zeros((1, 3))
    velocity = rows["velocity"].copy() if "velocity" in rows else np.full((len(t), 3), np.nan)
    if "axes" in rows:
        velocity[:, 2] = np.nan_to_num(velocity[:, 2])
        velocity = (velocity[:, None, :] @ rows["axes"])[:, 0]
    for number in np.unique(sensor[np.isnan(velocity[:, 0])]) if layout.moving else ():
        own = np.flatnonzero(sensor == number)
        times, firsts, at = np.unique(t[own], return_index=True, return_inverse=True)
        if len(times) > 1 and np.ptp(path := rows["position"][own[firsts]], axis=0).any():
            slopes = np.gradient(path, times, axis=0, edge_order=2 if len(times) > 2 else 1)[at]
            velocity[own] = np.where(np.isnan(velocity[own, :1]), slopes, velocity[own])
    return np.nan_to_num(velocity[row])


def joined(parts: Sequence[Rows]) -> Rows:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def radar_positions(layout: SensorLayout, values: Array, rows: Rows) -> Array:
    """The position that each row's range and angles point to."""
    columns = dict(zip(layout.kinds, values.T, strict=True))
    if not {"range", "bearing"} <= columns.keys():
        raise TrackkitError("these readings are no positions; smooth them first, and use that")
    bearing, rise = (
        np.radians(columns.get(name, 0 * values[:, 0])) for name in ("bearing", "elevation")
    )
    way = np.c_[np.cos(rise) * np.sin(bearing), np.cos(rise) * np.cos(bearing), np.sin(rise)]
    way = (way[:, None, :] @ rows["axes"])[:, 0] if "axes" in rows else way
    return (rows["position"] + columns["range"][:, None] * way)[:, : layout.axes]
