"""Least-squares polynomial smoothing of evenly spaced samples, in closed form.

A `window` of N samples, `dt` apart, is fitted with a `degree` of 0, 1 or 2. Estimates refer to the
sample number `point`: 1 is the oldest, N the newest and the default, and more than N a prediction.
Each result has an entry for the position and for each derivative up to the degree.

R. D. Turner, "Data Smoothing and Trend Estimation", IDA Research Paper P-324, 1967.
"""

import numpy as np

from trackkit._base import checks
from trackkit._base.errors import TrackkitError
from trackkit._base.types import Array, ArrayLike

__all__ = ["best_window", "covariance", "systematic_error", "weights"]

_LONGEST = 1_000_000


def _basis(N: ArrayLike, M: ArrayLike) -> tuple[Array, Array]:
    """The orthogonal polynomials up to the cubic, and their squared norms over the window.

    Row i of the first holds their i-th derivatives at M samples from the middle.
    """
    N, M = np.broadcast_arrays(np.asarray(N, dtype=float), np.asarray(M, dtype=float))
    zero, one, c, e = 0 * M, 0 * M + 1, (N**2 - 1) / 12, (3 * N**2 - 7) / 20
    values = [
        [one, M, M**2 - c, M**3 - e * M],
        [zero, one, 2 * M, 3 * M**2 - e],
        [zero, zero, 2 * one, 6 * M],
    ]
    return np.array(values), np.array([N, N * c, N * c * (N**2 - 4) / 15])


def _at_point(window: int, degree: int, point: float | None, dt: float) -> tuple[Array, Array]:
    """`_basis` at the point, per second, and cut to the degree but for the next polynomial."""
    if degree not in (0, 1, 2):
        raise TrackkitError(f"degree must be 0, 1 or 2, got {degree!r}")
    checks.whole(window, "window", least=degree + 1)
    values, norms = _basis(window, (window if point is None else point) - (window + 1) / 2)
    per_second = checks.positive(dt, "dt") ** -np.arange(degree + 1.0)
    return values[: degree + 1, : degree + 2] * per_second[:, None], norms[: degree + 1]


def weights(window: int, degree: int, *, point: float | None = None, dt: float = 1.0) -> Array:
    """(degree + 1, window): what each sample, oldest first, is multiplied by.

    Examples
    --------
    >>> weights(5, 1)[0] * 5
    array([-1.,  0.,  1.,  2.,  3.])
    """
    values, norms = _at_point(window, degree, point, dt)
    samples = _basis(window, np.arange(window) - (window - 1) / 2)[0][0, : degree + 1]
    return values[:, :-1] / norms @ samples


def covariance(
    window: int, degree: int, *, point: float | None = None, dt: float = 1.0, sigma: float = 1.0
) -> Array:
    """The covariance of the estimates, for white noise of standard deviation `sigma`."""
    values, norms = _at_point(window, degree, point, dt)
    return sigma**2 * values[:, :-1] / norms @ values[:, :-1].T


def systematic_error(
    window: int, degree: int, next_derivative: float, *, point: float | None = None, dt: float = 1.0
) -> Array:
    """The estimates' bias when the truth has one more derivative than the fit, of that size."""
    values, _ = _at_point(window, degree, point, dt)
    return -next_derivative * dt ** (degree + 1) / (1, 2, 6)[degree] * values[:, -1]


def best_window(
    degree: int,
    sigma: float,
    next_derivative: float,
    *,
    dt: float = 1.0,
    derivative: int = 0,
    ahead: float | None = 0.0,
) -> int:
    """The window with the least variance plus squared bias, up to a million samples.

    The error is that of the position or of a `derivative`, so many samples `ahead` of the newest.
    With `ahead=None` it is the mean over the window, which suits smoothing with hindsight.
    """
    _at_point(3, degree, None, dt)
    if derivative not in range(degree + 1):
        raise TrackkitError(f"derivative must be 0 to the degree {degree}, got {derivative!r}")
    size = next_derivative * dt ** (degree + 1) / (1, 2, 6)[degree]

    def error(N: Array) -> Array:
        # Four Gauss-Legendre points average a polynomial of this degree exactly.
        nodes, shares = np.polynomial.legendre.leggauss(4 if ahead is None else 1)
        M = np.outer(N - 1, nodes) / 2 if ahead is None else (N[:, None] - 1) / 2 + ahead
        values, norms = _basis(N[:, None], M)
        variance = (values[derivative, : degree + 1] ** 2 / norms[: degree + 1]).sum(axis=0)
        return (sigma**2 * variance + (size * values[derivative, degree + 1]) ** 2) @ shares

    coarse = np.unique(np.geomspace(degree + 1, _LONGEST, 600).round())
    best = int(error(coarse).argmin())
    fine = np.arange(coarse[max(best - 1, 0)], coarse[min(best + 1, len(coarse) - 1)] + 1)
    return int(fine[error(fine).argmin()])
