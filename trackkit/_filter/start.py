"""Outliers among a record's first samples, which a filter can only tell afterwards."""

import numpy as np

from trackkit._base.types import Array
from trackkit._filter.kalman import Filter
from trackkit._filter.tape import VERDICT, inputs_for
from trackkit._models.fitted import channels_of
from trackkit._models.linear import LinearModel, with_matrices
from trackkit._sensors.outliers import RESTARTED

_FIRST = 9  # Whole samples, of which a line through the medians withstands two outliers.
_SEARCHED = 1000  # The rows among which those are looked for.
_FAR = 6.0  # From that line, in the usual distances.


def initial_outliers(model: LinearModel, t: Array, z: Array) -> Array:
    """If the filter had to restart among the first samples, those far from their Theil-Sen line."""
    outlier = np.zeros(len(t), dtype=bool)
    if channels := channels_of(model):
        return np.any([initial_outliers(own, t, z[:, [j]]) for j, own in enumerate(channels)], 0)
    rows = np.flatnonzero(~np.isnan(z[:_SEARCHED]).any(axis=1))[:_FIRST]
    if model.sensor.faults.gate == np.inf or len(rows) <= _FIRST // 2:
        return outlier
    z, s, (i, j) = z[rows], t[rows, None] - t[rows[0]], np.triu_indices(len(rows), 1)
    slopes = (z[j] - z[i]) / np.where(s[j] > s[i], s[j] - s[i], np.inf)
    off = z - s * np.median(slopes, axis=0)
    distance, R = np.linalg.norm(off - np.median(off, axis=0), axis=1), model.at().R
    if (far := distance > _FAR * max(np.median(distance), np.sqrt(R.trace()))).any():
        model = with_matrices(model, R=R)
        tape = Filter(model).through(inputs_for(model, t[rows], z), model.motion.prior())
        outlier[rows] = far & (tape.status[1:, VERDICT] == RESTARTED).any()
    return outlier
