"""What a record shows of its noise with no model: how rough it is, its rounding, its repeats."""

from statistics import NormalDist

import numpy as np

from trackkit._base.numerics import quantile
from trackkit._base.types import Array

Parts = list[tuple[Array, Array]]  # The times (N,) and measurements (N, m) of some stretches.

# A step below this share of the mean step is a repeat. Equality would be lost to the rounding of
# any change of units or of frame.
_REPEAT = 1e-6
_REPEATS_ON_A_GRID = 0.1  # Values that repeat more often than this share have been rounded.
_OFF_GRID = 1e-3  # How far a step may be from a whole multiple of the grid, in grid steps.
_STEADY_SHARE = 0.9
_FINEST = 1e-7  # No noise is taken to be below this share of the signal's extent,
_ROUNDING = 1e-13  # or below this share of its size.
_FEWEST_FOR_DIFFERENCES = 20
_HOP, _HOPS_BACK = 10.0, 4  # How much nearer, and within how many rows. Noise gives about 2.
_EXACT_SHARE = 0.8  # A corner spoils six differences. A feed that interpolates has more corners.
_CAUTION = 0.6  # The share of the noise in the sixth differences that is surely no motion.


def repeated(z: Array) -> Array:
    """Which rows of `z` (N, m), with no NaN, repeat the row before."""
    steps = np.linalg.norm(np.diff(z, axis=0), axis=1)
    return np.r_[False, steps <= _REPEAT * steps.mean()] if len(steps) else np.zeros(len(z), bool)


def hops(z: Array) -> bool:
    """Whether the rows of `z` (N, m) mostly lie far nearer to an earlier row than to the last."""
    if len(z) <= _HOPS_BACK:
        return False
    away = [
        np.linalg.norm(z[_HOPS_BACK:] - z[_HOPS_BACK - k : -k], axis=1)
        for k in range(1, _HOPS_BACK + 1)
    ]
    return bool(_HOP * np.median(np.min(away[1:], axis=0)) < np.median(away[0]))


def chord_residuals(t: Array, z: Array) -> Array:
    """Each inner sample's offset from the chord of its neighbours, scaled to the noise."""
    span = t[2:] - t[:-2]
    share = np.divide(t[1:-1] - t[:-2], span, out=np.full(len(span), 0.5), where=span > 0)[:, None]
    off = (z[1:-1] - z[:-2]) - share * (z[2:] - z[:-2])
    return off / np.sqrt(1 + share**2 + (1 - share) ** 2)


def spread(values: Array, share: float = 0.75) -> float:
    """The standard deviation of centred Gaussian values, judged by the smallest `share`."""
    values = np.abs(values[~np.isnan(values)])
    expected = NormalDist().inv_cdf((1 + share) / 2)
    return quantile(values, share) / expected if len(values) else 0.0


def roughness(parts: Parts) -> Array:
    """For each axis, a first estimate of the measurement noise."""
    noise = [
        spread(np.concatenate([chord_residuals(t, y[:, None]) for t, y in channel]))
        for channel in _channels(parts)
    ]
    return np.maximum(noise, least_noise(parts, smooth=False))


def noise_floor(channel: Array) -> float:
    """The least noise worth assuming: that of rounding to the values' own grid, and never zero."""
    values = channel[~np.isnan(channel)]
    if len(values) < 2 or not (extent := np.ptp(values)):
        return 1e-6 * float(np.abs(values).max(initial=0.0) or 1.0)
    repeats = repeated(values[:, None])[1:]
    # A code for a missing value, such as 2³¹, makes every other step seem to be none.
    usual = quantile(values, 0.98) - quantile(values, 0.02)
    if 0 < usual < _REPEAT**0.5 * extent:
        return noise_floor(values[abs(values - np.median(values)) <= 10 * usual])
    steps = np.abs(np.diff(values))[~repeats]
    # Repeats show a grid, as do changes that are all multiples of the least. The least change is
    # then the grid's step, unless the only changes are rare jumps.
    multiples = steps / (least := steps.min())
    whole = multiples.max() < 1e6 and abs(multiples - multiples.round()).max() <= _OFF_GRID
    on_grid = repeats.mean() > _REPEATS_ON_A_GRID or (whole and multiples.max() > 2.5)
    # Rounding is rough. Equal steps, one after another, are a steady motion.
    steady = np.mean(np.diff(np.diff(values), prepend=np.inf)[~repeats] == 0) > _STEADY_SHARE
    quantum = min(least, extent / 4) if on_grid and not steady else 0.0
    return float(max(quantum / np.sqrt(12), _FINEST * extent, _ROUNDING * np.abs(values).max()))


def least_noise(parts: Parts, smooth: bool) -> Array:
    """For each axis, the least noise that a fit may find.

    A `smooth` model that cannot keep up with the signal would call all of the noise motion, so its
    floor also counts the noise that no smooth curve could explain.
    """
    floors = []
    for channel in _channels(parts):
        floor = noise_floor(np.concatenate([y for _, y in channel]))
        if smooth:
            floor = max(floor, _CAUTION * unsmooth_noise(channel))
        floors.append(floor)
    return np.array(floors)


def unsmooth_noise(channel: Parts) -> float:
    """The noise in a channel's stretches that no smooth curve explains; zero if they are short."""
    return spread(np.concatenate([_sixth_differences(t, y) for t, y in channel]), 0.5)


def is_exact(t: Array, z: Array) -> bool:
    """Whether the rows `z` (N, m) lie on a smooth curve where they move, but at a few corners."""
    seen = ~np.isnan(z).any(axis=1)
    t, z = t[seen], z[seen]
    steps, repeats = np.linalg.norm(np.diff(z, axis=0), axis=1), repeated(z)
    if len(t) < _FEWEST_FOR_DIFFERENCES or not (np.diff(t) > 0).all() or repeats[1:].all():
        return False
    off = np.max([np.abs(_sixth_differences(t, y)) for y in z.T], axis=0)[~repeats[3:-3]]
    return bool(len(off) and np.mean(off < _REPEAT * steps.mean()) > _EXACT_SHARE)


def _channels(parts: Parts) -> list[Parts]:
    """For each axis and stretch, the times and values that are not missing."""
    return [
        [(t[seen], z[seen, axis]) for t, z in parts for seen in [~np.isnan(z[:, axis])]]
        for axis in range(parts[0][1].shape[1])
    ]


def _sixth_differences(t: Array, y: Array) -> Array:
    """Sixth divided differences, scaled to the noise. Any smooth curve cancels out of them."""
    if len(t) < _FEWEST_FOR_DIFFERENCES:
        return np.empty(0)
    times, values = (np.lib.stride_tricks.sliding_window_view(a, 7) for a in (t, y))
    distinct = (np.diff(times) > 0).all(axis=1)
    times = (times - times[:, :1])[distinct]
    times = times / times[:, -1:]
    weights = 1 / (times[:, :, None] - times[:, None, :] + np.eye(7)).prod(axis=2)
    terms = weights * (values - values[:, :1])[distinct]
    return terms.sum(axis=1) / np.linalg.norm(weights, axis=1)
