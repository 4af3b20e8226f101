"""Sensors and what they read, from the textbook's formulas and none of trackkit's."""

import numpy as np
import polars as pl

SQUARE = np.array([[-500.0, -400], [600, -500], [500, 450], [-450, 550]])
MASTS = np.c_[np.r_[SQUARE, [[0, 50]]], [0, 150, 20, 300, 500]]
SOUND, TONE = 343.0, 1000.0


def exact(kind, offset, velocity):
    """Of a target at this offset and velocity from the sensor. An arrival is its delay."""
    distance = np.linalg.norm(offset, axis=-1)
    rate = (offset * velocity).sum(axis=-1) / distance
    if kind == "frequency":  # The sensor stands still, and the sound left the target earlier.
        delay = distance / SOUND
        for _ in range(30):
            then = offset - velocity * delay[..., None]
            delay = np.linalg.norm(then, axis=-1) / SOUND
        return TONE / (1 + exact("range_rate", then, velocity) / SOUND)
    return {
        "range": distance,
        "bearing": np.degrees(np.arctan2(offset[..., 0], offset[..., 1])),
        "elevation": np.degrees(np.arcsin(offset[..., -1] / distance)),
        "range_rate": rate,
        "arrival_time": distance / SOUND,
    }[kind]


def table_of(places):
    columns = dict(zip("xyz", np.transpose(places), strict=False))
    return pl.DataFrame({"sensor": [f"s{j}" for j in range(len(places))]} | columns)


def turning(count=150, axes=2, speed=4.0):
    """Times, places and velocities of a target that turns left through 90° halfway."""
    t = np.arange(float(count))
    heading = np.pi / 2 * np.clip((t - count / 2) / 15, 0, 1)
    v = speed * np.c_[np.cos(heading), np.sin(heading), 0.1 + 0 * t][:, :axes]
    return t, np.cumsum(v, axis=0) - v / 2 + [-300, -150, 100][:axes], v


def readings(t, x, v, places, noise, seed=0, paces=None):
    """A row per time and sensor. Sensors that move have `places` (N, S, axes), and `paces`."""
    rng, count = np.random.default_rng(seed), np.shape(places)[-2]
    offset, relative = x[:, None] - places, v[:, None] - (0 * places if paces is None else paces)
    columns = {"time": t.repeat(count), "sensor": [f"s{j}" for j in range(count)] * len(t)}
    for kind, std in noise.items():
        columns[kind] = rng.normal(exact(kind, offset, relative), std).ravel()
    if "arrival_time" in noise:
        columns["arrival_time"] += columns["time"]
        columns["event"] = np.arange(len(t)).repeat(count)
    for prefix, values in (("sensor_", places), ("sensor_v", paces)) if paces is not None else ():
        columns |= {prefix + "xyz"[j]: values[..., j].ravel() for j in range(x.shape[1])}
    return pl.DataFrame(columns)


def rms(error):
    return np.sqrt(np.mean(np.sum(np.square(error), axis=-1)))


def bound(kind, places, source, std, paces=0.0):
    """The Cramér-Rao bound on a still source's covariance, by differences."""

    def values(at):
        return exact(kind, at - places, 0 * places - paces)

    H = np.transpose([values(source + h) - values(source - h) for h in np.eye(len(source)) / 200])
    H = H - H.mean(axis=0) * (kind == "arrival_time")
    return np.linalg.inv(H.T @ H * (100 / std) ** 2)


def flight(rate, speed=250.0, step=1.0, sigma=30.0, seed=0):
    """Straight, and from sample 100 to 125 a turn to the left at this rate, in radians a second."""
    k = np.arange(200 * 20) / 20
    heading = rate * step * np.clip(k - 100, 0, 25)
    path = np.cumsum(speed * step / 20 * np.exp(1j * heading))[::20]
    truth = np.c_[path.real, path.imag]
    z = truth + np.random.default_rng(seed).normal(0, sigma, truth.shape)
    return pl.DataFrame({"time": step * np.arange(200), "x": z[:, 0], "y": z[:, 1]}), truth


def errors(table, truth, prefix=""):
    return np.linalg.norm(table[f"{prefix}x", f"{prefix}y"].to_numpy() - truth, axis=1)
