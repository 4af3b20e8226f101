"""Each sensor's noise, from the residuals of its readings.

A residual is smaller than its error by the share that went into the estimate, its leverage.
Outliers are left out. A sensor with few readings borrows from the others of its kind.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from trackkit._base.types import Array
from trackkit._fitting.constants import (
    BORROWED_DEGREES,
    BORROWED_RATIO,
    CLEAR_CORRELATION,
    ENOUGH_DEGREES,
    FEWEST_FOR_ROUGHNESS,
    GUESSED_ANGLE,
    GUESSED_LENGTH,
    GUESSED_OTHER,
    LONE_OUTLIER_LEVEL,
    MEDIAN_CHI2,
    MOST_CORRELATION,
    RESIDUAL_CLIP,
    TRIM_NIS,
    TRIM_ROUNDS,
    WHITE_SHARE,
)
from trackkit._sensors import geometry
from trackkit._sensors.calibration import Calibration
from trackkit._sensors.kinds import Coordinate, code_of
from trackkit._sensors.readings import Readings
from trackkit._sensors.roughness import chord_residuals, spread, unsmooth_noise
from trackkit._sensors.search import Groups
from trackkit._sensors.weighing import fitted_variance, weighed


def guessed_noise(readings: Readings, size: float) -> Array:
    """For each channel, the stated noise, or else what is usual in a scene of this `size`."""
    noise = np.empty(len(readings.channels))
    for number, channel in enumerate(readings.channels):
        code, stated = code_of(channel.kind), readings.std[readings.channel == number]
        if np.isfinite(stated).any():
            noise[number] = np.nanmedian(stated)
        elif code in (geometry.BEARING, geometry.ELEVATION):
            noise[number] = GUESSED_ANGLE
        elif code <= geometry.ARRIVAL or isinstance(channel.kind, Coordinate):
            noise[number] = GUESSED_LENGTH * size
        else:
            kin = readings.value[readings.family[readings.channel] == readings.family[number]]
            noise[number] = GUESSED_OTHER * (np.std(kin) if len(kin) else 0.0) or 1.0
    return noise


def series_of(readings: Readings) -> Iterator[tuple[int, Array, Array]]:
    """The number, times and values of each channel that has enough, with angles unwrapped.

    Arrivals are left out, since each event has a constant of its own.
    """
    order = np.argsort(readings.channel, kind="stable")
    edges = np.searchsorted(readings.channel[order], np.arange(1, len(readings.channels)))
    for number, own in enumerate(np.split(order, edges)):
        if len(own) >= FEWEST_FOR_ROUGHNESS and readings.tie[own[0]] < 0:
            y, period = readings.value[own], readings.channels[number].kind.period
            yield number, readings.t[own], np.unwrap(y, period=period) if period else y


def rough_noise(readings: Readings) -> tuple[Array, Array]:
    """For each channel, the noise that its series' roughness implies, and the part of that which no
    smooth motion could cause. Zero if unknown."""
    rough, unsmooth = np.zeros((2, len(readings.channels)))
    for number, t, y in series_of(readings):
        rough[number] = spread(chord_residuals(t, y[:, None]))
        unsmooth[number] = min(unsmooth_noise([(t, y)]), rough[number])
    return rough, unsmooth


def studentised(
    residual: Array, fitted: Array, weight: Array, variance: Array
) -> tuple[Array, Array]:
    """Each reading's squared studentised residual, and the degrees of freedom that it leaves.

    `fitted` is the variance of the reading's fitted value.
    """
    free = np.clip(1 - weight * fitted, 0.0, 1.0)
    expected = free * (free * variance + fitted)
    return np.divide(residual**2, expected, np.zeros(len(free)), where=free > 1e-4), free


def errors_of(groups: Groups, motions: Array, covariances: Array) -> tuple[Array, Array]:
    """`studentised`, for the readings of sources with these estimates."""
    jacobians = groups.jacobians(motions)
    weight, _ = weighed(jacobians, groups.variance, groups.tie, groups.first, groups.threshold)
    fitted = fitted_variance(jacobians[:, :6], covariances, groups.at, weight, groups.tie)
    return studentised(jacobians[:, geometry.RESIDUAL], fitted, weight, groups.variance)


def _pooled(squares: Array, free: Array) -> tuple[float, float]:
    """The variance of these errors without their outliers, and its degrees of freedom."""
    from scipy.special import stdtrit

    if (freedom := free.sum()) < 0.5:
        return np.nan, 0.0
    if freedom < ENOUGH_DEGREES:
        # Only the worst can be told to be an outlier, by Student's test against the rest.
        rest = (squares @ free - squares.max() * free[squares.argmax()]) / max(freedom - 1, 0.5)
        outlying = (
            freedom > 1.9 and squares.max() > stdtrit(freedom - 1, LONE_OUTLIER_LEVEL) ** 2 * rest
        )
        return (rest, freedom - 1) if outlying else (squares @ free / freedom, freedom)
    variance = np.quantile(squares, 0.5, weights=free, method="inverted_cdf") / MEDIAN_CHI2
    variance = variance or squares @ free / freedom
    for _ in range(TRIM_ROUNDS):
        kept = free * (squares <= TRIM_NIS * variance)
        variance = squares @ kept / kept.sum()
    return float(variance), float(kept.sum())


def with_noise(
    calibration: Calibration, readings: Readings, nis: Array, free: Array, least: Array
) -> tuple[Calibration, float]:
    """The calibration with the noise that these studentised residuals show, at least `least`.

    Also gives the degrees of freedom of the kind that has fewest; they are infinite if all the
    noise is stated.
    """
    squares, noise, fewest = nis * calibration.variance(readings), calibration.noise.copy(), np.inf
    fitted, kinds = np.isnan(readings.std), readings.family[readings.channel]
    for family in np.unique(kinds[fitted]):
        kin = np.flatnonzero(fitted & (kinds == family))
        common, freedom = _pooled(squares[kin], free[kin])
        fewest = min(fewest, freedom)
        for number in np.flatnonzero(readings.family == family) if freedom else ():
            own = kin[readings.channel[kin] == number]
            variance, count = common, 0.0
            if free[own].sum() >= ENOUGH_DEGREES:
                variance, count = _pooled(squares[own], free[own])
            borrowed = np.clip(common, variance / BORROWED_RATIO, variance * BORROWED_RATIO)
            noise[number] = np.sqrt(
                (count * variance + BORROWED_DEGREES * borrowed) / (count + BORROWED_DEGREES)
            )
    return replace(calibration, noise=np.maximum(noise, least)), fewest


def with_correlation(
    calibration: Calibration, readings: Readings, residual: Array, group: Array | int = 0
) -> Calibration:
    """The calibration with the variance inflation from each kind's serial correlation.

    An error that lasts can be blamed on any sensor, and the path follows whichever is trusted most.
    So where errors last, the sensors of a kind are weighed by the noise that does not.
    """
    C = len(readings.channels)
    series = readings.channel + C * np.asarray(group)
    order = np.lexsort([readings.t, series])
    z = (residual / np.sqrt(calibration.variance(readings)))[order]
    z, channel = z.clip(-RESIDUAL_CLIP, RESIDUAL_CLIP), readings.channel[order]
    inflation, noise = np.ones(C), calibration.noise.copy()
    for family in np.unique(kinds := readings.family[channel]):
        pairs = np.flatnonzero((np.diff(series[order]) == 0) & (kinds[1:] == family))
        a, b, kin = z[pairs], z[pairs + 1], readings.family == family
        correlation = float(2 * a @ b / (a @ a + b @ b + 1e-300))
        if len(pairs) > ENOUGH_DEGREES and correlation > CLEAR_CORRELATION / np.sqrt(len(pairs)):
            steps = (a - b) ** 2 / (np.mean((a - b) ** 2) + 1e-300)
            sums, counts = (
                np.bincount(channel[pairs], w, C) + BORROWED_DEGREES for w in (steps, None)
            )
            noise[kin] *= (sums / counts)[kin] ** (WHITE_SHARE / 2)
            correlation = min(correlation, MOST_CORRELATION)
            inflation[kin] = (1 + correlation) / (1 - correlation)
    return replace(calibration, noise=noise, inflation=inflation)
