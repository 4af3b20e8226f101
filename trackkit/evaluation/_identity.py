"""How well some tracks match several true targets: GOSPA, IDF1 and identity switches.

Rahmathullah, García-Fernández and Svensson, "Generalized Optimal Sub-Pattern Assignment Metric",
2017. Ristani and others, "Performance Measures and a Data Set for Multi-Target, Multi-Camera
Tracking", 2016. Bernardin and Stiefelhagen, "Evaluating Multiple Object Tracking Performance: The
CLEAR MOT Metrics", 2008.
"""

import math

import numpy as np

from trackkit._base.types import Array
from trackkit.evaluation._scores import Tally, ratio


def tally_matches(truth: Array, tracks: Array, radius: float) -> Tally:
    """Each is (scans, objects, axes), with NaN where an object is absent.

    A track matches a target within the `radius`. That is also GOSPA's cut-off, with p = α = 2.
    """
    from scipy.optimize import linear_sum_assignment

    together = np.zeros((truth.shape[1], tracks.shape[1]))
    partner = np.full(truth.shape[1], -1)  # Each target's latest track.
    squares, paired, switches = 0.0, 0, 0
    for true, told in zip(truth, tracks, strict=True):
        i, j = np.flatnonzero(~np.isnan(true[:, 0])), np.flatnonzero(~np.isnan(told[:, 0]))
        square = ((true[i, None] - told[j]) ** 2).sum(axis=2)
        near = square <= radius**2
        together[np.ix_(i, j)] += near
        a, b = linear_sum_assignment(np.minimum(square, radius**2))
        squares, paired = squares + square[a, b] @ near[a, b], paired + near[a, b].sum()
        a, b = _lasting_matches(square / radius**2, near, partner[i, None] == j)
        switches += np.sum((partner[i[a]] >= 0) & (partner[i[a]] != j[b]))
        partner[i[a]] = j[b]
    true_rows, told_rows = (np.sum(~np.isnan(each[:, :, 0])) for each in (truth, tracks))
    missed, false = true_rows - paired, told_rows - paired
    return {
        "runs": 1,
        "scans": len(truth),
        "gospa": squares + (missed + false) * radius**2 / 2,
        "missed": missed,
        "false": false,
        "identified": together[linear_sum_assignment(together, maximize=True)].sum(),
        "rows": true_rows + told_rows,
        "switches": switches,
    }


def _lasting_matches(cost: Array, near: Array, old: Array) -> tuple[Array, Array]:
    """A target keeps its `old` track while that is near. The rest make as many pairs as can be."""
    from scipy.optimize import linear_sum_assignment

    kept = near & old
    kept &= np.cumsum(kept, axis=0) == 1
    free = near & ~kept.any(axis=0) & ~kept.any(axis=1, keepdims=True)
    a, b = linear_sum_assignment(np.where(free, cost - len(cost) - 1, 0.0))
    kept[a, b] |= free[a, b]
    return np.nonzero(kept)[0], np.nonzero(kept)[1]


def matching_measures(tally: Tally) -> dict[str, float]:
    return {
        "gospa": math.sqrt(tally["gospa"] / tally["scans"]),
        "missed_targets": tally["missed"] / tally["scans"],
        "false_tracks": tally["false"] / tally["scans"],
        "idf1": ratio(2 * tally["identified"], tally["rows"]),
        "switches": tally["switches"] / tally["runs"],
    }
