"""Faults found with hindsight and no model: bursts of outliers, jumps, and stale repeats."""

from typing import NamedTuple

import numpy as np

from trackkit._base.types import Array
from trackkit._sensors.roughness import repeated

LONGEST_BURST = 10
_JUMP = 12.0  # A step is a jump if its miss is this many times the usual miss around it.


class Screening(NamedTuple):
    """A row per fix."""

    outlier: Array
    stale: Array
    miss: Array  # How far the step to the fix is from what the neighbouring steps predict.
    jump: Array  # Whether that step is a jump from which the track does not return.


def screened(t: Array, z: Array, reach: Array, stale: bool, floor: float) -> Screening:
    """`reach` is how far the target can leave its course in each step; `floor`, the least noise."""
    outlier, repeat, jump = np.zeros((3, len(t)), dtype=bool)
    miss, rows = np.zeros(len(t)), np.flatnonzero(~np.isnan(z).any(axis=1))
    if stale:
        repeat[rows] = _stale(t[rows], z[rows])
        rows = rows[~repeat[rows]]
    for again in (False, True):
        if len(rows) < 5:
            break
        if not again or outlier.any():
            misses, usual = _misses(t[rows], z[rows])
            size = np.linalg.norm(misses, axis=1)
            jumps = size > np.maximum(_JUMP * np.maximum(usual, floor), reach[rows])
        if again:
            beside = np.maximum(np.r_[0, size[:-1]], np.r_[size[1:], 0])
            miss[rows], jump[rows] = size, jumps & (size > 4 * beside)
        else:
            outlier[rows] = _bursts(misses, jumps)
            rows = rows[~outlier[rows]]
    return Screening(outlier, repeat, miss, jump)


def filled_in(chord_residuals: Array) -> Array:
    """Which inner fixes, in metres, a feed has put on the straight line between their neighbours.

    Many such fixes lie on the line to within rounding, while the real ones are tens of metres off.
    """
    off = np.linalg.norm(chord_residuals, axis=1)
    rough = np.nanquantile(off, 0.9) if np.isfinite(off).any() else 0.0
    on_line = (off > 0) & (off < min(0.002 * rough, 0.5))
    return on_line & (rough > 20) & (on_line.mean() > 0.05)


def usual_velocity(t: Array, z: Array) -> Array:
    """A rough velocity at each fix, unmoved by a few outliers."""
    from scipy.ndimage import median_filter

    k = np.arange(len(t))
    before, after = np.maximum(k - 1, 0), np.minimum(k + 1, len(t) - 1)
    span = (t[after] - t[before])[:, None]
    chords = np.divide(z[after] - z[before], span, out=np.zeros_like(z), where=span > 0)
    return np.column_stack([median_filter(axis, 11, mode="mirror") for axis in chords.T])


def _misses(t: Array, z: Array) -> tuple[Array, Array]:
    from scipy.ndimage import percentile_filter

    steps = np.diff(t, prepend=t[0])
    misses = np.diff(z, axis=0, prepend=z[:1]) - usual_velocity(t, z) * steps[:, None]
    # A longer step may miss by more: by its square for a maneuver, but hardly for one lost fix.
    length = np.maximum(steps / (np.median(steps) or np.inf), 1.0) ** 2
    size = np.linalg.norm(misses, axis=1) / length
    # The rougher side counts, so that setting off after a stop is no jump.
    usual, k = percentile_filter(size, 60, min(31, len(t)), mode="mirror"), np.arange(len(t))
    usual = np.maximum(usual.take(k - 12, mode="clip"), usual.take(k + 12, mode="clip"))
    return misses, usual * np.maximum(length / 4, 1.0)


def _bursts(misses: Array, jumps: Array) -> Array:
    """The fixes between a jump and the one that brings the track back to where it was heading."""
    outlying, free = np.zeros(len(jumps), dtype=bool), 0
    for first in np.flatnonzero(jumps).tolist():
        if first < free:
            continue
        rows = slice(first, first + LONGEST_BURST + 1)
        away = np.linalg.norm(np.cumsum(misses[rows], axis=0), axis=1)
        back = np.flatnonzero((away[1:] < 0.3 * np.minimum.accumulate(away[:-1])) & jumps[rows][1:])
        if len(back):
            outlying[first : first + back[0] + 1], free = True, first + back[0] + 2
        elif first <= 2:
            outlying[:first] = True
        elif first >= len(jumps) - 2:
            outlying[first:] = True
    return outlying


def _stale(t: Array, z: Array) -> Array:
    """Repeats after which the lost ground is made up. The others are a target that has stopped."""
    repeat = repeated(z)
    fresh = np.flatnonzero(~repeat)
    if len(fresh) < 3:
        return np.zeros(len(t), dtype=bool)
    span = np.maximum(np.diff(t[fresh]), 1e-9)
    across = np.linalg.norm(np.diff(z[fresh], axis=0), axis=1) / span
    around = np.linalg.norm(usual_velocity(t[fresh], z[fresh]), axis=1)[:-1]
    brief = np.diff(fresh, append=len(t)) <= LONGEST_BURST
    # No fix follows the last run of repeats, so it is a stop only if the target was slowing.
    lagged = (
        brief | np.r_[across > 0.3 * around, across[-3:].mean() > 0.7 * np.median(across[-20:])]
    )
    return repeat & lagged[np.cumsum(~repeat) - 1]
