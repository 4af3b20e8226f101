"""Initial estimates from a record, with no model: the part to fit, its noise and its faults."""

import math
from collections.abc import Sequence

import numpy as np

from trackkit._base.numerics import any_in_row
from trackkit._base.samples import Samples, seconds_since
from trackkit._base.types import Array, ArrayLike
from trackkit._fitting.constants import (
    FEWEST_FOR_JITTER,
    HEADING_SPAN,
    JITTER_SHARES,
    MOVING,
    ROUGHER_ALONG,
    ROUGHER_BY_CHANCE,
    STALE_AFTER,
    STALE_BEFORE,
    STRETCH_LENGTH,
    STRETCHES,
    WIDEST_BEARING,
)
from trackkit._sensors.roughness import Parts, chord_residuals, repeated, roughness, spread

Starts = Sequence[tuple[ArrayLike, ArrayLike]]  # The x0 and P0 of each stretch.
DIFFUSE_STARTS: Starts = ((None, None),) * STRETCHES


def stretch_rows(
    samples: Samples, count: int = STRETCHES, length: int = STRETCH_LENGTH, velocities: bool = False
) -> list[Array]:
    """Stretches spread evenly through the record, without its empty rows.

    With `velocities`, a row after the first fix that has only a reported velocity is not empty.
    """
    seen = any_in_row(~np.isnan(samples.z))
    rows = np.flatnonzero(samples.reports.informed(seen) if velocities else seen)
    if len(rows) <= count * length:
        return [rows] if len(rows) else []
    starts = np.linspace(0, len(rows) - length, count).astype(int)
    return [rows[start : start + length] for start in starts]


def stretches(samples: Samples) -> Parts:
    """The times and measurements of those rows."""
    return [(samples.seconds[rows], samples.z[rows]) for rows in stretch_rows(samples)]


def noise_of(t: Array, z: Array) -> Array:
    """Each channel's noise, from its roughness."""
    parts = stretches(Samples(z, t, t))
    return roughness(parts) if parts else np.ones(z.shape[1])


def polar_noise(t: Array, polar: Array) -> tuple[float, float]:
    """The noise of the range and of the bearing, from their roughness."""
    seen = ~np.isnan(polar).any(axis=1)
    unwound = np.c_[polar[seen, 0], np.unwrap(polar[seen, 1], period=360)]
    distance, bearing = noise_of(seconds_since(t, t[:1])[seen], unwound)
    return float(distance), min(float(bearing), WIDEST_BEARING)


def repeats_are_stale(t: Array, z: Array) -> bool:
    """Whether repeated positions are a feed that lags, rather than a target that stops.

    A lagging feed makes up the lost ground within a few fixes; a target that stopped does not.
    Without such evidence they are stops, or a target that parks would coast on for ever.
    """
    if (broken := any_in_row(np.isnan(z))).any():
        t, z = t[~broken], z[~broken]
    fresh = np.flatnonzero(~repeated(z))
    held = np.flatnonzero(np.diff(fresh) > 1)
    held = held[(held >= STALE_BEFORE) & (held + STALE_AFTER < len(fresh))]
    early, before, after = (fresh[held + k] for k in (-STALE_BEFORE, -STALE_AFTER, STALE_AFTER))
    speed = np.linalg.norm(z[before] - z[early], axis=1) / np.maximum(t[before] - t[early], 1e-9)
    lost = speed * (t[after] - t[before]) - np.linalg.norm(z[after] - z[before], axis=1)
    at_stake = speed * (t[fresh[held + 1] - 1] - t[fresh[held]])
    return bool(len(held) and np.mean(lost < at_stake / 2) >= 0.5)


def jitter_of(parts: Parts, beyond_chance: bool = False) -> float:
    """A first estimate of the time stamps' error: zero unless the track is rougher along than
    across. With `beyond_chance`, a short track must be rougher still."""
    found, inner = [], HEADING_SPAN // 2 - 1
    for t, z in parts:
        if z.shape[1] < 2 or len(t) < FEWEST_FOR_JITTER:
            return 0.0
        chord, off = z[HEADING_SPAN:] - z[:-HEADING_SPAN], chord_residuals(t, z)[inner:-inner]
        length = np.linalg.norm(chord, axis=1) + 1e-300
        along = (off * chord).sum(axis=1) / length
        across = np.sqrt(np.maximum((off**2).sum(axis=1) - along**2, 0) / (z.shape[1] - 1))
        late = along * (t[HEADING_SPAN:] - t[:-HEADING_SPAN]) / length
        found.append([length, along, across, late])
    length, along, across, late = np.concatenate(found, axis=1)
    moving = length > MOVING * spread(across)
    excess = max(ROUGHER_ALONG, 1 + beyond_chance * ROUGHER_BY_CHANCE / math.sqrt(len(length)))
    rougher = any(
        spread(along[moving], share) > excess * spread(across[moving], share)
        for share in JITTER_SHARES
    )
    return spread(late[moving]) if rougher else 0.0
