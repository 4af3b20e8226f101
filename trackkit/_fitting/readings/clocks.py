"""Receivers' clocks from the source's own motion, where there are no beacons.

A clock's error looks like another place until the source has moved enough to change the geometry.
So the problem is far from linear, and is solved from several starts. What stays open widens the
error of every place.
"""

from dataclasses import replace

import numpy as np

from trackkit._fitting.constants import (
    CLOCK_CONTENDER,
    CLOCK_GAIN,
    CLOCK_MOTION,
    CLOCK_PROMISE,
    CLOCK_RIVAL,
    CLOCK_SLIGHT,
    CLOCK_UNSURE,
)
from trackkit._fitting.readings.clock_problem import ClockProblem, Solution
from trackkit._sensors.clocks import Clocks
from trackkit._sensors.geometry import POSITION
from trackkit._sensors.readings import Readings


def with_clocks(readings: Readings) -> Readings:
    """With its clocks set, if that makes its arrivals agree far better."""
    raw = readings.by_clocks(None)
    if (problem := ClockProblem.of(raw)) is None:
        return raw
    plain = problem.start()
    if problem.solved(plain, rounds=1).scatter > CLOCK_PROMISE * plain.variance:
        return raw
    starts = [plain, *map(problem.start, problem.places())]
    rough = sorted(map(problem.solved, starts), key=lambda each: each.cost)
    if rough[0].scatter > plain.variance / CLOCK_GAIN**2:
        return raw
    # Errors that wander come in only now. In the search they would explain any wrong start.
    fine, contenders = problem.with_wander(), map(problem.restart, _contenders(rough))
    found = sorted(map(fine.solved, contenders), key=lambda each: each.cost)
    # What a slight motion seems to say of the place is drowned by the errors of real paths. The
    # place is then that which needs the least errors of the clocks.
    if not (moves := _extent(found[0]) > CLOCK_MOTION * problem.size):
        still = (problem.solved(start, still=True) for start in starts[:2])
        found = [fine.solved(min(still, key=_magnitude), still=True)]
    clocks = _clocks(problem, found)
    if moves and clocks.sure:
        return raw.by_clocks(clocks)
    # Slight offsets may be those of the paths, but a steady drift is a clock's.
    drifts = np.mean(found[0].errors[1] ** 2) > CLOCK_GAIN**2 * found[0].scatter
    if not drifts and _magnitude(found[0]) < CLOCK_SLIGHT * problem.size:
        return raw
    return raw.by_clocks(replace(clocks, sure=False))


def _contenders(ranked: list[Solution]) -> list[Solution]:
    """The best solution, and those that fit about as well and are not the same."""
    kept, variance = ranked[:1], ranked[0].variance
    for each in ranked[1:]:
        apart = min(np.mean((each.errors - other.errors) ** 2) for other in kept)
        if each.variance < CLOCK_CONTENDER * variance and apart > variance:
            kept.append(each)
    return kept


def _extent(solution: Solution) -> float:
    """How far the source goes, in plan."""
    ends = np.quantile(solution.motions[:, POSITION][:, :2], [0.05, 0.95], axis=0)
    return float(np.linalg.norm(ends[1] - ends[0]))


def _magnitude(solution: Solution) -> float:
    """Of a clock's offset and drift together, in metres."""
    return float(np.sqrt((solution.errors[:2] ** 2).sum(axis=0).mean()))


def _clocks(problem: ClockProblem, ranked: list[Solution]) -> Clocks:
    """From the best solution. Others that are nearly as good add to its doubts."""
    best, arrivals = ranked[0], problem.arrivals
    rivals = [each for each in ranked if each.cost < best.cost + CLOCK_RIVAL]
    changes = np.array([(each.errors - best.errors)[:2].ravel() for each in rivals])
    sizes, ways = np.linalg.eigh(best.covariance + changes.T @ changes / len(rivals))
    doubts = (ways * np.sqrt(np.abs(sizes))).T.reshape(len(sizes), 2, -1)
    doubts -= doubts.mean(axis=2, keepdims=True)  # An error that all share moves nothing.
    spread = np.sqrt((doubts**2).sum(axis=(0, 1)).mean())
    elsewhere = max(np.median(np.abs(each.motions - best.motions)[:, POSITION]) for each in rivals)
    unit = arrivals.space.slowness * np.array([[1.0], [1 / problem.half]])
    offset, drift = (best.errors - best.errors.mean(axis=1, keepdims=True))[:2] * unit
    return Clocks(
        tuple(arrivals.channels[c].sensor for c in problem.channels),
        problem.epoch,
        offset,
        drift,
        doubts=doubts * unit,
        source="the source's own motion",
        sure=bool(max(spread, elsewhere) < CLOCK_UNSURE * np.sqrt(best.scatter)),
    )
