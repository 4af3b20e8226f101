"""What the input held beside the columns that were used, to be given back with the results."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl

from trackkit._base.errors import notify
from trackkit._base.samples import seconds_since
from trackkit._base.types import Array
from trackkit._formats.names import in_plain_units, with_role
from trackkit._formats.table import SEGMENT, Table
from trackkit._formats.text.cells import to_numbers
from trackkit._formats.writers.gpx import EXTENSIONS, Line
from trackkit._formats.writers.tables import records
from trackkit._ingest.plan import Plan
from trackkit._ingest.track import Track
from trackkit._ingest.unused import relevant_columns

_HIGHEST = 9000  # Metres. An altitude with no unit that passes it is more likely in feet.


@dataclass(frozen=True, eq=False)
class Passthrough:
    """`table` has the columns `kept` in output tables, and those `carried` to maps, by role."""

    table: Table
    kept: tuple[str, ...]
    carried: dict[str, str]
    aloft: bool  # Whether the input names aircraft, whose altitudes are usually in feet.
    relevant: tuple[str, ...]  # The other columns that could bear on an estimate.

    @staticmethod
    def of(table: Table, plan: Plan, keep: bool) -> "Passthrough":
        channels = plan.channels
        others = [n for n in table.names if n not in (plan.id, *plan.time, *channels.names)]
        carried = {
            role: names[0]
            for role in (("altitude", *EXTENSIONS) if channels.kind == "geographic" else ())
            if (names := [name for name in with_role(role, others) if table.holds_numbers(name)])
        }
        if channels.kind == "geographic" and len(channels.names) > 2:
            carried["altitude"] = channels.names[2]
        held = dict.fromkeys(
            [*others * keep, *carried.values(), *[SEGMENT] * (SEGMENT in table.frame)]
        )
        part = replace(table, frame=table.frame.select(pl.selectors.by_name(list(held))), notes=[])
        aloft = bool({"icao24", "callsign", "hex", "icao"} & set(map(str.lower, table.names)))
        return Passthrough(
            part, tuple(others * keep), carried, aloft, relevant_columns(table, plan)
        )

    def with_kept(self, frame: pl.DataFrame, track: Track, samples: Array) -> pl.DataFrame:
        """The table, with the other columns of these samples of the track."""
        if not self.kept or track.coordinates.rows is None:
            return frame
        for name in self.kept:
            label = name
            while label in frame:
                label = f"input_{label}"
            frame = frame.with_columns(
                self._typed[name].gather(track.coordinates.rows[samples]).alias(label)
            )
        return frame

    @cached_property
    def _typed(self) -> dict[str, pl.Series]:
        """Text becomes numbers only where that loses nothing."""
        columns = {name: self.table.frame[name] for name in self.kept}
        for name, text in columns.items():
            if (
                text.dtype == pl.String
                and text.str.contains(r"^-?(0|[1-9]\d{0,14})(\.\d+)?$").all()
            ):
                whole = not text.str.contains(".", literal=True).any()
                columns[name] = text.cast(pl.Int64 if whole else pl.Float64)
        return columns

    @property
    def altitude_unit(self) -> str:
        """As the input states it, or else empty. A format that names its own columns has metres."""
        name = self.carried.get("altitude")
        return "" if name is None else self.table.unit(name) or "m" * self.table.described

    def _values(self, role: str) -> Array:
        name = self.carried[role]
        numbers = to_numbers(self.table.frame[name], self.table.decimal)
        return in_plain_units(self.table.without_codes(numbers).to_numpy(), self.table.unit(name))

    @cached_property
    def _carried(self) -> dict[str, Array]:
        values = {role: self._values(role) for role in self.carried}
        if (
            (name := self.carried.get("altitude"))
            and not self.altitude_unit
            and (self.aloft or (values["altitude"] > _HIGHEST).any())
        ):
            notify(f"took {name!r} to be in metres; if it is in feet, give --unit '{name}=ft'")
        return values

    def line(
        self, track: Track, frame: pl.DataFrame, samples: Array, t: Array | None = None
    ) -> Line:
        """A line for a map. `frame` has a row per sample given, or per time `t` after them."""
        moved = np.zeros(len(frame), dtype=bool) if t is None else t != track.t[samples]
        estimated, rows = "altitude" in frame, track.coordinates.rows
        points = frame.select("time", "latitude", "longitude", *["altitude"] * estimated)
        if rows is not None:
            columns = {role: values[rows[samples]] for role, values in self._carried.items()}
            if estimated and "altitude" in self.carried:
                unit = self.table.unit(self.carried["altitude"])
                columns["altitude"] = in_plain_units(frame["altitude"].to_numpy(), unit)
            elif t is not None and "altitude" in columns:
                columns["altitude"] = _between(track, self._carried["altitude"][rows], t)
            columns |= {"row": rows[samples], "moved": moved}
            points = points.with_columns(
                pl.Series(n, v, nan_to_null=True) for n, v in columns.items()
            )
        if rows is not None and SEGMENT in self.table.frame:
            segments = self.table.frame[SEGMENT].to_numpy()[rows]
            paused = moved & np.append(segments[1:] != segments[:-1], False)[samples]
            points = points.with_columns(pl.Series(SEGMENT, segments[samples])).filter(~paused)
        points = points.drop_nulls(["latitude", "longitude"])
        ends = (
            [row["time"] for row in records(points.select("time")[[0, -1]])] if len(points) else []
        )
        properties = {"id": track.id} | dict(zip(("start", "end"), ends, strict=False))
        return Line(
            properties | ({"name": self.table.title} if self.table.title else {}), points, estimated
        )

    def pauses(self, track: Track) -> Array:
        """The samples on either side of each pause."""
        if track.coordinates.rows is None or SEGMENT not in self.table.frame:
            return np.zeros(0, dtype=int)
        last = np.flatnonzero(np.diff(self.table.frame[SEGMENT].to_numpy()[track.coordinates.rows]))
        return np.r_[last, last + 1]


def _between(track: Track, values: Array, t: Array) -> Array:
    known, origin = ~np.isnan(values), track.t[:1]
    if not known.any():
        return np.full(len(t), np.nan)
    return np.interp(seconds_since(t, origin), seconds_since(track.t[known], origin), values[known])
