"""The normalised Doppler curve and its jump estimator; `trackkit.passive` gives the geometry."""

import math
from dataclasses import dataclass

import numpy as np

from trackkit._base import checks
from trackkit._base.errors import TrackkitError
from trackkit._base.types import Array, ArrayLike
from trackkit._location import robust
from trackkit.kernels import kernel


@dataclass(frozen=True)
class Fix:
    """An estimate `x` of (x₁, x₂), with its `covariance` if the method gives one."""

    x: Array
    covariance: Array | None = None

    @property
    def std(self) -> Array | None:
        return None if self.covariance is None else np.sqrt(np.diag(self.covariance))


def doppler(x: ArrayLike, s: ArrayLike) -> tuple[Array, Array]:
    """h at the distances `s`, and its gradient (2, N) with respect to x."""
    u = x[0] + np.asarray(s)
    inverse = 1 / np.sqrt(u * u + x[1] * x[1])
    common = x[1] * inverse * inverse * inverse
    return u * inverse, np.array([x[1] * common, -u * common])


def fisher_information(x: ArrayLike, length: float, density: float) -> Array:
    """For a path of `length`, which may be infinite, and noise of `density` σ²·spacing."""
    x1, x2 = checks.vector(x, "x", 2)

    def integral(w: float) -> Array:
        # In terms of the angle, whose sines and cosines stay finite at an infinite length.
        angle = math.atan(w)
        odd, square = math.sin(2 * angle) / 16, math.cos(angle) ** 2
        first, second = 3 * angle / 8 + odd * (2 * square + 3), angle / 8 - odd * (2 * square - 1)
        return np.array([[first, square**2 / 4], [square**2 / 4, second]])

    scale = checks.positive(density, "density") * checks.positive(x2, "x₂")
    return (integral((x1 + length) / x2) - integral(x1 / x2)) / scale


def cramer_rao_bound(x: ArrayLike, length: float, density: float) -> Array:
    """The least covariance of an unbiased estimate: the inverse of `fisher_information`."""
    return np.linalg.inv(fisher_information(x, length, density))


class JumpLocator:
    """The jump estimator, in constant memory.

    It fits the levels −1, 0 and +1 to the curve by two cumulative sums that are never reset. The
    jumps are where h crosses ∓½, at s = −x₁ ∓ x₂/√3.

    Examples
    --------
    >>> locator = JumpLocator(spacing=1.0)
    >>> locator.push([-1.1, -0.8, -0.3, -0.9, 0.1, 0.2, -0.1, 0.9, 0.4, 1.2])
    >>> locator.jumps, locator.fix().x.round(3)
    ((5, 8), array([-6.   ,  2.598]))
    """

    def __init__(self, spacing: float) -> None:
        self.spacing = checks.positive(spacing, "spacing")
        self.count = 0
        self._sums, self._lengths, self._total = np.zeros(2), np.zeros(2, dtype=np.int64), 0.0

    def push(self, z: ArrayLike) -> None:
        """Take the next sample, or many. NaN is a sample that is missing."""
        z = checks.floats(z, "z").reshape(-1)
        self._total += _accumulate(z, self._sums, self._lengths)
        self.count += len(z)

    @property
    def jumps(self) -> tuple[int, int]:
        """The first samples of the middle and of the upper level, counted from 1."""
        return self.count - self._lengths.item(0) + 1, self.count - self._lengths.item(1) + 1

    def log_likelihood_ratio(self, sigma: float) -> float:
        """The detection test: of a pass against noise alone. Above zero, a pass is likelier."""
        return float(self._sums.sum() - self._total) / checks.positive(sigma, "sigma") ** 2

    def fix(self) -> Fix | None:
        """The estimate so far; None until both crossings have been seen apart."""
        first, second = self.jumps
        if self._sums[1] == 0 or first in (1, second):
            return None
        s1, s2 = self.spacing * (first - 0.5), self.spacing * (second - 0.5)
        return Fix(np.array([-(s1 + s2) / 2, math.sqrt(3) * (s2 - s1) / 2]))


@kernel
def _accumulate(z: Array, sums: Array, lengths: Array) -> float:
    """Advance both sums, and the samples since each was zero. Returns Σ(z + ½)."""
    total = 0.0
    for value in z:
        seen = not math.isnan(value)
        for i in range(2):
            lengths[i] = lengths[i] + 1 if sums[i] > 0 else 1
            sums[i] = max(0.0, sums[i] + value + 0.5 - i) if seen else sums[i]
        total += value + 0.5 if seen else 0.0
    return total


def locate_source(z: ArrayLike, spacing: float, *, refine: bool = True) -> Fix | None:
    """(x₁, x₂) from a normalised Doppler curve, or None if it holds no pass.

    With `refine`, the jump estimate starts a maximum-likelihood fit that ignores outliers.
    """
    z, locator = checks.floats(z, "z"), JumpLocator(spacing)
    if z.ndim != 1 or np.isinf(z).any():
        raise TrackkitError(f"z must be finite and of shape (N,), got {z.shape}")
    seen = ~np.isnan(z)
    if not refine or seen.sum() < 4:
        locator.push(z)
        return locator.fix()
    return refined_fix(spacing * (np.flatnonzero(seen) + 1), z[seen], z, spacing)


def noise_in(values: Array) -> float:
    return float(np.median(np.abs(np.diff(values)))) * 1.048  # σ, from the median of |Δz|.


def refined_fix(s: Array, values: Array, even: Array, spacing: float) -> Fix | None:
    """From `values` at the distances `s`, and the same curve at `even` multiples of `spacing`."""
    noise, locator = noise_in(values), JumpLocator(spacing)
    locator.push(np.clip(even, -1 - 3 * noise, 1 + 3 * noise))
    if (first := locator.fix()) is None or locator.log_likelihood_ratio(noise or 1.0) <= 0:
        return None

    def misfit(x: Array) -> tuple[Array, Array]:
        h, gradient = doppler(x, s)
        return h - values, gradient

    found = robust.solve(misfit, first.x, np.ones(len(s)), floor=1e-12)
    side = np.array([1.0, math.copysign(1.0, found.x[1])])
    return Fix(found.x * side, found.covariance * side * side[:, None])
