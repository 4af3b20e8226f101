"""Ready models for any number of axes, each measuring position.

The state lists each axis with its derivatives in turn: x, ẋ, y, ẏ. `q` is the spectral density of
the white noise that drives the highest derivative, and `sigma` the standard deviation of a
measurement; each is one number, or one per axis. Jumps are in the highest derivative.
"""

import numpy as np

from trackkit._base import checks
from trackkit._base.checks import per_axis
from trackkit._base.types import Array, ArrayLike
from trackkit._models.linear import LinearModel
from trackkit._motion.continuous import chain


def local_level(axes: int = 1, q: ArrayLike = 0.0, sigma: ArrayLike = 1.0) -> LinearModel:
    """A level that drifts as a random walk; `q` is in units²/s."""
    return _driven(chain(axes, 1), axes, q, sigma)


def constant_velocity(axes: int = 1, q: ArrayLike = 0.0, sigma: ArrayLike = 1.0) -> LinearModel:
    """Straight, steady motion disturbed by white acceleration; `q` is in units²/s³.

    Examples
    --------
    >>> constant_velocity(q=3.0).Q(1.0)
    array([[1. , 1.5],
           [1.5, 3. ]])
    """
    return _driven(chain(axes, 2), axes, q, sigma)


def constant_acceleration(axes: int = 1, q: ArrayLike = 0.0, sigma: ArrayLike = 1.0) -> LinearModel:
    """Steady acceleration disturbed by white jerk; `q` is in units²/s⁵."""
    return _driven(chain(axes, 3), axes, q, sigma)


def singer(axes: int = 1, q: ArrayLike = 0.0, sigma: ArrayLike = 1.0, *, tau: float) -> LinearModel:
    """Acceleration that fades over `tau` seconds. Its variance settles at q·tau/2."""
    fading = np.diag(np.tile([0.0, 0.0, 1.0], checks.whole(axes, "axes")))
    return _driven(chain(axes, 3) - fading / checks.positive(tau, "tau"), axes, q, sigma)


def constant_turn(
    axes: int = 2, q: ArrayLike = 0.0, sigma: ArrayLike = 1.0, *, rate: float
) -> LinearModel:
    """A turn at `rate` rad/s from the first axis towards the second; other axes move steadily."""
    A = chain(checks.whole(axes, "axes", least=2), 2)
    A[3, 1] = checks.vector(rate, "rate", 1)[0]
    A[1, 3] = -A[3, 1]
    return _driven(A, axes, q, sigma)


def matrices(A: Array, axes: int, q: ArrayLike, sigma: ArrayLike) -> tuple[Array, ...]:
    """A, Qc, H, R and D of a kinematic model."""
    order = len(A) // axes
    H, D = np.eye(len(A))[::order], np.eye(len(A))[:, order - 1 :: order]
    return A, D * per_axis(q, "q", axes) @ D.T, H, np.diag(per_axis(sigma, "sigma", axes) ** 2), D


def _driven(A: Array, axes: int, q: ArrayLike, sigma: ArrayLike) -> LinearModel:
    return LinearModel.from_continuous(*matrices(A, axes, q, sigma))
