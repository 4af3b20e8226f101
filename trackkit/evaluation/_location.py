"""Salvador and Moura's experiment: estimators of a source's position against the bound."""

import math
import time
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from trackkit._base.types import Array
from trackkit._parallel.processes import Progress, ordered_map
from trackkit.evaluation._compare import Score, batches, scores_frame
from trackkit.evaluation._scenario import LocationScenario
from trackkit.evaluation._scores import Ledger, Measure, Tally, ratio
from trackkit.passive import Fix, cramer_rao_bound, doppler, locate_source

if TYPE_CHECKING:
    import polars as pl
    from matplotlib.figure import Figure

_PLOTTED = 2000

# An estimator's name and the noise's variance.
Key = tuple[Any, float]


@dataclass(frozen=True)
class LocationComparison:
    """A `Score` per estimator and noise level, each level's bound, and the first estimates."""

    scenario: LocationScenario = field(repr=False)
    scores: tuple[Score, ...]
    bounds: tuple[Array, ...] = field(repr=False)
    estimates: dict[Key, Array] = field(repr=False)

    def to_frame(self) -> "pl.DataFrame":
        return scores_frame(self.scores)

    def plot(self) -> "Figure":
        from trackkit._plots.passes import plot_location_comparison

        return plot_location_comparison(self)


def extended_filter(z: Array, s: Array, variance: float, start: list[float], spread: float) -> Fix:
    """FilterPy's extended Kalman filter on a constant (x₁, x₂)."""
    from filterpy.kalman import ExtendedKalmanFilter

    ekf = ExtendedKalmanFilter(dim_x=2, dim_z=1)
    ekf.x, ekf.P, ekf.R = np.array(start, dtype=float), spread * np.eye(2), np.array([[variance]])
    for k in range(len(z)):
        h, gradient = doppler(ekf.x, s[k : k + 1])
        ekf.update(z[k : k + 1], lambda _, g=gradient: g.T, lambda _, h=h: h)
    return Fix(np.array([ekf.x[0], abs(ekf.x[1])]), ekf.P)


def _bounds(scenario: LocationScenario) -> tuple[Array, ...]:
    source = scenario.source
    bound = partial(cramer_rao_bound, source.position, source.length)
    return tuple(bound(variance * source.spacing) for variance in scenario.sensor.variances)


def _run_batch(scenario: LocationScenario, runs: range) -> list[dict[Key, Tally]]:
    source, found, truth = scenario.source, [], np.array(scenario.source.position)
    s = source.spacing * np.arange(1, round(source.length / source.spacing) + 1)
    clean = doppler(truth, s)[0]
    estimators = {
        "jump": lambda z, _: locate_source(z, source.spacing, refine=False),
        "refined": lambda z, _: locate_source(z, source.spacing),
        "ekf": lambda z, v: extended_filter(z, s, v, scenario.ekf.start, scenario.ekf.variance),
    }
    locate_source(clean, source.spacing)  # Compilation must not be timed.
    for run in runs:
        rng, tallies = np.random.default_rng([scenario.seed, run]), {}
        for variance, bound in zip(scenario.sensor.variances, _bounds(scenario), strict=True):
            z = clean + rng.normal(0, math.sqrt(variance), len(s))
            for name in scenario.contenders:
                began = time.perf_counter()
                fix = estimators[name](z, variance)
                seconds = (time.perf_counter() - began) / len(s)
                tallies[name, variance] = _tally(fix, truth, bound) | {"seconds": seconds}
        found.append(tallies)
    return found


def _tally(fix: Fix | None, truth: Array, bound: Array) -> Tally:
    error = np.zeros(2) if fix is None else fix.x - truth
    std = None if fix is None else fix.std
    return {
        "runs": 1,
        "fixes": int(fix is not None),
        "error": error,
        "squared": error**2,
        "far": int(fix is None or np.linalg.norm(error) > 1),
        "inside": int(fix is not None and error @ np.linalg.solve(bound, error) <= 9),
        "intervals": 0 if std is None else 2,
        "covered": 0 if std is None else int(np.sum(np.abs(error) <= 1.96 * std)),
    }


def _measures(tally: Tally) -> dict[str, float]:
    bias, mse = (tally[name] * ratio(1, tally["fixes"]) for name in ("error", "squared"))
    return {
        "bias_x1": bias[0],
        "bias_x2": bias[1],
        "rmse_x1": math.sqrt(mse[0]),
        "rmse_x2": math.sqrt(mse[1]),
        "far": tally["far"] / tally["runs"],
        "inside": tally["inside"] / tally["runs"],
        "coverage": ratio(tally["covered"], tally["intervals"]),
        "microseconds": 1e6 * tally["seconds"] / tally["runs"],
    }


def compare_location(
    scenario: LocationScenario, executor: Executor | None, progress: Progress | None
) -> LocationComparison:
    keys = [
        (name, variance) for variance in scenario.sensor.variances for name in scenario.contenders
    ]
    ledgers, done = {key: Ledger() for key in keys}, 0
    estimates = {key: np.full((min(scenario.runs, _PLOTTED), 2), np.nan) for key in keys}
    for batch in ordered_map(partial(_run_batch, scenario), batches(scenario.runs, 1000), executor):
        for tallies in batch:
            for key, tally in tallies.items():
                ledgers[key].add(done, tally)
                if done < _PLOTTED and tally["fixes"]:
                    estimates[key][done] = tally["error"] + scenario.source.position
            done += 1
        if progress:
            progress(len(batch))

    scores, bounds = [], _bounds(scenario)
    for variance, bound in zip(scenario.sensor.variances, bounds, strict=True):
        rows = {name: ledgers[name, variance].measures(_measures) for name in scenario.contenders}
        least = {f"rmse_x{i + 1}": Measure(math.sqrt(bound[i, i]), 0.0) for i in range(2)}
        blank = dict.fromkeys(rows[scenario.contenders[0]], Measure(math.nan, math.nan))
        named = [("bound", blank | least), *rows.items()]
        scores += [Score(f"{name}, variance {variance:g}", row) for name, row in named]
    return LocationComparison(scenario, tuple(scores), bounds, estimates)
