"""Which columns tell the targets apart, and which are to be tracked."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from trackkit._base.caching import once
from trackkit._base.errors import TrackkitError
from trackkit._base.types import Array
from trackkit._base.wording import count
from trackkit._formats.angles import period_of
from trackkit._formats.arrays import compass_for
from trackkit._formats.autopilot import is_north_east_down
from trackkit._formats.names import (
    in_plain_units,
    is_origin,
    named,
    pairs_on_globe,
    parse_name,
    space_of,
    with_role,
    with_roles,
    words_of,
)
from trackkit._formats.options import ReadOptions
from trackkit._formats.table import Table
from trackkit._formats.text.cells import to_numbers
from trackkit._ingest.sensor_layout import SensorLayout
from trackkit._sensors.polar import from_north

_MOST_UNASKED = 500  # Plain channels.
_ERRORS = "std", "stddev", "stdev", "sd", "sigma", "stderr"


@dataclass(frozen=True)
class Channels:
    """The columns to track. `kind` is "plain", "geographic", "polar" or "readings"."""

    kind: str
    names: tuple[str, ...]
    sensor: tuple[float, float] | None = None  # The latitude and longitude of a polar sensor.
    layout: SensorLayout | None = None  # Only for the kind "readings".
    periods: tuple[float, ...] = ()  # Of each plain channel that is an angle; else zero.
    bearing_from: str = "north"  # Of a polar sensor.
    inputs: tuple[str, ...] = ()  # The columns of a known acceleration, one for each axis.
    north_east_down: bool = False  # The plain channels x, y and z point that way.

    def compass(self, z: Array) -> Array | None:
        """The map from the first two axes to east and north, if it is not the identity."""
        if self.north_east_down:
            return np.eye(2)[::-1] if self.names[0] == "x" else None
        return compass_for(self.names, z) if self.kind == "plain" else None

    @property
    def on_globe(self) -> bool:
        if self.layout:
            return self.layout.tangent is not None
        return self.kind == "geographic" or self.sensor is not None

    @property
    def length(self) -> str:
        """The name of the unit of length, as it is written."""
        return "units" if self.kind == "plain" else "m"

    @once
    def space(self) -> str:
        """For the fit: "globe", "plane" or "none". A radar's plots are always on a plane."""
        if self.kind == "geographic":
            return "globe"
        return "plane" if self.kind != "plain" or space_of(self.names) == "plane" else "none"

    @property
    def axes(self) -> int:
        """How many axes are estimated together. An altitude is estimated separately."""
        if self.layout:
            return self.layout.axes
        return len(self.names) if self.kind == "plain" else 2

    @property
    def outputs(self) -> tuple[str, ...]:
        """What the estimates are called."""
        if self.layout:
            return self.layout.outputs[: self.axes]
        return ("east", "north") if self.kind == "polar" else self.names


def choose_id(table: Table, options: ReadOptions) -> str | None:
    if options.unlabelled:
        return None
    if options.id is not None:
        return None if options.id.lower() == "none" else named(options.id, table.names)
    if table.id:
        return table.id
    # A column named "track" is an aircraft's course if it holds numbers.
    tracks = [n for n in table.names if n.lower() == "track" and not table.holds_numbers(n)]
    for name in [] if table.described else with_role("id", table.names) + tracks:
        column = table.frame[name]
        if name in options.columns or column.dtype.is_nested() or not table.head(name):
            continue
        # A column that is different in nearly every row numbers the rows, not the targets.
        most = max(len(column) * 0.6, 1)
        if column.n_unique() <= most or table.labels(name).n_unique() <= most:
            return name
    return None


def read_ids(table: Table, name: str) -> tuple[list[str], Array]:
    """The distinct ids, as text and in order of appearance, and each row's index among them."""
    text = table.labels(name)
    labels = text.unique(maintain_order=True)
    return labels.to_list(), text.cast(pl.Enum(labels)).to_physical().to_numpy().astype(np.int64)


def positions_in(names: list[str]) -> list[list[str]]:
    """Each set of coordinates among `names` that has its usual names, the likeliest first."""
    if xy := with_roles(names, "x", "y"):
        xy += with_role("z", names)[:1]
    found = [*pairs_on_globe(names), xy, with_roles(names, "range", "bearing")]
    return sorted(filter(None, found), key=lambda own: is_origin(own[0]))


def choose_position(table: Table, names: list[str], options: ReadOptions, whole: bool) -> list[str]:
    """The likeliest position, unless it never changes and another does.

    The first rows of a stream, which are not the `whole`, cannot show that.
    """
    if options.position:
        return with_roles(names, "latitude", "longitude")
    if len(found := positions_in(names)) < 2 or not whole:
        return found[0] if found else []
    best = next((own for own in found if any(_changes(table, n) for n in own[:2])), found[0])
    if best is not found[0]:
        table.notes.append(
            f"tracked {', '.join(best)}, since {' and '.join(found[0][:2])} never change; "
            "--columns chooses"
        )
    return best


def _changes(table: Table, name: str) -> bool:
    """A zero does not count, since it often stands for a position that is not yet known."""
    if not table.holds_numbers(name):
        return False
    numbers = table.without_codes(to_numbers(table.frame[name], table.decimal))
    return numbers.filter(numbers != 0).n_unique() > 1


def choose_channels(
    table: Table, options: ReadOptions, taken: list[str], whole: bool = True
) -> Channels:
    free = [name for name in table.names if name not in taken]
    if options.columns:
        names = list(dict.fromkeys(named(name, table.names) for name in options.columns))
    else:
        names = choose_position(table, free, options, whole) or _all_numeric(table, free)

    if globe := with_roles(names, "latitude", "longitude"):
        rest = [name for name in names if name not in globe]
        if options.altitude and not rest and not (rest := with_role("altitude", free)[:1]):
            raise TrackkitError("it has no altitude column; name one with --columns LAT,LON,ALT")
        if len(rest) > 1:
            raise TrackkitError(f"only an altitude can join latitude and longitude, not {rest}")
        return Channels("geographic", (*globe, *rest))
    if options.altitude:
        raise TrackkitError("--altitude needs latitude and longitude; use --columns for other axes")
    if len(names) == 2 and (with_roles(names, "range", "bearing") or options.sensor):
        names = with_roles(names, "range", "bearing") or names
        return Channels("polar", tuple(names), options.sensor, bearing_from=options.bearing_from)
    if options.bearing_from != "north":
        raise TrackkitError("--bearing-from needs a range and a bearing, or --sensors")
    if options.sensor:
        raise TrackkitError("--sensor needs a range and a bearing; name them with --columns")
    periods = _periods(table, names, options)
    turned = is_north_east_down(table) and set(names[:2]) == {"x", "y"}
    return Channels("plain", tuple(names), periods=periods, north_east_down=turned)


def _periods(table: Table, names: list[str], options: ReadOptions) -> tuple[float, ...]:
    if [name.lower() for name in options.angles] == ["none"]:
        return ()
    asked = [named(name, table.names) for name in options.angles]
    first = replace(table, frame=table.frame.head(20_000), notes=[])
    return tuple(
        period_of(name, table.unit(name), first.numbers(name), name in asked)
        if name in asked or with_role("angle", [name])
        else 0.0
        for name in names
    )


def error_columns(channels: Sequence[str], names: Sequence[str]) -> dict[str, str]:
    """For each channel that has one, the column such as NAME_std that holds each row's error."""
    stems = {"".join(words_of(name)): name for name in names}
    stems |= {parse_name(name)[0]: name for name in names}
    found = {}
    for channel in channels:
        own = parse_name(channel)[0], "".join(words_of(channel))
        if errors := [stems[s + end] for s in own for end in _ERRORS if s and s + end in stems]:
            found[channel] = errors[0]
    return found


def _all_numeric(table: Table, free: list[str]) -> list[str]:
    names = [name for name in free if table.holds_numbers(name)]
    if not names:
        listed = ", ".join(map(repr, table.names[:20]))
        raise TrackkitError(f"it has no column of numbers to track, among {listed}")
    clerical = [name for role in ("counter", "id", "time") for name in with_role(role, names)]
    if table.has_header and names[0] == "column1":  # The unnamed index of a data frame.
        clerical.append(names[0])
    if "outlier" in table.names:  # trackkit wrote it, with more about each estimate.
        clerical += [name for name in names if f"{name}_std" not in names]
    clerical += error_columns(names, names).values()
    names = [name for name in names if name not in clerical] or names
    if len(names) > _MOST_UNASKED:
        table.notes.append(
            f"took the first {_MOST_UNASKED} of {len(names)} numeric columns; --columns chooses"
        )
    return names[:_MOST_UNASKED]


def read_channels(table: Table, channels: Channels) -> Array:
    """The values (N, m), with angles in degrees and ranges in metres."""
    values = np.column_stack([table.numbers(name) for name in channels.names])
    if channels.kind != "plain":
        for j, name in enumerate(channels.names[:2]):
            values[:, j] = in_plain_units(values[:, j], table.unit(name))
        values[np.isnan(values[:, 0]) | np.isnan(values[:, 1]), :2] = np.nan
    if channels.kind == "polar":
        values[:, 1] = from_north(values[:, 1], channels.bearing_from)
    if channels.kind == "geographic":
        _sign_by_hemisphere(values, table, channels)
        _blank_impossible(values, table)
    if (huge := np.abs(values) > 1e100).any():
        row = int(huge.any(axis=1).argmax())
        raise TrackkitError(f"the value on {table.where(row)} is beyond the limit of 1e100")
    return values


def _sign_by_hemisphere(values: Array, table: Table, channels: Channels) -> None:
    """A column of N and S, or of E and W, may follow a coordinate."""
    for axis, letters in enumerate(("NS", "EW")):
        index = table.names.index(channels.names[axis])
        for name in table.names[index + 1 : index + 2]:
            if (head := table.head(name)) and {cell.upper() for cell in head} <= set(letters):
                marks = table.frame[name].cast(pl.String).str.strip_chars().str.to_uppercase()
                negative = (marks == letters[1]).fill_null(False).to_numpy()
                values[negative, axis] = -np.abs(values[negative, axis])


def _blank_impossible(values: Array, table: Table) -> None:
    """Receivers say "no fix" with latitude 91, or with zeros."""
    latitude, longitude = values[:, 0], values[:, 1]
    off = (np.abs(latitude) > 90) | (longitude < -180) | (longitude > 360)
    if 2 * off.sum() > max(int(np.count_nonzero(~np.isnan(latitude))), 2):
        row = int(off.argmax())
        raise TrackkitError(
            f"latitude {latitude[row]:g}, longitude {longitude[row]:g} on {table.where(row)} are "
            "not degrees on the globe; give their --unit (e7, e6, semicircles, ddmm), or if they "
            "are swapped, --position LAT,LON"
        )
    zero = (latitude == 0) & (longitude == 0)
    if zero.any() and not (np.hypot(latitude, longitude)[~zero] < 1).any():
        off |= zero & (~zero & ~np.isnan(latitude)).any()
    if off.any():
        values[off, :2] = np.nan
        table.notes.append(
            f"took {count(int(off.sum()), 'position')} off the globe or at 0, 0 as missing, "
            f"the first on {table.where(int(off.argmax()))}"
        )
