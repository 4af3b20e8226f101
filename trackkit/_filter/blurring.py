"""A Gaussian filter, several times as fast as SciPy's on a few long columns."""

from functools import cache

import numpy as np

from trackkit._base.types import Array
from trackkit.kernels import kernel

_RUN = 512  # Values that are summed together, which stay in the fastest cache.


def blurred(values: Array, width: float) -> Array:
    """Along the first axis, with the values mirrored at either end."""
    weights, found = _bell(width), np.zeros(values.shape)
    padded = np.pad(
        values.reshape(len(values), -1), ((len(weights) // 2,) * 2, (0, 0)), "symmetric"
    )
    _correlate(padded.ravel(), weights, padded.shape[1], found.ravel())
    return found


@cache
def _bell(width: float) -> Array:
    reach = int(4 * width + 0.5)
    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2)
    return np.asarray(weights / weights.sum())


@kernel
def _correlate(values: Array, weights: Array, stride: int, out: Array) -> None:
    for first in range(0, len(out), _RUN):
        sums = out[first : first + _RUN]
        for j in range(len(weights)):
            shifted, weight = values[first + j * stride :], weights[j]
            for i in range(len(sums)):
                sums[i] += weight * shifted[i]
