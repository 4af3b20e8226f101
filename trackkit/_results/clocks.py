"""Receivers' clocks in a summary."""

from typing import Any

import numpy as np

from trackkit._base.wording import aligned, rounded
from trackkit._sensors.clocks import Clocks

_LISTED = 24


def in_seconds(value: float, digits: int = 2) -> str:
    """With its sign, in the unit that suits it."""
    steps = int(np.clip(-np.floor(np.log10(abs(value) + 1e-300) / 3), 0, 3))
    unit = ("s", "ms", "µs", "ns")[steps]
    return f"{'-' if value < 0 else '+'}{rounded(abs(value) * 1e3**steps, digits)} {unit}"


def clock_data(clocks: Clocks | None) -> dict[str, Any]:
    if not clocks:
        return {}
    each = zip(clocks.sensors, clocks.offset.tolist(), clocks.drift.tolist(), strict=True)
    return {"clocks": [dict(zip(("sensor", "offset", "drift"), own, strict=True)) for own in each]}


def clock_facts(clocks: Clocks | None) -> list[tuple[str, str]]:
    if not clocks:
        return []
    each = zip(
        clocks.sensors[:_LISTED], clocks.offset.tolist(), clocks.drift.tolist(), strict=False
    )
    rows = [
        [name, in_seconds(offset, 4), f"{1e6 * drift:+.3g} ppm"] for name, offset, drift in each
    ]
    lines = aligned([["sensor", "offset", "drift"], *rows])
    if (more := len(clocks.sensors) - _LISTED) > 0:
        lines.append(f"and {more:,} more; --json lists them all")
    heading = f"set from {clocks.source}; against their mean, in the middle of the record"
    return [("Clocks", heading), *(("", line) for line in lines)]


def clock_notes(clocks: Clocks | None) -> list[str]:
    if not clocks:
        return []
    if clocks.sure:
        return [f"the sensors' clocks disagree, and were set from {clocks.source}"]
    return [
        "the sensors' clocks disagree, and the source moves too little to set them well, so the "
        "error is wide, and may be larger than stated; a beacon at a sensor would set them"
    ]
