"""Columns beyond the estimate itself: the rate of turn, and the whole covariance."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from trackkit._base.samples import elapsed
from trackkit._base.types import Array
from trackkit._filter.result import Result, maneuver_of
from trackkit._formats.building import Columns
from trackkit._motion.turning import turn_rate


def left_turn_rates(result: Result) -> Array:
    """In degrees a second, from the first axis to the second; NaN for a filter that has none."""
    if (maneuver := maneuver_of(result)) is not None:
        return np.degrees(turn_rate(result.x, maneuver))
    t, v = elapsed(result.t), result.velocity[:, 0] + 1j * result.velocity[:, 1]
    if result.nis is not None or len(t) < 2:
        return np.full(len(t), np.nan)
    before, after = np.r_[0, : len(t) - 1], np.r_[1 : len(t), len(t) - 1]
    span, moving = t[after] - t[before], abs(v[before] * v[after]) > 0
    return np.angle(v[after] * v[before].conj(), deg=True) * moving / np.where(span, span, np.nan)


def covariance_columns(result: Result, names: Sequence[str], north: Array | None) -> Columns:
    """The errors of the position and the velocity, and the correlation of each pair.

    On the globe, `north` is the course of the second axis in degrees, which is turned to north.
    """
    motion, m = result.model.motion, result.model.m
    assert motion.position is not None
    rated = motion.rate is not None and motion.rate.any()
    H = np.vstack(
        [motion.position, motion.rate] if rated and motion.rate is not None else [motion.position]
    )
    names = [*names[:m], *(f"{name}_rate" for name in names[:m] if rated)]
    P = H @ result.P @ H.T
    if north is not None:
        turn, cos, sin = (
            np.tile(np.eye(len(H)), (len(P), 1, 1)),
            np.cos(np.radians(north)),
            np.sin(np.radians(north)),
        )
        for i in range(0, len(H), m):
            turn[:, i : i + 2, i : i + 2] = np.stack([cos, sin, -sin, cos], axis=1).reshape(
                -1, 2, 2
            )
        P = turn @ P @ turn.mT
    std = np.sqrt(np.maximum(P.diagonal(0, 1, 2), 0))
    columns: Columns = {f"{name}_std": std[:, i] for i, name in enumerate(names)}
    for i, j in combinations(range(len(names)), 2):
        both = std[:, i] * std[:, j]
        columns[f"{names[i]}_{names[j]}_corr"] = (P[:, i, j] / np.where(both, both, np.inf)).clip(
            -1, 1
        )
    return columns
