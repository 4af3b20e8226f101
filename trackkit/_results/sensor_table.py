"""Each sensor's fitted noise, bias and outliers, in the input's own units."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from trackkit._base.types import Array
from trackkit._base.wording import aligned, count, rounded, with_error
from trackkit._results.clocks import clock_facts, clock_notes, in_seconds
from trackkit._results.provenance import Facts
from trackkit._sensors.calibration import Calibration
from trackkit._sensors.clocks import Clocks
from trackkit._sensors.kinds import ReceivedPower
from trackkit._sensors.readings import Readings

SENSOR_HEADER = ["sensor", "reading", "count", "noise", "bias", "outliers"]
_LISTED = 24
_CLEAR = 3.0  # A bias is reported from this many standard errors.
_NOTABLE_SKEW = 1.25


def outlier_names(readings: Readings, outlying: Array, row: Array, rows: int) -> Array:
    """For each of `rows` rows, the names of its readings that were outliers."""
    names = np.full(rows, "", dtype=object)
    for k, channel in zip(row[outlying].tolist(), readings.channel[outlying].tolist(), strict=True):
        names[k] += "; " * bool(names[k]) + str(readings.channels[channel])
    return names


@dataclass(frozen=True, eq=False)
class SensorFindings:
    """`channels` has an item for each kind of reading from each sensor, as `--json` gives it."""

    channels: list[dict[str, Any]]
    paths: dict[str, Array]  # A sample of each sensor's positions (N, 3).
    clocks: Clocks | None

    @staticmethod
    def of(
        readings: Readings,
        found: Calibration,
        outlying: Array,
        show: Callable[[float], Any] = float,
    ) -> "SensorFindings":
        """`show` converts seconds to a time as the input writes it."""
        C, channels, paths = len(readings.channels), [], {}
        counts, outliers = (
            np.bincount(readings.channel, w, C).astype(int) for w in (None, outlying)
        )
        order = np.split(np.argsort(readings.channel, kind="stable"), np.cumsum(counts)[:-1])
        for c, (channel, own) in enumerate(zip(readings.channels, order, strict=True)):
            if not len(own):
                continue
            unit = channel.unit
            jumps = [
                {"time": show(jump.time), "size": jump.size / unit, "std": jump.std / abs(unit)}
                for jump in found.jumps
                if jump.channel == c
            ]
            channels.append(
                {
                    "sensor": channel.sensor,
                    "reading": channel.name,
                    "unit": channel.kind.unit,
                    "readings": int(counts[c]),
                    "outliers": int(outliers[c]),
                    "noise": float(found.noise[c] / abs(unit)),
                    "skew": float(found.skew[c]),
                    "bias": float(found.offset[c] / unit),
                    "bias_std": float(found.offset_std[c] / abs(unit)),
                    "scale": float(1 + found.scale[c]),
                    "scale_std": float(found.scale_std[c]),
                    "bias_jumps": jumps,
                }
            )
            if isinstance(kind := channel.kind, ReceivedPower):
                channels[-1] |= {"exponent": kind.exponent, "exponent_std": kind.exponent_std}
            if readings.from_sensor[own[0]]:
                paths[channel.sensor] = readings.sensor_position[own[:: -(-len(own) // 500)]]
        return SensorFindings(channels, paths, readings.clocks)

    @property
    def outliers(self) -> int:
        return sum(channel["outliers"] for channel in self.channels)

    def notes(self) -> list[str]:
        notes = [
            f"the bias of {_name(c)} jumps by {_in_unit(jump['size'], c, '+')} at {jump['time']}, "
            "and is corrected"
            for c in self.channels
            for jump in c["bias_jumps"]
        ]
        faulty = (c for c in self.channels if c["outliers"] > 5 + c["readings"] / 4)
        notes += clock_notes(self.clocks)
        return notes + [
            f"{c['outliers'] / c['readings']:.0%} of {_name(c)} are outliers; check its place"
            for c in faulty
        ]

    def facts(self) -> Facts:
        rows = [SENSOR_HEADER]
        for c in sorted(
            self.channels, key=lambda c: -c["readings"] * (len(self.channels) > _LISTED)
        ):
            rows.append(sensor_cells(c))
        lines = aligned(rows[: _LISTED + 1])
        if (more := len(self.channels) - _LISTED) > 0:
            lines.append(f"and {more:,} more; --json lists them all")
        facts = [("Sensors" * (k == 0), line) for k, line in enumerate(lines)]
        for c in {c["reading"]: c for c in self.channels if c["scale"] != 1}.values():
            excess = with_error(100 * abs(c["scale"] - 1), 100 * c["scale_std"])
            if c["reading"] == "range":
                words = f"ranges read {excess} % {'long' if c['scale'] > 1 else 'short'}"
            else:
                way = "slower" if c["scale"] > 1 else "faster"
                words = f"the waves are {excess} % {way} than given"
            facts.append(("Scale", f"{words}; corrected"))
        if (skew := max((c["skew"] for c in self.channels), default=1.0)) > _NOTABLE_SKEW:
            words = f"ranges err {rounded(skew, 2)} times as far long as short, as behind walls"
            facts.append(("Skew", f"{words}; the short ones count for more"))
        for c in [c for c in self.channels if "exponent" in c][:1]:
            facts.append(("Path loss", f"exponent {with_error(c['exponent'], c['exponent_std'])}"))
        facts += clock_facts(self.clocks)
        return facts + [("Bias jump", note) for note in self.notes() if "jumps by" in note]


def sensor_cells(c: dict[str, Any]) -> list[str]:
    """One of `SensorFindings.channels` as a row under `SENSOR_HEADER`."""
    bias = _in_unit(c["bias"], c, "+") if abs(c["bias"]) > _CLEAR * c["bias_std"] else "-"
    counts = f"{c['readings']:,}", _in_unit(c["noise"], c), bias, f"{c['outliers']:,}"
    return [c["sensor"] or "-", c["reading"], *counts]


def _name(channel: dict[str, Any]) -> str:
    whose = f"sensor {channel['sensor']}'s" if channel["sensor"] else "the"
    return f"{whose} {channel['reading']}"


def _in_unit(value: float, channel: dict[str, Any], sign: str = "") -> str:
    unit = channel["unit"]
    if unit == "s":
        return in_seconds(value).removeprefix("" if sign else "+")
    number = ("-" if value < 0 else sign) + rounded(abs(value), 2)
    return f"{number}{' ' * (unit not in ('°', ''))}{unit}"


def fullest(each: Sequence[SensorFindings]) -> SensorFindings:
    return max(each, key=lambda found: sum(c["readings"] for c in found.channels))


def pooled_facts(each: Sequence[SensorFindings]) -> Facts:
    """The sensor facts of the track that has the most readings."""
    others = f"as fitted to the longest of {count(len(each), 'track')}; --json has each"
    return fullest(each).facts() + [("", others)] * (len(each) > 1)
