"""Setting the clocks of a table of arrivals by its beacons, which are then left out."""

from dataclasses import replace

import numpy as np

from trackkit._base.errors import TrackkitError
from trackkit._base.samples import elapsed, later
from trackkit._base.wording import count
from trackkit._ingest.observations import Observations
from trackkit._ingest.sensor_rows import events_of, since_first
from trackkit._location.beacons import fit_clocks, linked
from trackkit._sensors.clocks import Clocks
from trackkit._sensors.waves import wave_speed_of

_BEYOND = 0.2  # Of the beacons' span. So far outside it, a clock's wander is no longer known.


def has_beacons(rows: Observations) -> bool:
    layout = rows.plan.channels.layout
    return bool(
        layout and layout.places and layout.places.beacons and "arrival_time" in layout.kinds
    )


def synchronised(rows: Observations, notes: list[str]) -> tuple[Observations, Clocks | None]:
    """The other rows, with each clock's error taken off its arrivals; and those errors."""
    layout = rows.plan.channels.layout
    if not (layout and layout.places and has_beacons(rows)):
        return rows, None
    column, names, metadata = (
        list(layout.kinds).index("arrival_time"),
        list(layout.heard),
        rows.metadata,
    )
    home = np.array(
        [layout.places.beacons.get(str(label).removesuffix(".0"), -1) for label in rows.labels]
    )[rows.target]
    sensor, whole, rest = metadata["sensor"], metadata["whole"], rows.values[:, column]
    if not len(own := np.flatnonzero((home >= 0) & ~np.isnan(rest))):
        notes.append("no id is that of a beacon in the table of sensors, so they set no clock")
        return rows, None
    if layout.options.wave_speed is None:
        raise TrackkitError("beacons need --wave-speed: light, air, water or m/s")
    event = events_of(metadata, own, rows.times.t, sensor, rows.target.astype(int))
    distance = np.linalg.norm(
        layout.places.frame()[1][home[own]] - metadata["position"][own], axis=1
    )
    late = since_first(event, whole[own], rest[own]) - distance / wave_speed_of(
        layout.options.wave_speed
    )
    t, known = (
        np.nan_to_num(whole - whole[own].min() + rest),
        linked(sensor[own], event, len(names)),
    )
    used = known[sensor[own]]
    splines = fit_clocks(sensor[own][used], event[used], t[own][used], late[used], len(names))

    kept = (home < 0) & known[sensor]
    if not kept.any():
        raise TrackkitError("it has no readings but those of its beacons")
    if deaf := [names[k] for k in np.unique(sensor[(home < 0) & ~kept])]:
        notes.append(
            f"left out {count(len(deaf), 'sensor')} that no beacon reaches: {', '.join(deaf[:8])}"
        )
    first, last = splines.knots[[0, -1]]
    if (np.maximum(first - t, t - last)[kept & ~np.isnan(rest)] > _BEYOND * (last - first)).any():
        notes.append(
            "some arrivals lie long before or after the beacons', so their clocks are less sure "
            "than the errors say"
        )
    errors, values, times = splines.at(sensor, t), rows.values.copy(), rows.times
    values[:, column] -= errors
    if rows.plan.time == [layout.columns["arrival_time"]] and times.unit == "s":
        moments = later(times.t[0], elapsed(times.t) - errors)
        times = replace(times, t=moments, shown=moments)
    middle, which = (first + last) / 2, np.flatnonzero(known)
    offset, drift = splines.at(which, np.full(len(which), middle)), splines.drift[which]
    source = count(len(np.unique(home[own])), "beacon")
    clocks = Clocks(
        tuple(names[k] for k in which),
        middle,
        offset - offset.mean(),
        drift - drift.mean(),
        np.zeros((0, 2, len(which))),
        source,
    )
    return replace(rows, values=values, times=times)[kept], clocks
