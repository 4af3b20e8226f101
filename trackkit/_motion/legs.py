"""A path divided into stops, straight legs, turns and gaps.

The heading is that of a chord a few position errors long, so what is smaller than the estimate's
own uncertainty bends nothing. The path is reckoned from the velocity, which a jump of the sensor
does not disturb.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from trackkit._base.samples import typical_step
from trackkit._base.types import Array
from trackkit._motion.rest import runs

KINDS = "straight", "stop", "turn", "gap"
STRAIGHT, STOP, TURN, GAP = range(4)

# The thresholds at a detail of 1. Times are in beats. For a track in metres and seconds, a beat is
# a second, or a tenth of the usual step if that is longer; for any other it is the usual step.
_LEAST_TURN, _SLOWEST_TURN = 20.0, 0.3  # In degrees, and degrees a beat.
_SHORTEST_STOP, _SHORTEST_GAP = 8.0, 30.0
_CLEAR = 2.0, 5.0  # In standard errors of the velocity and of the position.
_PIECE = 100_000
_CREEPING = 0.5  # In m/s.
# The largest place: in the position's errors, and in metres, within which a ship swings at anchor.
_PLACE, _ANCHORAGE = 40.0, 500.0
_LONGEST_RECKONED = 20.0  # Over a longer step, the fixes say more than the velocities.


class Path(NamedTuple):
    """Estimates at increasing times, as east + i·north, with their standard errors on one axis."""

    t: Array
    position: Array
    velocity: Array
    position_std: Array
    velocity_std: Array
    metres: bool


class Legs(NamedTuple):
    """A row per leg. Each begins at the sample at which the one before ends."""

    first: Array
    last: Array
    kind: Array
    distance: Array
    course_change: Array  # In degrees to the right.
    turn_rate: Array  # Of a turn's middle part, without its easing in and out.
    radius: Array


def divided(path_at: Callable[[slice], Path], count: int, detail: float = 1.0) -> Legs:
    """The legs of `count` samples. A larger `detail` finds smaller turns and briefer stops.

    A long path is divided in pieces, which bounds the memory. Each piece begins with the last leg
    of the piece before, or continues that leg if it is very long.
    """
    parts: list[Legs] = []
    start, end = 0, 0
    while end < count or not parts:
        end = start + _PIECE
        legs = _divided(path_at(slice(start, end)), detail)
        legs = legs._replace(first=legs.first + start, last=legs.last + start)
        redone = end < count and legs.first[-1] > start + _PIECE // 2
        start = int(legs.first[-1]) if redone else end - 1
        parts.append(Legs._make(a[: len(a) - redone] for a in legs))
    legs = Legs._make(np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    if len(parts) == 1:
        return legs
    new = np.flatnonzero((np.diff(legs.kind, prepend=-1) != 0) | (legs.kind == TURN))
    return Legs._make(a[new] for a in legs)._replace(
        last=np.r_[legs.first[new[1:]], legs.last[-1]],
        distance=np.add.reduceat(legs.distance, new),
        course_change=np.add.reduceat(legs.course_change, new),
    )


def _divided(path: Path, detail: float) -> Legs:
    t, dt = path.t, np.diff(path.t)
    if not len(dt):
        return Legs(*np.zeros((3, 0), dtype=int), *np.zeros((4, 0)))
    h, error = typical_step(t), float(np.median(path.position_std))
    beat = max(1.0, h / 10) if path.metres else h
    gap = dt > np.maximum(8 * _local_step(dt), _SHORTEST_GAP * beat)
    steps = _steps(path, gap | (dt > _LONGEST_RECKONED * (1.0 if path.metres else h)))
    stop = _stopped(path, steps, gap, error / detail, max(_SHORTEST_STOP * beat / detail, 2 * h))
    kind = np.select([stop, gap], [STOP, GAP], STRAIGHT)
    steps = np.where(stop, 0.0, steps)
    bends = _bends(steps, kind == STRAIGHT, 2 * error / detail)

    begins = np.r_[True, kind[1:] != kind[:-1]]
    turns = _turns(t, bends, kind == STRAIGHT, beat, detail)
    travelled, turned = (np.r_[0, np.cumsum(values)] for values in (abs(steps), bends))
    for a, b in turns:
        if _stands_clear(path, a, b, turned[b] - turned[a], travelled[b] - travelled[a], detail):
            kind[a:b], begins[a], begins[b : b + 1] = TURN, True, True
    first = np.flatnonzero(begins)
    last = np.r_[first[1:], len(dt)]
    # A very short straight after a turn is part of the turn.
    hitch = (kind[first] == STRAIGHT) & (np.roll(kind[first], 1) == TURN) & (first > 0)
    hitch &= (travelled[last] - travelled[first] < 3 * error) | (t[last] - t[first] < 2.5 * beat)
    first = first[~hitch]
    last = np.r_[first[1:], len(dt)]
    angle, (rate, radius) = turned[last] - turned[first], np.full((2, len(first)), np.nan)
    for i in np.flatnonzero(kind[first] == TURN).tolist():
        rows = slice(first[i], last[i] + 1)
        done = np.maximum.accumulate((turned[rows] - turned[first[i]]) / angle[i])
        start, end = np.interp([0.15, 0.85], done, t[rows])
        near, far = np.interp([0.15, 0.85], done, travelled[rows])
        rate[i], radius[i] = (
            0.7 * angle[i] / (end - start),
            (far - near) / math.radians(0.7 * abs(angle[i])),
        )
    return Legs(first, last, kind[first], travelled[last] - travelled[first], angle, rate, radius)


def _stands_clear(path: Path, a: int, b: int, angle: float, length: float, detail: float) -> bool:
    """Whether a turn changes the velocity and the position by more than their errors."""
    rows = slice(a, b + 1)
    swing = 2 * math.sin(math.radians(min(abs(angle), 180)) / 2) * math.sqrt(detail)
    fast = swing * length / (path.t[b] - path.t[a]) > _CLEAR[0] * path.velocity_std[rows].mean()
    return bool(fast and swing * length > _CLEAR[1] * path.position_std[rows].mean())


def _local_step(dt: Array) -> Array:
    from scipy.ndimage import median_filter

    return np.maximum(median_filter(dt, 9, mode="mirror"), np.median(dt)) if np.ptp(dt) else dt


def _steps(path: Path, long: Array) -> Array:
    v, speed, dt = path.velocity, abs(path.velocity), np.diff(path.t)
    mean, sure = (v[1:] + v[:-1]) / 2, path.velocity_std[:-1] * dt < 100 * path.position_std[1:]
    arc = mean * ((speed[1:] + speed[:-1]) / (2 * abs(mean) + 1e-300) * dt)
    return np.where(long | ~sure, np.diff(path.position), arc)


def _stopped(path: Path, steps: Array, gap: Array, error: float, shortest: float) -> Array:
    """The steps in which the target stands, or gets nowhere between two such stretches.

    A slow step that ends at another place is marked as a `gap`.
    """
    t, dt = path.t, np.diff(path.t)
    speed = abs(steps) / dt
    brisk = float(np.quantile(speed, 0.9))
    wander = min(_CREEPING / 2.5, error / 2)  # What a sensor at rest can seem to do in a second.
    least = min(max(brisk / 4, wander), _CREEPING) if path.metres else brisk / 20
    speed_error = min(2 * float(np.median(path.velocity_std)), 2 * least)
    still = np.where(gap, abs(steps) < 10 * error, speed <= max(least, speed_error))
    slow = speed < (3 * _CREEPING if path.metres else np.inf)
    for a, b in runs(~still):
        extent = abs(np.cumsum(steps[a:b])).max()
        if extent < 4 * error or (extent < 8 * error and slow[a:b].all() and b - a < len(dt)):
            still[a:b] = True
    for a, b in runs(still):
        if _makes_headway(steps[a:b], t[b] - t[a], error, brisk):
            still[a:b] = speed[a:b] < brisk / 4
    size = max(_PLACE * error, _ANCHORAGE * path.metres)
    gap |= (away := still & (abs(steps) > size / 2))  # It moved, at some time between two fixes.
    _keep_to_places(still := still & ~away, t, steps, size)
    for a, b in runs(still):
        if t[b] - t[a] < shortest and b - a < len(dt):
            still[a:b] = False
    return still


def _makes_headway(steps: Array, duration: float, error: float, brisk: float) -> bool:
    """Whether slow steps are those of a slow target: at its usual pace, they lead far and fairly
    directly. A sensor that wanders, or a ship at anchor, goes over the same ground many times."""
    travelled, extent = abs(steps).sum(), abs(np.cumsum(steps)).max()
    return bool(extent > max(10 * error, travelled / 5) and travelled > brisk / 2 * duration)


def _keep_to_places(still: Array, t: Array, steps: Array, size: float) -> None:
    """A stop is a place. Steps that add up to more than its `size` are motion, however slow."""
    points, left = np.r_[0, np.cumsum(steps)], runs(still)
    while left:
        a, b = left.pop()
        own, times = points[a : b + 1], t[a : b + 1]
        if (extent := math.hypot(np.ptp(own.real), np.ptp(own.imag))) <= size:
            continue
        if not (moving := abs(steps[a:b]) > size / 4).any():
            # In this time, the target covers a quarter of a place at its mean pace.
            half, middle = np.ptp(times) * size / extent / 8, (times[1:] + times[:-1]) / 2
            gone = abs(np.interp(middle + half, times, own) - np.interp(middle - half, times, own))
            moving = gone >= min(size / 10, gone.max())
        still[a:b] = ~moving
        left += [[a + i, a + j] for i, j in runs(~moving)]


def _bends(steps: Array, moving: Array, reach: float) -> Array:
    """The degrees turned to the right in each step, by chords that extend `reach` either way."""
    s, points = (np.r_[0, np.cumsum(values)] for values in (abs(steps) * moving, steps * moving))
    reach = reach + 1e-6 * s[-1] / len(s)
    ends = np.r_[0, np.flatnonzero(~moving), len(steps)]
    part = np.searchsorted(ends[1:-1], np.arange(len(steps)))
    low, high = s[ends[part]], s[ends[part + 1]]  # No chord crosses a stop or a gap.

    def chord(at: Array) -> Array:
        ahead, behind = np.minimum(at + reach, high), np.maximum(at - reach, low)
        return np.interp(ahead, s, points) - np.interp(behind, s, points)

    return -np.degrees(np.angle(chord(s[1:]) * chord(s[:-1]).conj())) * moving


def _turns(t: Array, bends: Array, moving: Array, beat: float, detail: float) -> list[list[int]]:
    """The first step of each turn, and the one after its last."""
    turned, middle = np.r_[0, np.cumsum(bends)], (t[1:] + t[:-1]) / 2
    half, broken = np.maximum(2 * beat, np.diff(t) / 2), np.r_[0, np.cumsum(~moving)]
    rate = (np.interp(middle + half, t, turned) - np.interp(middle - half, t, turned)) / (2 * half)
    slowest, found = _SLOWEST_TURN / beat / math.sqrt(detail), []
    for side in (1, -1):
        joined: list[list[int]] = []
        bending = (side * rate > slowest) & moving
        starts, ends = (
            np.flatnonzero(np.diff(bending, prepend=False, append=False)).reshape(-1, 2).T
        )
        # A turn that eases for a moment is still one turn.
        last = np.roll(ends, 1)
        pause, against = (t[starts] - t[last]) * detail, side * (turned[last] - turned[starts])
        near = (last < starts) & (broken[starts] == broken[last]) & (against < 3)
        near &= pause < np.maximum(3 * beat, 0.3 * (t[ends] - t[starts]))
        # Most runs are noise, and would turn too little even if joined to all their neighbours.
        group, gained = np.cumsum(~near) - 1, np.r_[0, np.cumsum(np.maximum(side * bends, 0))]
        most = np.bincount(group, gained[ends] - gained[np.where(near, last, starts)])
        for i in np.flatnonzero(most[group] >= _LEAST_TURN / detail).tolist():
            if near[i] and pause[i] < max(3 * beat, 0.3 * (t[joined[-1][1]] - t[joined[-1][0]])):
                joined[-1][1] = int(ends[i])
            else:
                joined.append([int(starts[i]), int(ends[i])])
        for a, b in joined:
            if side * (turned[b] - turned[a]) >= _LEAST_TURN / detail:
                turning = side * rate[a:b]
                sharp = np.flatnonzero(
                    turning > 0.25 * np.average(turning, weights=abs(bends[a:b]))
                )
                found.append([a + int(sharp[0]), a + int(sharp[-1]) + 1])
    return sorted(found)
