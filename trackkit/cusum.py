"""Run lengths and design of the test g ← max(0, g + x − drift), which alarms at g > threshold.

x is normal with unit variance and mean `shift`. A run length counts the alarm's own sample.

F. Gustafsson, "Adaptive Filtering and Change Detection", 2000, chapter 12.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy  # Its parts load on first use. Every command imports this module.

from trackkit._base import checks
from trackkit._base.errors import TrackkitError, unknown

__all__ = ["Design", "arl", "design", "threshold"]

# Past this the quadrature's matrix is too large to be quick, and Siegmund's form is used.
_LARGEST_EXACT = 150.0


def arl(threshold: float, drift: float, shift: float = 0.0, *, method: str = "exact") -> float:
    """The average run length of the one-sided test, by "exact", "siegmund" or "wald".

    Examples
    --------
    >>> round(arl(3, 0.5), 1), round(arl(3, 0.5, shift=1), 2)
    (117.6, 6.4)
    """
    h, mean = checks.positive(threshold, "threshold", or_zero=True), shift - drift
    if method not in ("exact", "siegmund", "wald"):
        raise unknown("method", method, ("exact", "siegmund", "wald"))
    if method == "wald":
        return _brownian(h, mean)
    if method == "siegmund" or h > _LARGEST_EXACT:
        return max(_brownian(h + 1.166, mean), 1.0)
    return _page(h, mean)


def _brownian(h: float, mean: float) -> float:
    x = h * mean
    if abs(x) < 1e-4:  # The closed form cancels here.
        return h**2 * (1 - 2 * x / 3 + x**2 / 3)
    return (math.expm1(-2 * x) + 2 * x) / (2 * mean**2) if x > -350 else math.inf


def _page(h: float, mean: float) -> float:
    """A trip from zero's mean length, over the chance that it ends in an alarm.

    Solving for the run length directly loses its digits from 1e9 on; this ratio does not.
    """
    nodes, weights = scipy.special.roots_legendre(24 + math.ceil(3 * h))
    nodes, weights = (nodes + 1) * h / 2, weights * h / 2
    starts = np.append(nodes, 0.0)
    step = weights * np.exp(-((nodes - starts[:, None] - mean) ** 2) / 2) / math.sqrt(2 * math.pi)
    sources = np.c_[np.ones(len(starts)), scipy.special.ndtr(starts + mean - h)]
    at_nodes = np.linalg.solve(np.eye(len(nodes)) - step[:-1], sources[:-1])
    length, chance = sources[-1] + step[-1] @ at_nodes
    return float(length) / float(chance) if chance > 0 else math.inf


@lru_cache(maxsize=256)
def threshold(mtfa: float, drift: float, *, tests: int = 1) -> float:
    """The threshold for a mean time between false alarms, with so many one-sided tests running."""
    wanted = checks.positive(mtfa, "mtfa") * checks.whole(tests, "tests")
    if (shortest := arl(0, drift)) >= wanted:
        raise TrackkitError(
            f"a drift of {drift:g} needs an mtfa above {shortest / tests:.4g}; lower the drift"
        )
    high = 1.0
    while arl(high, drift) < wanted:
        high *= 2
    return float(
        scipy.optimize.brentq(lambda h: math.log(min(arl(h, drift), 1e300) / wanted), 0, high)
    )


@dataclass(frozen=True)
class Design:
    """The test that is quickest to notice a shift, and its average run length then."""

    drift: float
    threshold: float
    delay: float


def design(mtfa: float, shift: float, *, tests: int = 1) -> Design:
    """The drift and threshold with the least delay for `shift`, at a given false-alarm rate."""
    shift = checks.positive(shift, "shift")
    threshold(mtfa, 0.0, tests=tests)
    # Beyond this drift no threshold fits.
    most = min(shift, -0.999 * scipy.special.ndtri(1 / (mtfa * tests)))

    def delay(drift: float) -> float:
        return arl(threshold(mtfa, drift, tests=tests), drift, shift)

    best = scipy.optimize.minimize_scalar(delay, bounds=(0, most), options={"xatol": 1e-7})
    return Design(float(best.x), threshold(mtfa, best.x, tests=tests), float(best.fun))
