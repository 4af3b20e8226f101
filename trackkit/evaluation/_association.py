"""Several targets in clutter, and associators compared on them."""

import time
import warnings
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import polars as pl

from trackkit._association.contract import Associator
from trackkit._base.errors import Notice
from trackkit._base.types import Array
from trackkit._parallel.processes import Progress, ordered_map
from trackkit._plugins.registry import chosen
from trackkit._recordings.feed import Feed
from trackkit._recordings.read import read
from trackkit.evaluation._compare import Score, batches, scores_frame
from trackkit.evaluation._identity import matching_measures, tally_matches
from trackkit.evaluation._legs import follow_legs
from trackkit.evaluation._scenario import AssociatingContender, AssociationScenario
from trackkit.evaluation._scores import Ledger, Tally
from trackkit.evaluation._simulation import World

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MARGIN = 0.1  # Clutter falls evenly over the targets' extent, and this share more on each side.


class SceneRun(NamedTuple):
    """Positions are from the radar, if the sensor is one."""

    detections: pl.DataFrame
    points: Array  # Their positions.
    t: Array  # Of the scans.
    truth: Array  # (scans, targets, axes), with NaN where a target is absent.


def simulate_scene(scenario: AssociationScenario, run: int = 0) -> SceneRun:
    sensor, count, dt = scenario.sensor, len(scenario.targets), scenario.dt
    targets = [target.model_copy(update={"dt": dt}) for target in scenario.targets]
    seen = [
        World(target, sensor).realise(scenario.seed, run * count + k)
        for k, target in enumerate(targets)
    ]
    origin, axes = seen[0].plots.origin if seen[0].plots else 0.0, targets[0].axes
    starts = [dt * round(target.start / dt) for target in targets]
    t = dt * np.arange(max(round(s / dt) + len(own.t) for s, own in zip(starts, seen, strict=True)))
    truth = np.full((len(t), count, axes), np.nan)
    for k, (target, start, own) in enumerate(zip(targets, starts, seen, strict=True)):
        steps = np.arange(len(own.t))
        truth[round(start / dt) + steps, k] = follow_legs(target, dt * steps)[0] - origin

    rng = np.random.default_rng([scenario.seed, run, 2])
    low, high = np.nanmin(truth, axis=(0, 1)), np.nanmax(truth, axis=(0, 1))
    margin, when = _MARGIN * (high - low).max(), t.repeat(rng.poisson(sensor.clutter, len(t)))
    when += sensor.uneven * dt * rng.uniform(-0.5, 0.5, len(when))
    clutter = rng.uniform(low - margin, high + margin, (len(when), axes))
    when = np.concatenate([when, *(s + own.t for s, own in zip(starts, seen, strict=True))])
    points = np.concatenate([clutter, *(own.z - origin for own in seen)])
    columns = dict(zip("xyz", points.T, strict=False))
    if sensor.range_sigma:
        polar = np.c_[np.hypot(*clutter.T), np.degrees(np.arctan2(*clutter.T))]
        polar = np.concatenate([polar, *(own.plots.values for own in seen if own.plots)])
        columns = {"range": polar[:, 0], "bearing": polar[:, 1] % 360}
    order = np.lexsort([rng.random(len(when)), when.round(9)])
    order = order[~np.isnan(points[order, 0])]
    return SceneRun(pl.DataFrame({"time": when.round(9)} | columns)[order], points[order], t, truth)


@dataclass(frozen=True)
class AssociationComparison:
    """A `Score` per contender. For the plot it keeps the first run, with each one's tracks."""

    scenario: AssociationScenario = field(repr=False)
    scores: tuple[Score, ...]
    first_run: SceneRun = field(repr=False)
    first_tracks: tuple[Array, ...] = field(repr=False)

    def to_frame(self) -> pl.DataFrame:
        return scores_frame(self.scores)

    def plot(self) -> "Figure":
        from trackkit._plots.scenes import plot_association_comparison

        return plot_association_comparison(self)


def _estimates(contender: AssociatingContender, detections: pl.DataFrame) -> pl.DataFrame:
    associator = chosen("associator", Associator, contender.associator, contender.options)
    with warnings.catch_warnings(action="ignore", category=Notice):
        if contender.follow:
            feed = Feed(associate=associator)
            tables = [table for table in (feed.push(detections), feed.flush()) if len(table)]
            return pl.concat(tables, how="vertical_relaxed") if tables else pl.DataFrame()
        recording = read(detections).associate(method=associator)
        return recording.smooth().to_frame() if recording.tracks else pl.DataFrame()


def _at_scans(estimates: pl.DataFrame, run: SceneRun) -> Array:
    """Each track by straight lines between its rows, laid out as the truth is."""
    tracks, axes = estimates.partition_by("id") if len(estimates) else [], run.truth.shape[2]
    names = ("east", "north") if "east" in estimates else "xyz"[:axes]
    found = np.empty((len(run.t), len(tracks), axes))
    for k, track in enumerate(tracks):
        for a, name in enumerate(names):
            found[:, k, a] = np.interp(run.t.round(9), track["time"], track[name], np.nan, np.nan)
    return found


def _run_batch(
    scenario: AssociationScenario, runs: range
) -> list[list[tuple[Tally, Array | None]]]:
    """For each run and contender, the tally; and in the first run, the tracks."""
    found = []
    for number in runs:
        run, row = simulate_scene(scenario, number), []
        for contender in scenario.contenders:
            if (key := repr(contender)) not in _warm:  # Compilation must not be timed.
                _estimates(contender, run.detections)
                _warm.add(key)
            began = time.perf_counter()
            estimates = _estimates(contender, run.detections)
            spent = {"seconds": time.perf_counter() - began, "detections": len(run.detections)}
            tracks = _at_scans(estimates, run)
            tally = tally_matches(run.truth, tracks, scenario.scoring.radius) | spent
            row.append((tally, None if number else tracks))
        found.append(row)
    return found


_warm: set[str] = set()


def _measures(tally: Tally) -> dict[str, float]:
    return matching_measures(tally) | {"microseconds": 1e6 * tally["seconds"] / tally["detections"]}


def compare_association(
    scenario: AssociationScenario, executor: Executor | None, progress: Progress | None
) -> AssociationComparison:
    first, ledgers = simulate_scene(scenario), [Ledger() for _ in scenario.contenders]
    pieces, tracks, done = batches(scenario.runs, len(first.detections) + 1), [], 0
    for batch in ordered_map(partial(_run_batch, scenario), pieces, executor):
        for row in batch:
            for ledger, (tally, _) in zip(ledgers, row, strict=True):
                ledger.add(done, tally)
            tracks += [own for _, own in row if own is not None]
            done += 1
        if progress:
            progress(len(batch))
    named = zip(scenario.contenders, ledgers, strict=True)
    scores = tuple(Score(contender.name, ledger.measures(_measures)) for contender, ledger in named)
    return AssociationComparison(scenario, scores, first, tuple(tracks))
