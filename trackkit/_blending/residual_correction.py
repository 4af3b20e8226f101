"""Residual correction: a check of a smoothed path against its own samples.

The beam can drop a slight change before the evidence for it has mounted, and every history then
misses it. The samples there lie to one side of the path, which is moved towards them.
"""

import numpy as np

from trackkit._base.types import Array

_WIDTHS = 41, 9  # In samples.
_CHANCE = 9.0  # Plus 3 for each axis: a χ² of the local mean that noise alone seldom reaches.


def misses(residuals: Array, precisions: Array) -> Array:
    """(N, m): the local mean of the residuals, as far as it is beyond chance. NaN is ignored."""
    from scipy.ndimage import uniform_filter1d

    def local(values: Array, width: int) -> Array:
        for _ in range(2):  # A triangle, which holds one and a half widths of samples.
            values = uniform_filter1d(values, width, axis=0, mode="constant")
        return values

    weights, left = np.where(np.isnan(residuals), 0.0, precisions), np.nan_to_num(residuals)
    found, least = np.zeros_like(left), 1e-9 * weights.max(axis=0) + 1e-300
    for width in _WIDTHS:
        mass = np.maximum(local(weights, width), least)
        mean = local(weights * (left - found), width) / mass
        square = 1.5 * width * (mass * mean**2).sum(axis=1, keepdims=True)
        found += mean * (1 - 1 / np.maximum(square / (_CHANCE + 3 * left.shape[1]), 1.0))
    return found
