"""Telling counts and rounded values from the values alone."""

import math

import numpy as np

from trackkit._base.types import Array
from trackkit._sensors.laws import GAUSSIAN, NoiseLaw

_FEWEST = 30
_MOST_DISPERSED = 30.0
_COARSE = 0.3  # The share of repeats from which rounding is more than a little more noise.
_OFF_GRID = 0.02  # In steps.
_LEAST_LATENT = 0.12  # In steps.


def discrete_law(y: Array) -> NoiseLaw:
    """That of values of which none is missing; Gaussian if they are neither counted nor rounded."""
    if len(y) < _FEWEST:
        return GAUSSIAN
    if dispersion := _dispersion(y):
        return NoiseLaw(dispersion=dispersion)
    return _rounding(y)


def _dispersion(y: Array) -> float:
    """The variance over the mean, if that is the same at every level; else zero.

    For neighbours a and b with one Poisson rate, (a − b)²/(a + b) has the mean 1 at any rate.
    """
    from scipy.ndimage import uniform_filter1d

    if y.min() < 0 or y.max() > 1e12 or (y != y.round()).any():
        return 0.0
    sums = y[1:] + y[:-1]
    pairs = np.flatnonzero(sums)
    ratios = np.diff(y)[pairs] ** 2 / sums[pairs]
    usual = ratios < 25 * max(np.median(ratios), 1) if len(pairs) else pairs > 0  # No jumps.
    pairs, ratios = pairs[usual], ratios[usual]
    if len(pairs) < 6 or not ratios.any():
        return 0.0
    local = uniform_filter1d(y, 21, mode="mirror")
    order = np.argsort(21 * local[pairs] - sums[pairs], kind="stable")  # By the other samples.
    low, high = (ratios[third].mean() + 1e-9 for third in np.array_split(order, 3)[::2])
    error, mean = math.sqrt(3 / len(pairs)), float(ratios.mean())  # The error is relative.
    if abs(math.log(high / low)) > 0.25 + 3 * math.sqrt(6) * error:
        return 0.0
    if -min(3 * error, 0.4) - 0.05 < math.log(mean) < 3 * error + 0.05:
        return 1.0
    # More dispersed values must show otherwise that they are counts: by a variance that has
    # followed the level, or by their skew.
    levels = np.quantile(local[pairs], [1 / 6, 5 / 6])
    scaled = (y - local)[pairs] / np.sqrt(mean * local[pairs])
    expected = float(np.mean((2 * mean - 1) / np.sqrt(mean * local[pairs])))
    skewed = expected > 0.3 and np.mean(scaled.clip(-5, 5) ** 3) > expected / 2
    if not (1 < mean < _MOST_DISPERSED and (levels[1] > 2 * levels[0] or skewed)):
        return 0.0
    # Where many counts are zero, the ratios fall short of the dispersion, and the sums do not.
    return max(mean, float(np.sum(np.diff(y)[pairs] ** 2) / sums[pairs].sum()))


def _rounding(y: Array) -> NoiseLaw:
    from scipy.ndimage import median_filter

    gaps = np.diff(np.unique(y))
    if not len(gaps) or np.mean(np.diff(y) == 0) < _COARSE:
        return GAUSSIAN
    step = float(np.median(gaps[gaps < 1.5 * gaps.min()]))
    small = gaps[gaps < 10 * step] / step
    if np.abs(small - small.round()).max() > _OFF_GRID * small.round().max():
        return GAUSSIAN
    y = (y - y[0]) / step
    path = median_filter(y, 5, mode="nearest")
    moves = np.abs(np.diff(path))
    single = np.flatnonzero((moves > 0) & (moves < 1.5))
    flicker = np.abs(y - path)
    drifts = len(single) > 0.7 * np.count_nonzero(moves) and len(np.unique(path)) > 3
    if drifts and np.mean(flicker > 0) < 0.1:
        return NoiseLaw(step=step, run=_usual_run(np.diff(single)))
    if np.count_nonzero((flicker > 0) & (flicker < 1.5)) < 3:  # A switch, or a level with no noise.
        return GAUSSIAN
    return NoiseLaw(step=step, latent=step * _latent(y))


def _usual_run(lengths: Array) -> float:
    """The length of the run that the median sample is in."""
    return float(np.median(lengths.repeat(lengths)))


def _latent(y: Array) -> float:
    """The noise before the rounding that gives these differences, in steps."""
    from scipy.ndimage import uniform_filter1d
    from scipy.special import ndtr

    rises = np.diff(y)
    variance = np.mean(rises[np.abs(rises) < 5.5] ** 2) / 2
    local = uniform_filter1d(y, 201, mode="mirror")
    phases = np.quantile(np.abs(local - local.round()), np.linspace(0.025, 0.975, 20))
    spreads, centres = np.geomspace(_LEAST_LATENT, 2, 60), np.linspace(0, 0.5, 26)
    values, variances = np.arange(-9, 10)[:, None], []
    for spread in spreads:
        p = ndtr((values + 0.5 - centres) / spread) - ndtr((values - 0.5 - centres) / spread)
        means = (p * values).sum(axis=0)
        variances.append(np.interp(phases, means, (p * values**2).sum(axis=0) - means**2).mean())
    return float(np.interp(variance, np.maximum.accumulate(variances), spreads))
