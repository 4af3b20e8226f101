"""Sources that stand still, from the readings of several sensors.

All the sources share the sensors' noise and biases, which are fitted to their residuals together.
Doppler readings from fixed sensors say nothing of a source that stands still, so with only such
readings the source is taken to be one that passes, straight and steadily.
"""

from dataclasses import dataclass

import numpy as np

from trackkit._base.errors import TrackkitError
from trackkit._base.types import Array
from trackkit._fitting.constants import MOST_READINGS
from trackkit._fitting.readings.biases import with_biases
from trackkit._fitting.readings.noise import errors_of, guessed_noise, with_correlation, with_noise
from trackkit._sensors.calibration import Calibration
from trackkit._sensors.geometry import FREQUENCY, POSITION, RANGE, RANGE_RATE, RESIDUAL, VELOCITY
from trackkit._sensors.observability import WIDE, blind_spots, shortfall
from trackkit._sensors.readings import Readings, lifted
from trackkit._sensors.robust import (
    NOT_ROBUST,
    OUTLIER_NIS,
    robust_threshold,
)
from trackkit._sensors.search import Groups, Solutions, by_ties, planes_of, search
from trackkit._sensors.weighing import weighed

ELLIPSE = 5.991  # The squared radius of a 95 % ellipse: χ² with two degrees of freedom.
_ROUNDS = 8
_AS_LIKELY = 9.0  # In −2 log L: a second solution is given until it is a hundred times less likely.
# A range is open if its variance is so many times that across it, and its error this share of it.
_ELONGATED, _OPEN = 25.0, 0.2
# The range of slowness, in s/m, that is taken for sound in water.
_WATER = 1 / 1600, 1 / 1400


@dataclass(frozen=True, eq=False)
class Found:
    """A row per source, with NaN for one that has a fault; `outlying` has one per reading."""

    motion: Array
    covariance: Array
    offset: Array  # (G, 3): from the middle of its sensors,
    narrow: Array  # and the covariance before an open range widens it.
    mirror: Array  # The other motion that suits its readings, or NaN.
    time: Array  # When a passing source has that motion.
    carrier: Array  # (G, 2): the emitted frequency as a reading's value, and its standard error.
    faults: list[str]
    no_range: Array
    no_height: Array
    outlying: Array
    calibration: Calibration
    passing: bool
    guessed: bool  # Whether some noise is a guess, since no reading was to spare for estimating it.


def is_passing(readings: Readings) -> bool:
    return bool(
        np.isin(readings.code, (RANGE_RATE, FREQUENCY)).all() and not readings.sensor_velocity.any()
    )


def locate_sources(readings: Readings, source: Array, robust: bool = True) -> Found:
    """Locate each source. `source` is each reading's source index, from 0 and with no gaps."""
    order, first = by_ties(readings, source)
    every = Groups(readings[order], first, np.ones(len(order)))
    time, passing = every.mean(every.readings.t), is_passing(readings)
    if passing:
        every = Groups(every.readings, first, every.variance, every.readings.t - time[every.at])
    every.threshold, faults = robust_threshold(1) if robust else NOT_ROBUST, shortfall(every)
    if not len(sound := np.flatnonzero([not fault for fault in faults])):
        raise TrackkitError(faults[0])
    groups = every.only(sound)
    calibration, freedom = _calibrated(groups)
    groups = _corrected(groups, calibration)
    solutions = _preferred(groups, search(groups))
    motion, covariance = solutions.motion[:, 0], solutions.covariance[:, 0]
    outlying = np.zeros(len(readings), dtype=bool)
    outlying[order[every.rows_of(sound)[0]]] = robust & (
        errors_of(groups, motion, covariance)[0] > OUTLIER_NIS
    )
    middle, size = groups.scene()
    offset = lifted(readings.space, motion)[:, POSITION] - middle
    # The search's vague prior would pass for knowledge of a range that is far beyond the sensors.
    vague = groups.vague() / (1 + (offset**2).sum(axis=1) / size**2)[:, None]
    covariance = groups.covariance(groups.judge(motion)[0], vague)
    narrow, carrier = _widened(groups, calibration, motion, covariance, freedom)
    covariance, no_range, no_height = _with_blind_spots(groups, offset, narrow)
    close = solutions.cost[:, 1] - solutions.cost[:, 0] < _AS_LIKELY * calibration.inflation.max()
    mirror = np.where((close & ~no_range)[:, None], solutions.motion[:, 1], np.nan)
    if passing:
        motion, covariance, mirror, wait = _at_closest(groups, motion, covariance, mirror)
        time[sound] += wait

    def in_full(values: Array) -> Array:
        full = np.full((every.count, *values.shape[1:]), values.dtype != bool and np.nan)
        full[sound] = values
        return full

    return Found(
        in_full(motion),
        in_full(covariance),
        in_full(offset),
        in_full(narrow),
        in_full(mirror),
        time,
        in_full(carrier),
        faults,
        in_full(no_range),
        in_full(no_height),
        outlying,
        calibration,
        passing,
        not freedom,
    )


def _corrected(groups: Groups, calibration: Calibration) -> Groups:
    readings = groups.readings
    other = Groups(
        calibration.corrected(readings), groups.first, calibration.variance(readings), groups.lag
    )
    other.threshold = groups.threshold
    return other


def _calibrated(groups: Groups) -> tuple[Calibration, float]:
    """The calibration, from a bounded sample of the sources, and its noise's degrees of freedom."""
    every = -(-len(groups.readings) // MOST_READINGS)
    part = groups.only(np.arange(0, groups.count, every), MOST_READINGS)
    guess = guessed_noise(groups.readings, float(np.median(part.scene()[1])))
    found, freedom = Calibration.of(guess), np.inf
    for turn in range(_ROUNDS):
        now, before = _corrected(part, found), found
        if turn < 2:  # At first the noise is unknown, so outliers cannot be told.
            now.threshold = now.threshold if turn else NOT_ROBUST
            motion = _preferred(now, search(now)).motion[:, 0]
        motion, sums, _ = now.refined(motion, 15)
        errors = errors_of(now, motion, now.covariance(sums, now.vague()))
        found, freedom = with_noise(found, now.readings, *errors, 1e-6 * guess)
        jacobians = now.jacobians(motion)
        weight, _ = weighed(
            centred := jacobians.copy(), now.variance, now.tie, now.first, now.threshold
        )
        if turn:
            found = with_correlation(found, now.readings, centred[:, RESIDUAL], now.at)
            weight /= found.inflation[now.readings.channel]
            given = now.readings, jacobians, weight, now.tie, now.first, now.free
            found = with_biases(found, *given, motion[now.at, POSITION])
        changes = np.r_[found.noise - before.noise, found.offset - before.offset]
        if turn > 1 and (np.abs(changes) < 0.01 * np.tile(found.noise, 2)).all():
            break
    return found, freedom


def _preferred(groups: Groups, found: Solutions) -> Solutions:
    """Of two solutions that are about as likely, put the upper first; in water, the lower."""
    space, normal = groups.readings.space, planes_of(groups)[1]
    gain, ahead = found.cost[:, 1] - found.cost[:, 0], found.motion[:, 1] - found.motion[:, 0]
    side = (ahead[:, POSITION] * normal).sum(axis=1)
    level = normal[:, 2] > 0.9
    side[level] *= -1 if _WATER[0] < space.slowness < _WATER[1] else 1
    swap = (side > 0) & (gain < np.where(level, _AS_LIKELY, 0.01))
    pair = np.c_[swap, ~swap].astype(int)
    return Solutions._make(array[np.arange(groups.count)[:, None], pair] for array in found)


def _widened(
    groups: Groups, calibration: Calibration, motion: Array, covariance: Array, freedom: float
) -> tuple[Array, Array]:
    """The covariance, widened for correlated errors, biases and estimated noise.

    Also gives each source's carrier.
    """
    from scipy.special import fdtri

    readings, starts = groups.readings, groups.first[:-1]
    raw = groups.jacobians(motion)
    weight, _ = weighed(
        jacobians := raw.copy(), groups.variance, groups.tie, groups.first, groups.threshold
    )
    factor = groups.mean(calibration.inflation[readings.channel])
    factor *= 2 * fdtri(2, freedom, 0.95) / ELLIPSE if 0 < freedom < 1e6 else 1.0
    wide = covariance * factor[:, None, None]
    for shift in calibration.shifts(readings):
        change = (
            covariance
            @ np.add.reduceat(jacobians[:, :6] * (weight * shift)[:, None], starts)[..., None]
        )
        wide += change * change.mT
    tones = weight * (readings.code == FREQUENCY)
    mass = np.add.reduceat(tones, starts) + 1e-300
    mean = np.add.reduceat(raw * tones[:, None], starts) / mass[:, None]
    variance = (mean[:, None, :6] @ wide @ mean[:, :6, None])[:, 0, 0] + factor / mass
    return wide, np.c_[mean[:, RESIDUAL], np.sqrt(np.abs(variance))]


def _with_blind_spots(
    groups: Groups, offset: Array, covariance: Array
) -> tuple[Array, Array, Array]:
    """Widen the error of a range that is far beyond its sensors.

    Seen from there, the readings are linear in the inverse of the range. So its far limit is much
    further than the Jacobians say, and is infinite once that inverse could be zero.
    """
    d = groups.readings.space.axes
    offset, P = offset * (np.arange(3) < d), covariance[:, POSITION, POSITION]
    no_range, no_height = blind_spots(offset[:, :d], P[:, :d, :d])
    squared = (offset**2).sum(axis=1) + 1e-300
    along = np.abs(np.einsum("ki,kij,kj->k", offset, P, offset)) / squared
    far = along > _ELONGATED * (np.einsum("kii->k", P) - along)
    far &= (groups.mean(1.0 * (groups.readings.code == RANGE)) == 0) & (
        squared > (2 * groups.scene()[1]) ** 2
    )
    share = np.sqrt(along / squared)
    no_range |= far & (share > _OPEN)
    more = share**2 * ((1 - np.minimum(share, _OPEN) * np.sqrt(ELLIPSE) / 2) ** -2 - 1) * far
    away = np.c_[0 * offset, offset] * np.where(no_range, WIDE, np.sqrt(more))[:, None]
    return covariance + away[:, :, None] * away[:, None, :], no_range, no_height


def _at_closest(
    groups: Groups, motion: Array, covariance: Array, mirror: Array
) -> tuple[Array, Array, Array, Array]:
    """Advance each source to its closest approach to its sensors' centre, within its record."""
    assert groups.lag is not None
    v, offset = motion[:, VELOCITY], groups.scene()[0] - motion[:, POSITION]
    limits = (ends.reduceat(groups.lag, groups.first[:-1]) for ends in (np.minimum, np.maximum))
    wait = np.clip((offset * v).sum(axis=1) / ((v**2).sum(axis=1) + 1e-300), *limits)
    F = np.eye(6) + wait[:, None, None] * np.eye(6, k=-3)
    moved = ((F @ motions[:, :, None])[:, :, 0] for motions in (motion, mirror))
    return next(moved), F @ covariance @ F.mT, next(moved), wait
