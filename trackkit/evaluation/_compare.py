"""Every contender on the same noise, run after run."""

import time
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from trackkit._base.errors import TrackkitError
from trackkit._base.types import Array
from trackkit._parallel.processes import Progress, ordered_map
from trackkit.evaluation import _scores
from trackkit.evaluation._contenders import Entrant, bound_of, entrant_for
from trackkit.evaluation._scenario import Scenario
from trackkit.evaluation._scores import Ledger, Measure, Tally
from trackkit.evaluation._simulation import Realisation, World

if TYPE_CHECKING:
    import polars as pl
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Score:
    """How one contender did.

    Attributes
    ----------
    name : str
    measures : dict of str to Measure
        By the names that the manual explains: rmse, bias, spread, peak, nees, and so on.
    curves : dict of str to (N,)
        `rmse`, `bias`, `spread` and `peak` at each sample, and for a detector the share of runs
        with `alarms` there.
    threshold : float or None
    changes : tuple of dict
        For a detector: `delay`, `missed` and `onset_error` at each of the true changes.
    """

    name: str
    measures: dict[str, Measure]
    curves: dict[str, Array] = field(default_factory=dict, repr=False)
    threshold: float | None = None
    changes: tuple[dict[str, Measure], ...] = field(default=(), repr=False)


def scores_frame(scores: Sequence[Score]) -> "pl.DataFrame":
    import polars as pl

    rows = [{"name": score.name} | _scores.flattened(score.measures) for score in scores]
    return pl.DataFrame(rows).fill_nan(None)


@dataclass(frozen=True)
class Comparison:
    """The outcome of `compare`: a `Score` per contender, and the first run as an example."""

    scenario: Scenario = field(repr=False)
    scores: tuple[Score, ...]
    example: Realisation = field(repr=False)

    def to_frame(self) -> "pl.DataFrame":
        """A row per contender, with each measure and its standard error."""
        return scores_frame(self.scores)

    def plot(self) -> "Figure":
        from trackkit._plots.comparisons import plot_comparison

        return plot_comparison(self)


def batches(runs: int, samples: int) -> list[range]:
    """The runs, in pieces that are worth sending to a worker."""
    size = int(np.clip(4000 // samples, 1, 10))
    return [range(first, min(first + size, runs)) for first in range(0, runs, size)]


def compare_tracking(
    scenario: Scenario, executor: Executor | None = None, progress: Progress | None = None
) -> Comparison:
    world = World.of(scenario)
    if scenario.scoring.skip >= len(world.t):
        raise TrackkitError(f"scoring.skip leaves none of the {len(world.t)} samples to score")
    prepare = partial(entrant_for, scenario=scenario, world=world)
    running = [contender for contender in scenario.contenders if contender.method != "bound"]
    if not running:
        raise TrackkitError("contenders: there must be one beside the bound")
    entrants = list(ordered_map(prepare, running, executor))

    ledgers, done = [Ledger() for _ in entrants], 0
    work = partial(_run_batch, scenario, world, entrants)
    for batch in ordered_map(work, batches(scenario.runs, len(world.t)), executor):
        for tallies in batch:
            for ledger, tally in zip(ledgers, tallies, strict=True):
                ledger.add(done, tally)
            done += 1
        if progress:
            progress(len(batch))
    skip, example = scenario.scoring.skip, world.realise(scenario.seed, 0)
    scores = [_score(*pair, skip) for pair in zip(entrants, ledgers, strict=True)]
    for bound in (contender for contender in scenario.contenders if contender not in running):
        curve = bound_of(bound, world, example)
        measures = dict.fromkeys(scores[0].measures, Measure(np.nan, np.nan))
        measures["rmse"] = Measure(float(np.sqrt(np.mean(curve[skip:] ** 2))), 0.0)
        scores.append(Score(bound.name, measures, {"rmse": curve}))
    return Comparison(scenario, tuple(scores), example)


_warm: set[str] = set()


def _run_batch(
    scenario: Scenario, world: World, entrants: list[Entrant], runs: range
) -> list[list[Tally]]:
    estimators, tallies = [entrant.estimator() for entrant in entrants], []
    for number in runs:
        run, row = world.realise(scenario.seed, number), []
        for entrant, estimate in zip(entrants, estimators, strict=True):
            try:
                if (
                    key := repr(replace(entrant, world=None))
                ) not in _warm:  # Compilation must not be timed.
                    estimate(run)
                    _warm.add(key)
                began = time.perf_counter()
                result = estimate(run)
            except TrackkitError as error:
                raise type(error)(
                    f"contender {entrant.spec.name!r}, run {number}: {error}"
                ) from None
            row.append(
                _scores.tally_run(run, result, time.perf_counter() - began, scenario.scoring)
            )
        tallies.append(row)
    return tallies


def _score(entrant: Entrant, ledger: Ledger, skip: int) -> Score:
    measures = ledger.measures(
        partial(_scores.tracking_measures, skip=skip, detects=entrant.detects)
    )
    if (mtfa := measures["mtfa"].value) > 0:  # False alarms can be too few for the jackknife.
        measures["mtfa"] = Measure(mtfa, mtfa / float(ledger.total()["false"]) ** 0.5)
    sums = _scores.error_curves(total := ledger.total())
    curves = {
        "rmse": np.sqrt(sums["mse"]),
        "bias": np.sqrt(np.maximum(sums["mse"] - sums["variance"], 0.0)),
        "spread": np.sqrt(sums["variance"]),
        "peak": sums["peak"],
    }
    if not entrant.detects:
        return Score(entrant.spec.name, measures, curves)
    curves["alarms"] = total["alarms"] / total["runs"]
    changes = tuple(
        ledger.measures(partial(_scores.change_measures, which=i))
        for i in range(len(total["changes"]))
    )
    return Score(entrant.spec.name, measures, curves, entrant.options.get("threshold"), changes)
