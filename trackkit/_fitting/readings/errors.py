"""The ways in which readings can err for longer than a moment, as columns of a linear model.

Each channel has an offset, an error that wanders with time, and one that depends on where the
target is, as multipath does. The last two are sums of cosines. Its sensor may also be misplaced.
Beside those stand the faults that an instrument may or may not have: a scale, an offset common to
a kind, and one sensor far out.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from trackkit._base.types import Array
from trackkit._fitting.constants import (
    FEWEST_TERMS_EACH,
    MOST_ERROR_TERMS,
    PLACE_ORDER,
    RANGE_SCALE,
    SLOW_WAVE,
    SLOW_WAVES,
    SOUND_SCALE,
    TIME_WAVES,
    USUAL_OFFSET,
    USUAL_WANDER,
)
from trackkit._sensors import geometry
from trackkit._sensors.kinds import code_of
from trackkit._sensors.readings import Readings


class Errors(NamedTuple):
    """There are p coefficients: a block of `waves` for each of the `channels`, then the faults."""

    channels: Array  # Those that are heard most, if there are very many.
    waves: Array  # (R, terms): each reading's value of each term. The first is constant.
    effect: Array  # (p, 2, C): the offsets and the scales that each coefficient stands for.
    components: Array  # A row of usual variances for each size that is fitted.
    noise: Array  # Of each channel: the unit of its coefficients.

    @staticmethod
    def of(readings: Readings, noise: Array, places: Array, gradient: Array) -> "Errors":
        """`places` has the target's position at each reading, and `gradient` the reading's."""
        from scipy.linalg import block_diag

        d = gradient.shape[1]
        C, seen = len(noise), np.bincount(readings.channel, minlength=len(noise))
        count = min(int(np.count_nonzero(seen)), MOST_ERROR_TERMS // FEWEST_TERMS_EACH)
        channels = np.argsort(-seen, kind="stable")[:count]
        waves, spectra = _waves(readings.t, places, MOST_ERROR_TERMS // count - d)
        # A sensor that is not where it is said to be errs by its gradient along the misplacement.
        power = np.bincount(readings.channel, (gradient**2).sum(axis=1), C) / np.maximum(seen, 1)
        waves = np.hstack([waves, gradient / np.sqrt(power / d + 1e-300)[readings.channel, None]])
        spectra = block_diag(spectra, np.full(d, 1 / d))
        terms = waves.shape[1]

        own = np.zeros((count, terms, 2, C))
        own[np.arange(count), 0, 0, channels] = noise[channels]
        faults = _faults(readings, noise, seen > 0)
        effect = np.concatenate([own.reshape(-1, 2, C), faults])
        # The offsets share one size: where some are large, those that do not show may be so too.
        rows = np.tile(np.vstack([USUAL_OFFSET * np.eye(terms)[0], USUAL_WANDER * spectra]), count)
        return Errors(channels, waves, effect, np.pad(rows, ((0, 0), (0, len(faults)))), noise)

    @property
    def offsets(self) -> Array:
        """The coefficients that are one channel's offset."""
        return np.arange(len(self.channels)) * self.waves.shape[1]

    @property
    def faults(self) -> Array:
        return np.arange(len(self.channels) * self.waves.shape[1], len(self.effect))

    def columns(self, readings: Readings) -> Array:
        """(R, p): what each coefficient adds to each reading."""
        at, columns = readings.channel, np.zeros((len(readings), len(self.effect)))
        for first, c in zip(self.offsets, self.channels, strict=True):
            columns[at == c, first : first + self.waves.shape[1]] = (
                self.waves[at == c] * self.noise[c]
            )
        offsets, scales = self.effect[self.faults].transpose(1, 2, 0)
        columns[:, self.faults] = offsets[at] + scales[at] * readings.value[:, None]
        return columns


def time_waves(t: Array, count: int) -> tuple[Array, Array]:
    """Cosines of unit power over the record, from a constant up, and a slow error's spectrum."""
    k = np.arange(count)
    waves = np.cos(np.pi * (t - t.min())[:, None] / (np.ptp(t) or 1.0) * k) * np.sqrt(1 + (k > 0))
    return waves, 1 / (1 + (k / SLOW_WAVES) ** 2)


def _waves(t: Array, places: Array, most: int) -> tuple[Array, Array]:
    """At `most` so many terms of unit power, and how three kinds of error share theirs among them:
    a quick one, a slow one, and one of place."""
    centred = places - places.mean(axis=0)
    plan = centred @ np.linalg.eigh(centred.T @ centred)[1][:, :0:-1]
    sides = np.ptp(plan, axis=0) + 1e-300
    orders = np.array(
        [k for k in product(range(PLACE_ORDER + 1), repeat=2) if sum(k) <= PLACE_ORDER]
    )
    frequency = np.linalg.norm(orders * (sides.max() / sides).clip(max=1e3), axis=1)
    lowest = np.argsort(frequency, kind="stable")[1 : most // 2 + 1]
    orders, frequency = orders[lowest], frequency[lowest]
    phases = np.pi * (plan - plan.min(axis=0))[:, None] / sides * orders
    of_place = np.cos(phases).prod(axis=2) * np.sqrt(2) ** np.count_nonzero(orders, axis=1)

    k = np.arange(min(TIME_WAVES, most - len(orders)))
    of_time, slow = time_waves(t, len(k))
    spectra = np.zeros((3, len(k) + len(orders)))
    spectra[0, k], spectra[1, k] = 1.0, slow
    spectra[2, 0], spectra[2, len(k) :] = 1.0, (1 + (frequency / SLOW_WAVES) ** 2) ** -1.5
    return np.hstack([of_time, of_place]), spectra / spectra.sum(axis=1, keepdims=True)


def _faults(readings: Readings, noise: Array, heard: Array) -> Array:
    """(F, 2, C): a common offset for each kind, and a scale for ranges and for sound."""
    codes = np.array([code_of(channel.kind) for channel in readings.channels])
    sound, none = SOUND_SCALE * (readings.space.slowness > SLOW_WAVE), np.zeros(len(noise))
    faults = [
        (none, size * (codes == code))
        for code, size in ((geometry.RANGE, RANGE_SCALE), (geometry.ARRIVAL, sound))
        if size and heard[codes == code].any()
    ]
    for family in np.unique(
        readings.family[heard & ~readings.floating & (codes != geometry.ARRIVAL)]
    ):
        kin = readings.family == family
        faults.append((kin * np.median(noise[kin & heard]), none))
    return np.array(faults).reshape(-1, 2, len(noise))
