"""Each sensor's noise, from the residuals of its readings.

A residual is smaller than its error by the share that went into the estimate, its leverage. Wild
ones are left out. A sensor with few readings borrows from the others of its kind.
"""

from dataclasses import replace

import numpy as np

from trackkit._base.types import Array
from trackkit._fitting.initial import chord_residuals, spread
from trackkit._sensors import geometry
from trackkit._sensors.calibration import Calibration
from trackkit._sensors.kinds import Coordinate, code_of
from trackkit._sensors.readings import Readings
from trackkit._sensors.search import Groups
from trackkit._sensors.weighing import fitted_variance, weighed

_BORROWED = 20.0  # Degrees of freedom.
_ENOUGH = 15.0  # From so many, a median can be trusted.
_CUT = 16.0
_MOST_ALIKE = 0.8


def guessed_noise(readings: Readings, size: float) -> Array:
    """For each channel, what is usual in a scene of this size; or what was stated."""
    noise = np.empty(len(readings.channels))
    for number, channel in enumerate(readings.channels):
        code, stated = code_of(channel.kind), readings.std[readings.channel == number]
        if np.isfinite(stated).any():
            noise[number] = np.nanmedian(stated)
        elif code in (geometry.BEARING, geometry.ELEVATION):
            noise[number] = 1.0
        elif code <= geometry.ARRIVAL or isinstance(channel.kind, Coordinate):
            noise[number] = 0.01 * size
        else:
            kin = readings.value[readings.family[readings.channel] == readings.family[number]]
            noise[number] = 0.03 * (np.std(kin) if len(kin) else 0.0) or 1.0
    return noise


def rough_noise(readings: Readings) -> Array:
    """For each channel, how rough its own series is; zero where that does not tell."""
    noise = np.zeros(len(readings.channels))
    for number, channel in enumerate(readings.channels):
        own = (readings.channel == number) & (readings.tie < 0)
        if own.sum() >= 8:
            y, period = readings.value[own], channel.kind.period
            y = np.unwrap(y, period=period) if period else y
            noise[number] = spread(chord_residuals(readings.t[own], y[:, None]))
    return noise


def studentised(
    residual: Array, fitted: Array, weight: Array, variance: Array
) -> tuple[Array, Array]:
    """Each reading's squared error as the others show it, in its own variances; and the degrees of
    freedom that it leaves. `fitted` is the variance of its fitted value."""
    free = np.clip(1 - weight * fitted, 0.0, 1.0)
    expected = free * (free * variance + fitted)
    return np.divide(residual**2, expected, np.zeros(len(free)), where=free > 1e-4), free


def errors_of(groups: Groups, motions: Array, covariances: Array) -> tuple[Array, Array]:
    """The same, for sources with these estimates."""
    jacobians = groups.jacobians(motions)
    weight, _ = weighed(jacobians, groups.variance, groups.tie, groups.first, groups.knee)
    fitted = fitted_variance(jacobians[:, :6], covariances, groups.at, weight, groups.tie)
    return studentised(jacobians[:, geometry.RESIDUAL], fitted, weight, groups.variance)


def _pooled(squares: Array, free: Array) -> tuple[float, float]:
    """The variance of these errors without the wild ones, and its degrees of freedom."""
    from scipy.special import stdtrit

    if (freedom := free.sum()) < 0.5:
        return np.nan, 0.0
    if freedom < _ENOUGH:
        # Only the worst can be told to be wild, by Student's test against the rest.
        rest = (squares @ free - squares.max() * free[squares.argmax()]) / max(freedom - 1, 0.5)
        outlying = freedom > 1.9 and squares.max() > stdtrit(freedom - 1, 1e-4) ** 2 * rest
        return (rest, freedom - 1) if outlying else (squares @ free / freedom, freedom)
    variance = np.quantile(squares, 0.5, weights=free, method="inverted_cdf") / 0.455
    variance = variance or squares @ free / freedom
    for _ in range(4):
        kept = free * (squares <= _CUT * variance)
        variance = squares @ kept / kept.sum()
    return float(variance), float(kept.sum())


def with_noise(
    calibration: Calibration, readings: Readings, nis: Array, free: Array, least: Array
) -> tuple[Calibration, float]:
    """With the noise that these studentised residuals show, and no less than `least`.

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
            if free[own].sum() >= _ENOUGH:
                variance, count = _pooled(squares[own], free[own])
            borrowed = np.clip(common, variance / 2, variance * 2)
            noise[number] = np.sqrt((count * variance + _BORROWED * borrowed) / (count + _BORROWED))
    return replace(calibration, noise=np.maximum(noise, least)), fewest


def with_correlation(
    calibration: Calibration, readings: Readings, residual: Array, group: Array | int = 0
) -> Calibration:
    """With how alike each kind's errors are from one reading of a sensor to its next."""
    series = readings.channel + len(readings.channels) * np.asarray(group)
    order = np.lexsort([readings.t, series])
    z = np.clip(residual / np.sqrt(calibration.variance(readings)), -3, 3)[order]
    kinds, inflation = readings.family[readings.channel[order]], np.ones(len(readings.channels))
    for family in np.unique(kinds):
        pairs = np.flatnonzero((np.diff(series[order]) == 0) & (kinds[1:] == family))
        if len(pairs) > _ENOUGH:
            a, b = z[pairs], z[pairs + 1]
            alike = float(2 * a @ b / (a @ a + b @ b + 1e-300))
            if alike > 3 / np.sqrt(len(pairs)):
                alike = min(alike, _MOST_ALIKE)
                inflation[readings.family == family] = (1 + alike) / (1 - alike)
    return replace(calibration, inflation=inflation)
