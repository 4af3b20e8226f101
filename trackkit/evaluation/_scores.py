"""The measures of a Monte Carlo comparison, as sums over runs that take constant memory.

F. Gustafsson, "Adaptive Filtering and Change Detection", 2000, chapter 12.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from trackkit._base.types import Array
from trackkit._base.wording import with_error
from trackkit._filter.result import Result, position_map
from trackkit.evaluation._scenario import Scoring
from trackkit.evaluation._simulation import Realisation

# Sums by name. Those whose name starts with "peak" are maxima.
Tally = dict[str, Any]

# Runs are dealt into this many groups, and leaving out one at a time gives the uncertainties.
_GROUPS = 20


@dataclass(frozen=True)
class Measure:
    """A value and its standard error; NaN where the runs cannot tell."""

    value: float
    std: float

    def __str__(self) -> str:
        return with_error(self.value, self.std)


def flattened(measures: dict[str, Measure]) -> dict[str, float]:
    return {
        name + end: x for name, m in measures.items() for end, x in (("", m.value), ("_std", m.std))
    }


def combined(tallies: Iterable[Tally]) -> Tally:
    total: Tally = {}
    for tally in tallies:
        for name, value in tally.items():
            join = np.maximum if name.startswith("peak") else np.add
            total[name] = join(total[name], value) if name in total else value
    return total


class Ledger:
    """The tallies of one contender's runs."""

    def __init__(self) -> None:
        self._groups: dict[int, Tally] = {}

    def add(self, run: int, tally: Tally) -> None:
        self._groups[run % _GROUPS] = combined([self._groups.get(run % _GROUPS, {}), tally])

    def total(self) -> Tally:
        return combined(self._groups.values())

    def measures(self, measure: Callable[[Tally], dict[str, float]]) -> dict[str, Measure]:
        """Each measure of the total, with its jackknife standard error."""
        groups = list(self._groups.values())
        others = (combined(groups[:i] + groups[i + 1 :]) for i in range(len(groups)))
        trials = [measure(tally) for tally in others if tally]
        found = {}
        for name, value in measure(self.total()).items():
            spread = np.std([trial[name] for trial in trials]) if trials else math.nan
            found[name] = Measure(float(value), float(spread * math.sqrt(len(groups) - 1)))
        return found


def ratio(top: float, bottom: float) -> float:
    return top / bottom if bottom else math.nan


def tally_errors(error: Array) -> Tally:
    squared = (error**2).sum(axis=1)
    return {"runs": 1, "error": error, "squared": squared, "peak": np.sqrt(squared)}


def tally_run(run: Realisation, result: Result, seconds: float, rules: Scoring) -> Tally:
    error, H = result.position - run.truth, position_map(result.model)
    covariance = (H @ result.P @ H.T)[rules.skip :]
    scored = error[rules.skip :, :, None]
    try:
        nees = float((scored * np.linalg.solve(covariance, scored)).sum())
    except np.linalg.LinAlgError:
        nees = math.nan
    alarms = np.array([(d.index, d.onset) for d in result.detections], dtype=int).reshape(-1, 2)
    extra = {"nees": nees, "scored": len(scored), "seconds": seconds, "samples": len(error)}
    return tally_errors(error) | extra | tally_alarms(alarms, run.changes, run.steady, rules.window)


def tally_alarms(alarms: Array, changes: Array, steady: Array, window: int) -> Tally:
    """Score rows of (alarm, onset) against the true changes.

    The first alarm within `window` samples of a change detects it. An alarm outside every window
    is false if the target is steady then; in a maneuver it is neither.
    """
    quiet, each = steady.copy(), np.zeros((len(changes), 3))
    for i, (change, following) in enumerate(pairwise([*changes, len(steady)])):
        quiet[change : change + window] = False
        inside = alarms[(alarms[:, 0] >= change) & (alarms[:, 0] < min(change + window, following))]
        if len(inside):
            each[i] = 1, inside[0, 0] - change, abs(inside[0, 1] - change)
    return dict(zip(("detected", "delay", "onset_error"), each.T, strict=True)) | {
        "changes": np.ones(len(changes)),
        "alarms": np.bincount(alarms[:, 0], minlength=len(steady)),
        "quiet": int(quiet.sum()),
        "false": int(quiet[alarms[:, 0]].sum()),
    }


def change_measures(tally: Tally, which: int | slice) -> dict[str, float]:
    """For one of the true changes, or pooled over several."""
    changes, detected, delay, onset_error = (
        np.sum(tally[name][which]) for name in ("changes", "detected", "delay", "onset_error")
    )
    return {
        "delay": ratio(delay, detected),
        "missed": 1 - ratio(detected, changes),
        "onset_error": ratio(onset_error, detected),
    }


def error_curves(tally: Tally) -> dict[str, Array]:
    """RMSE over time, and its parts: RMSE² = bias² + spread²."""
    runs = tally["runs"]
    mse = tally["squared"] / runs
    # The squared mean error holds 1/runs of the variance, which is given back to the variance.
    variance = (mse - ((tally["error"] / runs) ** 2).sum(axis=1)) * ratio(runs, runs - 1)
    return {"mse": mse, "variance": np.maximum(variance, 0.0), "peak": tally["peak"]}


def accuracy(tally: Tally, skip: int) -> dict[str, float]:
    curves = {name: curve[skip:] for name, curve in error_curves(tally).items()}
    mse, variance = curves["mse"].mean(), curves["variance"].mean()
    return {
        "rmse": math.sqrt(mse),
        "bias": math.sqrt(np.maximum(mse - variance, 0.0)),
        "spread": math.sqrt(variance),
        "peak": curves["peak"].max(),
    }


def tracking_measures(tally: Tally, skip: int, detects: bool) -> dict[str, float]:
    detection = {"mtfa": ratio(tally["quiet"], tally["false"])} | change_measures(
        tally, slice(None)
    )
    return (
        accuracy(tally, skip)
        | {"nees": tally["nees"] / tally["scored"]}
        | (detection if detects else dict.fromkeys(detection, math.nan))
        | {"microseconds": 1e6 * tally["seconds"] / tally["samples"]}
    )
