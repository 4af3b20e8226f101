"""Least squares that a few outliers do not move, at almost no cost when there are none."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy  # Its submodules load on first use. Every evaluation imports this module.

from trackkit._base.types import Array
from trackkit._sensors.robust import (
    OUTLIER_NIS,
    robust_threshold,
    robust_weight,
)

# From parameters to the residuals and their Jacobian, with a row per parameter.
Misfit = Callable[[Array], tuple[Array, Array]]


@dataclass(frozen=True)
class Solution:
    x: Array
    covariance: Array
    residual: Array
    weights: Array
    variance: float


def least_squares(misfit: Misfit, start: Array, weights: Array, calls: int = 200) -> Array:
    """The weighted least-squares parameters, by damped Gauss-Newton steps."""
    root = np.sqrt(weights)
    last: dict[bytes, tuple[Array, Array]] = {}

    def both(x: Array) -> tuple[Array, Array]:
        if (key := x.tobytes()) not in last:
            last.clear()
            last[key] = misfit(x)
        return last[key]

    with np.errstate(all="ignore"):
        residual, jacobian = (lambda x: both(x)[0] * root), (lambda x: both(x)[1] * root)
        return scipy.optimize.leastsq(
            residual, start, Dfun=jacobian, col_deriv=True, full_output=True, maxfev=calls
        )[0]


def solve(misfit: Misfit, start: Array, weights: Array, floor: float = 0.0) -> Solution:
    """The robust solution from a fair `start`. The noise is taken as no less than `floor`."""
    x, kept = start, np.zeros(len(weights))
    for _ in range(12):
        residual, jacobian = misfit(x)
        size = np.abs(residual) * np.sqrt(weights)
        # The fit uses up the smallest residuals, which matters when there are few points.
        middle = min((len(size) + len(x)) // 2, len(size) - 1)
        scale = 1.4826 * np.partition(size, middle)[middle] * (1 + 5 / max(len(size) - len(x), 1))
        nis = np.minimum(size / max(scale, floor, 1e-150), 1e50) ** 2
        trust = robust_weight(nis, robust_threshold(1)) * (nis <= OUTLIER_NIS)
        if np.abs(trust - kept).max() < 0.1:
            break
        kept = trust
        x = least_squares(misfit, x, weights * kept)
    residual, jacobian = misfit(x)
    used = weights * kept
    variance = max(used @ residual**2 / max(kept.sum() - len(x), 1.0), floor**2)
    information = (jacobian * used) @ jacobian.T
    scales = np.sqrt(np.diag(information)) + 1e-150
    # The small ridge leaves a direction that the data do not fix with a vast variance.
    inverse = np.linalg.inv(information / scales / scales[:, None] + 1e-14 * np.eye(len(x)))
    return Solution(x, variance * inverse / scales / scales[:, None], residual, used, variance)
