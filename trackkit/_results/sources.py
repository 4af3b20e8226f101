"""The sources that a recording's readings locate, in the input's own columns and units."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from trackkit._base.errors import notify
from trackkit._base.samples import later, seconds_since
from trackkit._base.types import Array, ArrayLike
from trackkit._base.wording import count, labelled, rounded, with_error
from trackkit._fitting.readings.clocks import with_clocks
from trackkit._fitting.readings.noise import rough_noise
from trackkit._fitting.readings.path_loss import with_exponent
from trackkit._formats.building import Columns, frame_of
from trackkit._formats.writers.files import TABLES
from trackkit._formats.writers.tables import records, write_table
from trackkit._geodesy.tangent import Tangent
from trackkit._ingest.sensor_rows import joined, numbered, readings_of
from trackkit._ingest.track import Track
from trackkit._location.sources import ELLIPSE, locate_sources
from trackkit._results.clocks import clock_data
from trackkit._results.provenance import Facts, Provenance
from trackkit._results.sensor_outputs import MIRROR, position_columns
from trackkit._results.sensor_table import SensorFindings, outlier_names
from trackkit._sensors.geometry import POSITION, VELOCITY
from trackkit._sensors.observability import NO_HEIGHT, NO_RANGE
from trackkit._sensors.readings import lifted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LISTED, _MOST_PASSES = 5, 24


class Sources:
    """What `Recording.locate` returns for readings. Printing it gives the command's summary."""

    def __init__(
        self, provenance: Provenance, tracks: Sequence[Track], sigma: ArrayLike, **waves: Any
    ) -> None:
        layout = tracks[0].coordinates.channels.layout
        assert layout
        options = replace(layout.options, **{k: v for k, v in waves.items() if v is not None})
        self._provenance, self._layout = provenance, replace(layout, options=options)
        self._track, rows = tracks[0], joined([track.coordinates.metadata for track in tracks])
        t, values = (np.concatenate([getattr(k, name) for k in tracks]) for name in ("t", "values"))
        target = np.arange(len(tracks)).repeat([len(track) for track in tracks])
        seconds = seconds_since(t, t[:1])
        readings, row = readings_of(self._layout, seconds, values, rows, sigma, target=target)
        events = numbered(rows["event"])[1][row] if "event" in rows else readings.event
        if "event" not in rows and (events < 0).any():
            events = 0 * events
        _, firsts, source = np.unique(
            events * len(tracks) + target[row], return_index=True, return_inverse=True
        )
        self._keys: Columns = {"event": rows["event"][row[firsts]]} if "event" in rows else {}
        if tracks[0].id is not None:
            self._keys["id"] = np.array([track.id for track in tracks], object)[target[row[firsts]]]
        if len(firsts) > len(tracks) and "event" not in rows:
            self._keys["time"] = np.concatenate([k.coordinates.shown for k in tracks])[row[firsts]]
        readings = with_exponent(with_clocks(readings), source)
        self._readings, self._source = readings, source
        self._found = found = locate_sources(readings, source)
        self._sensors = SensorFindings.of(readings, found.calibration, found.outlying)
        for note in self._notes:
            notify(note)

    def __len__(self) -> int:
        return len(self._found.faults)

    def __repr__(self) -> str:
        return f"Sources(sources={len(self)}, readings={len(self._readings)})"

    @cached_property
    def _cautions(self) -> list[list[str]]:
        """The warnings about each source."""
        found = self._found
        flags = {
            MIRROR: ~np.isnan(found.mirror[:, 0]),
            f"{NO_RANGE}, and its error is wide": found.no_range,
            f"{NO_HEIGHT}, and its error is wide; --height holds it": found.no_height,
        }
        cautions = [[fault] * bool(fault) for fault in found.faults]
        for words, flagged in flags.items():
            for source in np.flatnonzero(flagged).tolist():
                cautions[source].append(words)
        return cautions

    @property
    def _notes(self) -> list[str]:
        counts = Counter(words for cautions in self._cautions for words in cautions)
        notes = [
            f"{number:,} of {len(self):,} sources: " * (len(self) > 1) + words
            for words, number in counts.most_common(2 * _LISTED)
        ]
        guess = "no reading is to spare, so the noise and the errors are a guess; give --sigma"
        rough = rough_noise(self._readings)[0]
        moves = (
            len(self) == 1 and ((self._found.calibration.noise > 20 * rough) & (rough > 0)).any()
        )
        notes += ["the readings change as if the source moved; try trackkit smooth"] * bool(moves)
        return notes + [guess] * self._found.guessed + self._sensors.notes()

    @cached_property
    def _table(self) -> pl.DataFrame:
        found, layout, space = self._found, self._layout, self._readings.space
        motions, P = lifted(space, found.motion), found.covariance
        columns = position_columns(layout, space, motions[:, POSITION])
        axes = layout.tangent.restore(motions)[2] if layout.tangent else np.eye(3)
        spread = axes @ P[:, POSITION, POSITION] @ axes.mT
        stds = np.sqrt(np.abs(np.einsum("kii->ki", spread)))
        if layout.tangent:
            columns["position_std"] = np.sqrt(np.mean(stds[:, :2] ** 2, axis=1))
            columns |= {"altitude_std": stds[:, 2]} if space.axes == 3 else {}
        else:
            names = layout.outputs[: 2 + (space.axes == 3 or layout.options.height is not None)]
            columns = {name: motions[:, 3 + j] for j, name in enumerate(names)}
            columns |= {f"{name}_std": stds[:, j] for j, name in enumerate(names)}
        columns |= ellipses(spread)
        if found.no_range.any():
            columns |= self._directions(axes)
        if found.passing:
            columns |= self._passing(axes)
        if self._readings.carrier and not self._readings.known_carrier:
            carrier = self._readings.carrier * np.exp(-found.carrier[:, 0] * space.slowness)
            columns |= {
                "carrier": carrier,
                "carrier_std": carrier * found.carrier[:, 1] * space.slowness,
            }
        if np.isfinite(found.mirror).any():
            columns |= position_columns(layout, space, found.mirror[:, POSITION], "mirror_")
        last = {
            "readings": np.bincount(self._source),
            "outlier_readings": outlier_names(
                self._readings, found.outlying, self._source, len(self)
            ),
            "note": np.array(["; ".join(cautions) for cautions in self._cautions], dtype=object),
        }
        return frame_of(self._keys, columns, last)

    def _directions(self, axes: Array) -> Columns:
        """From the middle of each source's sensors, which is all that a small array can tell."""
        found = self._found
        offset = (axes @ found.offset[:, :, None])[:, :, 0]
        P = axes @ found.narrow[:, POSITION, POSITION] @ axes.mT
        (east, north, up), level = offset.T, np.hypot(*offset.T[:2]) + 1e-300
        slopes = {
            "bearing": np.c_[north, -east, 0 * up] / level[:, None] ** 2,
            "elevation": np.c_[-east * up, -north * up, level**2]
            / (level * (level**2 + up**2))[:, None],
        }
        angles = {
            "bearing": np.degrees(np.arctan2(east, north)) % 360,
            "elevation": np.degrees(np.arctan2(up, level)),
        }
        columns: dict[str, Array] = {}
        for name in list(angles)[: self._readings.space.axes - 1]:
            variance = np.abs(np.einsum("ki,kij,kj->k", slopes[name], P, slopes[name]))
            columns |= {name: angles[name], f"{name}_std": np.degrees(np.sqrt(variance))}
        return columns

    def _shown(self, seconds: Array) -> Array:
        track = self._track
        dated = track.t.dtype.kind == "M"
        return track.coordinates.show(later(track.t[0], seconds) if dated else seconds, track.t[-1])

    def _passing(self, axes: Array) -> Columns:
        found = self._found
        v, P = (
            (axes @ found.motion[:, VELOCITY, None])[:, :, 0],
            axes @ found.covariance[:, VELOCITY, VELOCITY] @ axes.mT,
        )
        speed = np.hypot(v[:, 0], v[:, 1])
        along = v[:, :2] / (speed[:, None] + 1e-300)
        stds = [
            np.sqrt(np.einsum("ki,kij,kj->k", u, P[:, :2, :2], u))
            for u in (along, along[:, ::-1] * [1, -1])
        ]
        columns = {
            "time": self._shown(found.time),
            "speed": speed,
            "speed_std": stds[0],
            "course": np.degrees(np.arctan2(v[:, 0], v[:, 1])) % 360,
            "course_std": np.degrees(stds[1] / (speed + 1e-300)),
        }
        return columns | ({"climb": v[:, 2]} if self._readings.space.axes == 3 else {})

    def _passes(self) -> list[dict[str, Any]]:
        """When and how near the only source passed each sensor, and on which side it left it."""
        if not (self._found.passing and len(self) == 1):
            return []
        motion, paths = lifted(self._readings.space, self._found.motion)[0], self._sensors.paths
        v, offsets = (
            motion[VELOCITY],
            np.array([path[0] for path in paths.values()]) - motion[POSITION],
        )
        wait = offsets @ v / (v @ v + 1e-300)
        side = np.where(np.cross(v, offsets)[:, 2] > 0, "left", "right")
        table = {
            "sensor": np.array(list(paths), dtype=object),
            "time": self._shown(self._found.time[0] + wait),
            "range": np.linalg.norm(offsets - wait[:, None] * v, axis=1),
            "side": np.where(self._side_is_open(), "either", side),
        }
        return records(frame_of(table))

    def _side_is_open(self) -> bool:
        found = self._found
        return bool(
            np.linalg.norm((found.mirror - found.motion)[0, 3:5]) > 3 * self._table["major"][0]
            or np.linalg.norm((found.mirror - found.motion)[0, :2])
            > 3 * self._table["speed_std"][0]
        )

    def to_frame(self) -> pl.DataFrame:
        """What `--out` writes: a row per event, or else per id."""
        return self._table.clone()

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write that table as CSV, TSV or Parquet."""
        write_table(self._provenance.output(path, TABLES), self._table)

    def summary(self) -> dict[str, Any]:
        """What `--json` prints."""
        found = {"sources": records(self._table), "sensors": self._sensors.channels}
        found |= clock_data(self._sensors.clocks)
        notes = {"notes": [*self._provenance.notes, *self._notes]}
        return self._provenance.data() | found | {"passes": self._passes()} | notes

    def __str__(self) -> str:
        facts: Facts = []
        for k, row in enumerate(records(self._table.head(_LISTED))):
            key = "".join(f"{name} {row[name]}: " for name in self._keys)
            label = "Source" + "s" * (len(self) > 1)
            facts.append((label * (k == 0), key + self._words(row)))
            facts += self._details(row) if len(self) == 1 else []
        if len(self) > _LISTED:
            facts.append(("", f"and {len(self) - _LISTED:,} more; --out FILE lists them all"))
        flagged = ("Flagged", f"{count(self._sensors.outliers, 'outlier')} among the readings")
        return labelled([*facts, *self._provenance.facts(), *self._sensors.facts(), flagged])

    def _words(self, row: dict[str, Any], prefix: str = "") -> str:
        if row["major"] is None:
            return "not located"
        if NO_RANGE in row["note"] and not prefix:
            angles = (name for name in ("bearing", "elevation") if name in row)
            words = ", ".join(f"{n} {with_error(row[n], row[f'{n}_std'])}°" for n in angles)
            return f"{words}; the range is open"
        if not self._layout.tangent:
            names = (n for n in self._layout.outputs if prefix + n in row)
            return ", ".join(f"{n} {with_error(row[prefix + n], row[f'{n}_std'])}" for n in names)
        words = f"{row[prefix + 'latitude']:.6f}, {row[prefix + 'longitude']:.6f}"
        words += f" ± {rounded(row['position_std'], 2)} m"
        if "altitude" not in row:
            return words
        return f"{words}, altitude {with_error(row[prefix + 'altitude'], row['altitude_std'])} m"

    def _details(self, row: dict[str, Any]) -> Facts:
        axes = " by ".join(rounded(row[name], 2) for name in ("major", "minor"))
        facts = [("Ellipse", f"95 % within {axes} m, the longer towards {row['orientation']:.0f}°")]
        facts *= NO_RANGE not in row["note"]
        if any(name.startswith("mirror_") for name in row):
            facts.append(("Or", self._words(row, "mirror_")))
        if "speed" in row:
            speed, course = (
                with_error(row[name], row[f"{name}_std"]) for name in ("speed", "course")
            )
            facts.append(
                (
                    "Passing",
                    f"there at {_time(row['time'])}, at {speed} m/s on a course of {course}°",
                )
            )
        for each in self._passes()[:_MOST_PASSES]:
            where = "on either side" if each["side"] == "either" else f"on its {each['side']}"
            words = (
                f"{each['sensor']} {rounded(each['range'])} m away {where} at {_time(each['time'])}"
            )
            facts.append(("", words))
        if "carrier" in row:
            facts.append(("Carrier", f"{with_error(row['carrier'], row['carrier_std'])} Hz"))
        return facts

    def plot(self) -> "Figure":
        """A matplotlib figure of the sensors, and the sources with their ellipses."""
        from trackkit._plots.sources import plot_sources

        names = axis_labels(self._layout.tangent, self._layout.outputs)
        seen = self._found.calibration.corrected(self._readings), self._source, self._sensors.paths
        hearing = self._provenance.hearing
        return plot_sources(self._found, *seen, names, self._provenance.title, hearing)


def axis_labels(tangent: Tangent | None, names: Sequence[str] = "xy") -> list[str]:
    if tangent:
        return [f"m east of {tangent.longitude:.5f}°", f"m north of {tangent.latitude:.5f}°"]
    return [f"{name} (m)" for name in names[:2]]


def _time(value: Any) -> str:
    return f"{value:.2f}" if isinstance(value, float) else str(value)


def ellipses(spread: Array) -> Columns:
    """The 95 % error ellipse: its semi-axes, and the bearing of the major axis."""
    east, north, both = spread[:, 0, 0], spread[:, 1, 1], spread[:, 0, 1]
    mean, half = (east + north) / 2, np.hypot((east - north) / 2, both)
    return {
        "major": np.sqrt(ELLIPSE * (mean + half)),
        "minor": np.sqrt(ELLIPSE * np.abs(mean - half)),
        "orientation": np.degrees(np.arctan2(2 * both, north - east) / 2) % 180,
    }
