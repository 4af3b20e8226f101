"""Array functions that NumPy lacks, or whose overhead there would dominate on a short track."""

import numpy as np

from trackkit._base.types import Array


def quantile(values: Array, share: float) -> float:
    """The quantile of a one-dimensional array with no NaN."""
    low, part = divmod(share * (len(values) - 1), 1)
    places = int(low), min(int(low) + 1, len(values) - 1)
    below, above = np.partition(values, places).take(places).tolist()
    return float(below + part * (above - below) if above > below and part else below)


def any_in_row(flags: Array) -> Array:
    """The same as `flags.any(axis=1)`, but several times as fast for many short rows."""
    return np.asarray(np.asfortranarray(flags).any(axis=1))


def filled_forward(values: Array, before: Array) -> Array:
    """Each NaN of the rows (N, m) replaced by the latest value above it, or by that `before`."""
    values = np.vstack([before, values])
    latest = np.maximum.accumulate(np.arange(len(values))[:, None] * ~np.isnan(values), axis=0)
    return np.take_along_axis(values, latest, axis=0)[1:]
