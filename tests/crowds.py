"""Many targets in clutter, as a detector or a radar would see them, with the truth."""

import numpy as np
import polars as pl
from scipy.optimize import linear_sum_assignment


def crowd(targets=12, scans=60, clutter=5, detected=0.9, sigma=1.0, side=1000, seed=0, **more):
    """Targets that wander at about 8 a scan. `target` is −1 for clutter."""
    rng, axes, turning = np.random.default_rng(seed), more.get("axes", 2), more.get("turning", 0.04)
    rates = rng.normal(0, turning, (targets, scans // 15 + 1)).repeat(15, axis=1)[:, :scans]
    heading = rng.uniform(0, 7, (targets, 1)) + rates.cumsum(axis=1)
    v = np.stack([np.cos(heading), np.sin(heading), 0.1 + 0 * heading], 2)[..., :axes]
    v *= rng.uniform(5, 11, (targets, 1, 1))
    x = rng.uniform(0, side, (targets, 1, axes)) + v.cumsum(axis=1)
    x, v = (each.reshape(-1, axes) for each in (x - v.sum(axis=1, keepdims=True) / 2, v))
    false = int(clutter * scans)
    time = np.r_[np.tile(np.arange(scans), targets), rng.integers(0, scans, false)]
    z = np.r_[rng.normal(x, sigma), rng.uniform(-0.1 * side, 1.1 * side, (false, axes))]
    v = np.r_[v, rng.normal(0, 6, (false, axes))]
    target = np.r_[np.arange(targets).repeat(scans), np.full(false, -1)]
    columns = {"time": time * 1.0, "target": target} | dict(zip("xyz", z.T, strict=False))
    table = pl.DataFrame(columns | {"rate": (z * v).sum(axis=1) / np.linalg.norm(z, axis=1)})
    rows = np.lexsort([rng.random(len(z)), time])
    return table[rows[(rng.random(len(z)) < detected) | (target[rows] < 0)]]


def seen(table):
    return table.drop("target", "rate")


def identified(table, ids):
    """IDF1 over the detections: each target is paired with one track at most."""
    target, ids = table["target"].to_numpy() + 1, pl.Series(ids).cast(int).fill_null(0).to_numpy()
    np.add.at(shared := np.zeros((target.max() + 1, ids.max() + 1)), (target, ids), 1)
    best = shared[1:, 1:][linear_sum_assignment(shared[1:, 1:], maximize=True)].sum()
    return 2 * best / (np.count_nonzero(target) + np.count_nonzero(ids))
