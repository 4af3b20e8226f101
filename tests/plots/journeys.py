"""Small records whose truth is plain."""

import numpy as np
import polars as pl

STOP, GAP = (200, 260), (400, 500)  # In which the bus's logger takes no fix.
SENSORS = {"north": (0, 900, 0), "east": (700, 0, 40), "mast": (-50, -50, 90), "far": (-4000, 0, 0)}


def bus():
    """East at 10 m/s, a pause, a left turn, north at 5 m/s, and a gap. One fix is wild."""
    t = np.arange(600.0)
    speed = np.interp(t, [192, 200, 200.5, 259.5, 260, 264], [10, 2, 0, 0, 2, 5])
    speed[STOP[0] : STOP[1]] = 0
    z = np.cumsum(speed * np.exp(1j * np.interp(t, [300, 320], [0, np.pi / 2])))
    z += np.random.default_rng(0).normal(0, 0.3, (len(t), 2)) @ [1, 1j]
    z[100] += 300j
    table = pl.DataFrame({"time": t, "latitude": z.imag / 110_574, "longitude": z.real / 111_320})
    return table.filter(*(~pl.col("time").is_between(*own, closed="none") for own in (STOP, GAP)))


def lift():
    """In metres: 3 a second along x, and 4 a second up."""
    t = np.arange(120.0)
    x, y, z = (np.outer(t, [3, 0, 4]) + np.random.default_rng(1).normal(0, 0.1, (len(t), 3))).T
    return pl.DataFrame({"time": t, "x": x, "y": y, "z": z})


def helicopter(column, metres):
    """`lift` on the globe, with its altitude in a unit of so many metres."""
    return lift().select(
        "time",
        (pl.col("z") / metres).alias(column),
        latitude=pl.col("y") / 110_574,
        longitude=pl.col("x") / 111_320,
    )


def on_map(row):
    """Near the equator, the Mercator projection is a plain scale."""
    return 6_378_137 * np.radians([row["longitude"], row["latitude"]])
