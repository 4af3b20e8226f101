"""A global search for a target's position from readings alone, with no initial estimate.

Each group of readings is fitted with a source that stands still or goes straight. The
Levenberg-Marquardt method runs from a cloud of starts around the sensors, at every scale. The best
result is then refined, along with its mirror image and the best result that ended elsewhere, so
that a second solution is found if there is one.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from trackkit._base.types import Array
from trackkit._sensors.geometry import BEARING, ELEVATION, POSITION, RANGE, RESIDUAL, VELOCITY
from trackkit._sensors.readings import Readings, groups_of
from trackkit._sensors.robust import (
    robust_threshold,
)
from trackkit._sensors.weighing import sums_of, weighed

_STARTS = 16, 256  # The fewest and the most starts for a group.
_BUDGET = 30_000  # Within those limits, starts times readings is kept to this.
_MOST_SEARCHED = 96  # The readings of a group that the search uses. The refinement uses all.
_BATCH = 20_000
_VAGUE = 30.0  # The standard deviation of the vague prior, in sizes of the scene.
APART = 25.0  # The squared distance, in standard errors, from which two solutions differ.


class Solutions(NamedTuple):
    """For each group, the best motion and then the best other one; `cost` is −2 log L."""

    motion: Array  # (G, 2, 6)
    covariance: Array  # (G, 2, 6, 6)
    cost: Array  # (G, 2), infinite where there is no other.


class Groups:
    """Readings in groups, each with a source of its own.

    With `lag` the sources move, and `lag` is each reading's time from its group's reference time.
    """

    def __init__(
        self, readings: Readings, first: Array, variance: Array, lag: Array | None = None
    ) -> None:
        self.readings, self.first, self.variance, self.lag = readings, first, variance, lag
        self.at, self.count = groups_of(first), len(first) - 1
        axes = np.arange(readings.space.axes)
        self.free = 3 + axes if lag is None else np.r_[axes, 3 + axes]
        self.tie, self.threshold = ties_of(readings), robust_threshold(1)

    def rows_of(self, groups: Array, most: int | None = None) -> tuple[Array, Array]:
        """The readings of these groups, thinned to about `most` each, and where each begins."""
        sizes = np.diff(self.first)[groups]
        first = np.r_[0, np.cumsum(sizes)]
        at = groups_of(first)
        within = np.arange(first[-1]) - first[at]
        rows = self.first[groups][at] + within
        if most is None or sizes.max() <= most:
            return rows, first
        # Whole events are kept or dropped, by a golden-ratio sequence, which cannot alias with the
        # order in which the sensors report.
        event = self.readings.event[rows]
        luck = np.where(event >= 0, event, within) * 0.6180339887 % 1
        kept = (luck * sizes[at] < most) | (within == 0)
        return rows[kept], np.r_[0, np.cumsum(np.bincount(at[kept], minlength=len(groups)))]

    def only(self, groups: Array, most: int | None = None) -> "Groups":
        """These groups, which may repeat."""
        rows, first = self.rows_of(groups, most)
        lag = None if self.lag is None else self.lag[rows]
        part = Groups(self.readings[rows], first, self.variance[rows], lag)
        part.threshold = self.threshold
        return part

    def mean(self, values: Array) -> Array:
        sizes = np.diff(self.first).reshape(-1, *[1] * (values.ndim - 1))
        return np.add.reduceat(values, self.first[:-1]) / sizes

    def jacobians(self, motions: Array) -> Array:
        return self.readings.jacobians(motions, self.at, self.lag)

    def judge(self, motions: Array, convex: bool = False) -> tuple[Array, Array]:
        """Each group's normal equations (see `sums_of`), and its cost."""
        jacobians = self.jacobians(motions)
        weight, cost = weighed(
            jacobians, self.variance, self.tie, self.first, self.threshold, convex
        )
        return sums_of(jacobians, weight, self.first), np.add.reduceat(cost, self.first[:-1])

    def scene(self) -> tuple[Array, Array]:
        """The centre of each group's sensors, and the scene's size: their spread and the ranges."""
        readings = self.readings
        position = readings.sensor_position
        # A coordinate reading stands in for a sensor's position.
        if not readings.from_sensor.all():
            slope = readings.rays().slope[:, POSITION] * ~readings.from_sensor[:, None]
            known = np.where(readings.from_sensor[:, None], 1.0, slope)
            middle = self.mean(np.where(slope > 0, readings.value[:, None], position * known))
            middle /= np.maximum(self.mean(known), 1e-9)
            position = np.where(slope > 0, readings.value[:, None], middle[self.at])
            position = np.where(readings.from_sensor[:, None], readings.sensor_position, position)
        middle = self.mean(position)
        squares = ((position - middle[self.at]) ** 2).sum(axis=1)
        size = np.sqrt(self.mean(squares + (readings.code == RANGE) * readings.value**2))
        return middle, np.where(size > 1e-9 * (1 + np.abs(middle).max(axis=1)), size, 1000.0)

    def vague(self) -> Array:
        """(G, free): the precision of the vague prior."""
        precision = np.tile((_VAGUE * self.scene()[1][:, None]) ** -2.0, 6)
        if self.lag is not None:
            precision[:, VELOCITY] *= self.mean(self.lag**2)[:, None] + 1e-6
        return precision[:, self.free]

    def covariance(self, sums: Array, vague: Array) -> Array:
        """(G, 6, 6)"""
        covariance, free = np.zeros((self.count, 6, 6)), self.free
        J = sums[:, free[:, None], free] + vague[:, :, None] * np.eye(len(free))
        J += 1e-14 * J * np.eye(len(free))
        covariance[:, free[:, None], free] = np.linalg.inv(J)
        return covariance

    def refined(self, motions: Array, steps: int, convex: bool = False) -> tuple[Array, ...]:
        """The motions after at most `steps` Levenberg-Marquardt steps, with sums and costs."""
        found = motions.copy(), *self.judge(motions, convex)
        part, active, vague = self, np.arange(self.count), self.vague()
        damping, free = np.full(self.count, 1e-3), self.free
        for _ in range(steps):
            motion, sums, cost = (array[active] for array in found)
            J, b = sums[:, free[:, None], free], sums[:, free, RESIDUAL]
            # Velocity and position are each damped alike in all directions, so that the step does
            # not depend on the choice of axes.
            sizes = np.einsum("kii->ki", J).reshape(len(J), -1, self.readings.space.axes)
            sizes = sizes.mean(axis=2).repeat(sizes.shape[2], axis=1)
            held = damping[active, None] * sizes + vague[active]
            step = np.linalg.solve(J + held[:, :, None] * np.eye(len(free)), b[:, :, None])[:, :, 0]
            motion[:, free] += step
            trial = motion, *part.judge(motion, convex)
            better = trial[2] < cost
            for array, values in zip(found, trial, strict=True):
                array[active[better]] = values[better]
            going = ((step * b).sum(axis=1) > 1e-4) | (better & (damping[active] > 1e-9))
            damping[active] = np.clip(damping[active] * np.where(better, 0.1, 8.0), 1e-12, 1e6)
            if not going.any():
                break
            if going.mean() < 0.5:
                active = active[going]
                part = self.only(active)
        return found


def ties_of(readings: Readings) -> Array:
    """As `Readings.tie`, with the constants that a whole kind shares too."""
    floating = np.where(readings.floating, 2**40 + readings.family, -1)[readings.channel]
    return np.maximum(readings.tie, floating)


def by_ties(readings: Readings, group: Array) -> tuple[Array, Array]:
    """The order that sorts readings by group and then by tie, and where each group begins."""
    order = np.lexsort([ties_of(readings), group])
    return order, np.r_[0, np.cumsum(np.bincount(group))]


def search(groups: Groups) -> Solutions:
    """The best two solutions for each group. It works in batches, which bounds the memory."""
    edges = np.unique(np.searchsorted(groups.first, np.arange(0, groups.first[-1], _BATCH)))
    edges = np.unique(np.r_[edges, groups.count])
    found = [_search(groups.only(np.arange(a, b))) for a, b in pairwise(edges)]
    return Solutions._make(map(np.concatenate, zip(*found, strict=True)))


def _search(groups: Groups) -> Solutions:
    G, each = groups.count, np.arange(groups.count)
    few = groups.only(each, _MOST_SEARCHED)
    count = int(np.clip(_BUDGET // len(few.readings), *_STARTS))
    cloud = few.only(each.repeat(count))
    steps = 10 if groups.lag is None else 20
    motions, sums, cost = cloud.refined(_starts(cloud, count), steps, convex=True)
    middle, size = groups.scene()
    motions = motions.reshape(G, count, 6)
    cost = cost.reshape(G, count) + _oddness(motions, middle, size)
    best = motions[each, cost.argmin(axis=1)]
    J = sums.reshape(G, count, 7, 7)[each, cost.argmin(axis=1), :6, :6]
    away = np.linalg.norm((motions - best[:, None])[:, :, POSITION], axis=2) > 0.1 * size[:, None]
    away |= _distance(motions - best[:, None], J[:, None]) > 100 * (APART + cost)
    other = motions[each, np.where(away, cost, np.inf).argmin(axis=1)]
    best = few.refined(best, 20, convex=True)[0]
    return settled(groups, np.stack([best, mirrored(groups, best), other], axis=1))


def settled(groups: Groups, starts: Array) -> Solutions:
    """The best two solutions that these starts (G, K, 6) lead to."""
    (G, K, _), each = starts.shape, np.arange(groups.count)[:, None]
    finalists = groups.only(each.repeat(K))
    motions = finalists.refined(starts.reshape(-1, 6), 15, convex=True)[0]
    motions, sums, cost = finalists.refined(motions, 60)
    covariance = finalists.covariance(sums, finalists.vague()).reshape(G, K, 6, 6)
    motions, cost, J = motions.reshape(G, K, 6), cost.reshape(G, K), sums.reshape(G, K, 7, 7)
    best = (cost + _oddness(motions, *groups.scene())).argmin(axis=1)[:, None]
    change = motions - motions[each, best]
    apart = np.minimum(_distance(change, J[each, best, :6, :6]), _distance(change, J[..., :6, :6]))
    others = np.where(apart > APART, cost, np.inf)
    pair = np.hstack([best, others.argmin(axis=1)[:, None]])
    costs = np.c_[cost[each, best], others.min(axis=1)]
    return Solutions(motions[each, pair], covariance[each, pair], costs)


def _distance(change: Array, J: Array) -> Array:
    return (change[..., None, :] @ J @ change[..., None])[..., 0, 0]


def _oddness(motions: Array, middle: Array, size: Array) -> Array:
    """A small cost that breaks ties in favour of a source as far away as the scene is wide."""
    far = np.linalg.norm(motions[:, :, 3:5] - middle[:, None, :2], axis=2) / size[:, None]
    high = (motions[:, :, 5] - middle[:, None, 2]) / size[:, None]
    return 0.02 * (np.log(far + 1e-3) ** 2 + np.log1p(high**2) * motions[:, :, 5].any())


def _starts(cloud: Groups, count: int) -> Array:
    """Starting motions, each drawn about one of its group's readings to agree with it if it can."""
    rng, readings, G = np.random.default_rng(0), cloud.readings, cloud.count

    def shared(draws: Array) -> Array:  # So that a group's answer does not depend on the others.
        return draws[np.arange(G) % count]

    j = cloud.first[:-1] + (shared(rng.random(count)) * np.diff(cloud.first)).astype(int)
    (middle, size), code, value = cloud.scene(), readings.code[j], readings.value[j]
    radius = size * 10 ** shared(np.linspace(-1.2, 1.2, count))
    radius = np.where(code == RANGE, np.abs(value), radius)
    azimuth = np.where(code == BEARING, np.radians(value), shared(rng.uniform(0, 2 * np.pi, count)))
    rise = np.where(code == ELEVATION, np.radians(value), shared(rng.uniform(-1, 1, count) ** 3))
    rise *= readings.space.axes == 3
    way = np.c_[np.cos(rise) * np.sin(azimuth), np.cos(rise) * np.cos(azimuth), np.sin(rise)]
    motions = np.zeros((G, 6))
    motions[:, POSITION] = np.where(
        readings.from_sensor[j, None], readings.sensor_position[j], middle
    )
    motions[:, POSITION] += radius[:, None] * way
    if cloud.lag is not None and readings.has_doppler:
        speed = size / (2 * np.sqrt(cloud.mean(cloud.lag**2)) + 1e-9)
        speed = np.minimum(speed, 0.1 / (readings.space.slowness or 1e-6)) * np.ptp(
            cloud.lag
        ).astype(bool)
        motions[:, VELOCITY] = speed[:, None] * shared(rng.normal(0, 1, (count, 3)) * [1, 1, 0.1])
    motions[:, 2::3] *= readings.space.axes == 3
    return motions


def planes_of(groups: Groups) -> tuple[Array, Array, Array]:
    """The line or plane that each group's sensors lie nearest: a point, the normal, and how far
    they are from flat, as a share of their extent. The normal points up, north or east."""
    d, position = groups.readings.space.axes, groups.readings.sensor_position
    middle, normal = groups.mean(position), np.zeros((groups.count, 3))
    offsets = (position - middle[groups.at])[:, :d]
    spreads, axes = np.linalg.eigh(groups.mean(offsets[:, :, None] * offsets[:, None, :]))
    normal[:, :d] = axes[:, :, 0]
    normal *= np.where(normal @ [1e-4, 1e-2, 1.0] < 0, -1, 1)[:, None]
    return middle, normal, np.sqrt(np.abs(spreads[:, 0]) / (spreads[:, -1] + 1e-300))


def reflected(motions: Array, middle: Array, normal: Array) -> Array:
    both = np.stack([motions[:, VELOCITY], motions[:, POSITION] - middle], axis=1)
    normal = normal.reshape(-1, 1, 3)
    return motions - (2 * (both * normal).sum(axis=2, keepdims=True) * normal).reshape(-1, 6)


def mirrored(groups: Groups, motions: Array) -> Array:
    return reflected(motions, *planes_of(groups)[:2])


def straight(readings: Readings, variance: Array, time: float) -> Groups:
    """The readings as one group, for a target of constant velocity whose motion is at `time`."""
    order, first = by_ties(readings, np.zeros(len(readings), dtype=int))
    return Groups(readings[order], first, variance[order], readings.t[order] - time)
