"""A first look at a record, with no model: which part to fit on, how rough it is, its faults."""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from trackkit._base.numerics import any_in_row, quantile
from trackkit._base.samples import Samples, seconds_since
from trackkit._base.types import Array, ArrayLike
from trackkit._filter.kalman import Filter
from trackkit._filter.tape import VERDICT, inputs_for
from trackkit._models.linear import LinearModel, with_matrices
from trackkit._sensors.outliers import RESTARTED

# A long record is fitted on this many stretches of this many samples, spread evenly through it.
_STRETCHES, _LENGTH = 4, 600
_START, _WINDOW = 9, 100

Starts = Sequence[tuple[ArrayLike, ArrayLike]]  # The x0 and P0 of each stretch.
DIFFUSE_STARTS: Starts = ((None, None),) * _STRETCHES


def stretch_rows(samples: Samples, count: int = _STRETCHES, length: int = _LENGTH) -> list[Array]:
    """A bounded part of the record, without its empty rows."""
    rows = np.flatnonzero(any_in_row(~np.isnan(samples.z)))
    if len(rows) <= count * length:
        return [rows] if len(rows) else []
    starts = np.linspace(0, len(rows) - length, count).astype(int)
    return [rows[start : start + length] for start in starts]


def stretches(samples: Samples) -> list[tuple[Array, Array]]:
    """The times and measurements of those rows."""
    return [(samples.seconds[rows], samples.z[rows]) for rows in stretch_rows(samples)]


def chord_residuals(t: Array, z: Array) -> Array:
    """Each inner sample's distance from the chord of its neighbours, scaled to the noise."""
    span = t[2:] - t[:-2]
    share = np.divide(t[1:-1] - t[:-2], span, out=np.full(len(span), 0.5), where=span > 0)[:, None]
    off = (z[1:-1] - z[:-2]) - share * (z[2:] - z[:-2])
    return off / np.sqrt(1 + share**2 + (1 - share) ** 2)


def is_straight_and_white(t: Array, z: Array) -> bool:
    """Whether many long windows scatter about a parabola no more than from one fix to the next.

    A sensor that drifts cannot do that, whatever happens in the other windows.
    """
    whole = ~np.isnan(z).any(axis=1)
    if (count := whole.sum() // _WINDOW) < 4:
        return False
    t, z, ratios = t[whole], z[whole], []
    for rows in np.arange(count * _WINDOW).reshape(count, -1):
        s, own = t[rows] - t[rows].mean(), z[rows] - z[rows[0]]
        powers = np.vander(s / (s[-1] or 1.0), 3)
        off = own - powers @ np.linalg.lstsq(powers, own)[0]
        rough = np.mean(chord_residuals(s, own) ** 2)
        ratios.append(np.sum(off**2) / (off.size - 3 * z.shape[1]) / rough if rough else np.inf)
    return bool(np.quantile(ratios, 0.25, method="lower") < 1.02)


def spread(values: Array, share: float = 0.75) -> float:
    """The standard deviation of centred Gaussian values, judged by the smallest `share`."""
    values = np.abs(values[~np.isnan(values)])
    expected = NormalDist().inv_cdf((1 + share) / 2)
    return quantile(values, share) / expected if len(values) else 0.0


def initial_outliers(model: LinearModel, t: Array, z: Array) -> Array:
    """Which of the first samples are wild. A filter that began on one can only tell afterwards."""
    outlying, rows = (
        np.zeros(len(t), dtype=bool),
        np.flatnonzero(~np.isnan(z[:1000]).any(axis=1))[:_START],
    )
    if model.sensor.faults.gate < np.inf and len(rows) > 4:
        model, z = with_matrices(model, R=model.at().R), z[rows]
        tape = Filter(model).through(inputs_for(model, t[rows], z), model.motion.prior())
        if (tape.status[:, VERDICT] == RESTARTED).any():
            # The distance from the line that the median slope and intercept give.
            s, (i, j) = t[rows, None] - t[rows[0]], np.triu_indices(len(rows), 1)
            slopes = (z[j] - z[i]) / np.where(s[j] > s[i], s[j] - s[i], np.inf)
            off = z - s * np.median(slopes, axis=0)
            distance = np.linalg.norm(off - np.median(off, axis=0), axis=1)
            outlying[rows] = distance > 6 * max(np.median(distance), np.sqrt(model.R.trace()))
    return outlying


def noise_floor(channel: Array) -> float:
    """The least noise worth assuming: that of rounding to the values' own grid, and never zero."""
    values = channel[~np.isnan(channel)]
    if len(values) < 2 or not (extent := np.ptp(values)):
        return 1e-6 * float(np.abs(values).max(initial=0.0) or 1.0)
    steps = np.abs(np.diff(values))
    # Repeats show a grid, as do changes that are all multiples of the least. That is then its
    # step, unless the only changes are rare jumps.
    multiples = steps / (least := steps[steps > 0].min())
    whole = multiples.max() < 1e6 and abs(multiples - multiples.round()).max() <= 1e-3
    on_grid = np.mean(steps == 0) > 0.1 or (whole and multiples.max() > 2.5)
    quantum = min(least, extent / 4) if on_grid else 0.0
    return float(max(quantum / np.sqrt(12), 1e-7 * extent, 1e-13 * np.abs(values).max()))


def _channels(parts: list[tuple[Array, Array]]) -> list[list[tuple[Array, Array]]]:
    """For each axis and stretch, the times and values that are not missing."""
    return [
        [(t[seen], z[seen, axis]) for t, z in parts for seen in [~np.isnan(z[:, axis])]]
        for axis in range(parts[0][1].shape[1])
    ]


def roughness(parts: list[tuple[Array, Array]]) -> Array:
    """For each axis, a first estimate of the measurement noise."""
    noise = [
        spread(np.concatenate([chord_residuals(t, y[:, None]) for t, y in channel]))
        for channel in _channels(parts)
    ]
    return np.maximum(noise, least_noise(parts, smooth=False))


def repeats_are_stale(t: Array, z: Array) -> bool:
    """Whether repeated positions are a feed that lags, rather than a target that stops.

    A lagging feed makes up the lost ground within a few fixes; a target that stopped does not.
    Without such evidence they are stops, or a target that parks would coast on for ever.
    """
    if (broken := any_in_row(np.isnan(z))).any():
        t, z = t[~broken], z[~broken]
    fresh = np.flatnonzero(np.r_[True, any_in_row(z[1:] != z[:-1])])
    held = np.flatnonzero(np.diff(fresh) > 1)
    held = held[(held >= 6) & (held + 2 < len(fresh))]
    early, before, after = fresh[held - 6], fresh[held - 2], fresh[held + 2]
    speed = np.linalg.norm(z[before] - z[early], axis=1) / np.maximum(t[before] - t[early], 1e-9)
    lost = speed * (t[after] - t[before]) - np.linalg.norm(z[after] - z[before], axis=1)
    at_stake = speed * (t[fresh[held + 1] - 1] - t[fresh[held]])
    return bool(len(held) and np.mean(lost < at_stake / 2) >= 0.5)


def jitter_of(parts: list[tuple[Array, Array]], excess: float = 1.25) -> float:
    """A first estimate of the time stamps' error; zero unless the track is rougher along than
    across by the factor `excess`."""
    found = []
    for t, z in parts:
        if z.shape[1] < 2 or len(t) < 20:
            return 0.0
        # The heading comes from samples other than those whose error is being measured.
        chord, off = z[6:] - z[:-6], chord_residuals(t, z)[2:-2]
        length = np.linalg.norm(chord, axis=1) + 1e-300
        along = (off * chord).sum(axis=1) / length
        across = np.sqrt(np.maximum((off**2).sum(axis=1) - along**2, 0) / (z.shape[1] - 1))
        found.append([length, along, across, along * (t[6:] - t[:-6]) / length])
    length, along, across, late = np.concatenate(found, axis=1)
    moving = length > 10 * spread(across)  # A target that stands still says nothing of the time.
    # Stamps can be poor in spells, which only the tails show.
    rougher = any(
        spread(along[moving], s) > excess * spread(across[moving], s) for s in (0.75, 0.9)
    )
    return spread(late[moving]) if rougher else 0.0


def _sixth_differences(t: Array, y: Array) -> Array:
    """Sixth divided differences, scaled to the noise. Any smooth curve cancels out of them."""
    if len(t) < 20:
        return np.empty(0)
    times, values = (np.lib.stride_tricks.sliding_window_view(a, 7) for a in (t, y))
    distinct = (np.diff(times) > 0).all(axis=1)
    times = (times - times[:, :1])[distinct]
    times = times / times[:, -1:]
    weights = 1 / (times[:, :, None] - times[:, None, :] + np.eye(7)).prod(axis=2)
    terms = weights * (values - values[:, :1])[distinct]
    return terms.sum(axis=1) / np.linalg.norm(weights, axis=1)


def least_noise(parts: list[tuple[Array, Array]], smooth: bool) -> Array:
    """For each axis, the least noise that a fit may find.

    A `smooth` model that cannot keep up with the signal would call all of the noise motion.
    """
    floors = []
    for channel in _channels(parts):
        floor = noise_floor(np.concatenate([y for _, y in channel]))
        if smooth:
            floor = max(
                floor,
                0.6 * spread(np.concatenate([_sixth_differences(t, y) for t, y in channel]), 0.5),
            )
        floors.append(floor)
    return np.array(floors)


def noise_of(t: Array, z: Array) -> Array:
    """Each channel's noise, judged on a bounded part of the record with no model."""
    parts = stretches(Samples(z, t, t))
    return roughness(parts) if parts else np.ones(z.shape[1])


def polar_noise(t: Array, polar: Array) -> tuple[float, float]:
    """The noise of the range and of the bearing, from how rough each is."""
    seen = ~np.isnan(polar).any(axis=1)
    unwound = np.c_[polar[seen, 0], np.unwrap(polar[seen, 1], period=360)]
    distance, bearing = noise_of(seconds_since(t, t[:1])[seen], unwound)
    return float(distance), min(float(bearing), 30.0)
