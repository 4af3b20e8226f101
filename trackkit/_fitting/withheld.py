"""Comparing two candidates by how well they predict fixes that they were not given."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from trackkit._base.types import Array
from trackkit._fitting.constants import (
    ENOUGH_WITHHELD,
    FEWEST_WITHHELD,
    FOLDS,
    SCORE_SCALES,
    START_SAMPLES,
    SURELY,
    SURELY_NOT,
)
from trackkit._sensors.robust import robust_loss, robust_threshold


class Prediction(NamedTuple):
    """Of some withheld fixes: each one's error (N, m), and the covariance that was claimed."""

    errors: Array
    covariances: Array


Score = Callable[[Prediction], Array]  # A cost for each withheld fix.


class Candidate:
    """A model and its estimator. Each of the `folds` lists the rows to withhold together."""

    def __init__(self, name: str, folds: list[Array]) -> None:
        self.name, self.folds, self._predictions = name, folds, list[Prediction]()

    def predict(self, rows: Array) -> Prediction:
        """The fixes in these rows, from all the others."""
        raise NotImplementedError

    def prediction(self, folds: int) -> Prediction:
        """Of so many folds."""
        self._predictions += map(self.predict, self.folds[len(self._predictions) : folds])
        return Prediction(*map(np.concatenate, zip(*self._predictions[:folds], strict=True)))


def folds_of(usable: Array) -> list[Array]:
    """Interleaved folds of the `usable` rows, or none if those are too few."""
    rows = np.flatnonzero(usable)[START_SAMPLES:-1]
    return [rows[fold::FOLDS] for fold in range(FOLDS)] if len(rows) >= FEWEST_WITHHELD else []


def surprise(prediction: Prediction) -> Array:
    """The robust −2 log density. It rewards a model that knows how large each error will be."""
    errors, covariances = prediction
    variances, directions = np.linalg.eigh(covariances)
    variances, m = np.maximum(np.abs(variances), 1e-300), errors.shape[1]
    nis = ((errors[:, None] @ directions)[:, 0] ** 2 / variances).sum(axis=1)
    scales = np.array(SCORE_SCALES)[:, None]
    costs = robust_loss(nis / scales, robust_threshold(m)) + m * np.log(scales)
    return costs[costs.sum(axis=1).argmin()] + np.log(variances).sum(axis=1)


def distance(prediction: Prediction) -> Array:
    """It rewards the path that passes closest, whatever the error that is claimed."""
    return np.linalg.norm(prediction.errors, axis=1)


def advantage(richer: Candidate, simpler: Candidate, *scores: Score) -> tuple[float, int]:
    """By how many standard errors the richer candidate is better, in the score that favours it
    most; and on how many fixes. Folds are added only until the outcome is beyond doubt."""
    for folds in range(1, len(richer.folds) + 1):
        ours, theirs = richer.prediction(folds), simpler.prediction(folds)
        by, count = (
            max(in_standard_errors(score(theirs) - score(ours)) for score in scores),
            len(ours.errors),
        )
        if count >= ENOUGH_WITHHELD and not SURELY_NOT < by < SURELY:
            break
    return by, count


def in_standard_errors(gains: Array) -> float:
    """Their mean, as Student's t."""
    return float(gains.mean() / (gains.std() or math.inf) * math.sqrt(len(gains) - 1))
