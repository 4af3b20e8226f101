"""Fitting a straight, steady pass to frequency against time."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import stdtrit

from trackkit._base.errors import TrackkitError
from trackkit._base.types import Array
from trackkit._location import robust
from trackkit._location.normalised import JumpLocator, doppler

TIME, RANGE, SPEED, CARRIER = range(4)
_GRID = 400  # The even samples that the jump estimator is given.


@dataclass(frozen=True)
class Physics:
    """The waves, and what is known of the source."""

    wave_speed: float
    acoustic: bool
    speed: float | None = None
    carrier: float | None = None

    def frequency(self, p: Array, t: Array) -> Array:
        """What is received. For a source that moves through the medium the form is exact."""
        beta = p[SPEED] / self.wave_speed
        squeeze = 1 - beta**2 if self.acoustic else 1.0
        x = (t - p[TIME]) * p[SPEED]
        return p[CARRIER] / squeeze * (1 - beta * x / np.sqrt(x**2 + p[RANGE] ** 2 * squeeze))

    def parameters(self, centre: float, swing: float, time: float, tau: float) -> Array:
        """The pass whose curve is centre − swing·h, where h has the time constant `tau`."""
        beta = (
            min(abs(swing / centre), 0.95) if self.speed is None else self.speed / self.wave_speed
        )
        squeeze, speed = 1 - beta**2 if self.acoustic else 1.0, beta * self.wave_speed
        return np.array(
            [time, speed * tau / math.sqrt(squeeze), speed, self.carrier or centre * squeeze]
        )


@dataclass(frozen=True)
class Pass:
    """The parameters in the order TIME, RANGE, SPEED, CARRIER, and the outliers."""

    p: Array
    std: Array
    outlier: Array


def no_pass(reason: str) -> TrackkitError:
    return TrackkitError(f"no pass can be located: {reason}")


def fit_pass(t: Array, f: Array, physics: Physics, weights: Array | None = None) -> Pass:
    """The most likely pass, for times that are sorted and start near zero."""
    if len(np.unique(t)) < 6:
        raise no_pass(
            f"it takes frequencies at 6 different times, and there are {len(np.unique(t))}"
        )
    if f.min() == f.max():
        raise no_pass("the frequency is constant")
    weights = np.ones(len(t)) if weights is None else weights / weights.mean()
    free = np.flatnonzero([True, True, physics.speed is None, physics.carrier is None])
    fit = _Fit(t, f, physics)
    starts = [physics.parameters(*shape) for shape in _first_shapes(t, f)]
    if not starts:
        raise no_pass("the frequency does not fall, as it does while a source goes by")
    solutions = [fit.solve(start, free, weights) for start in starts]
    p, found = min(solutions, key=lambda pair: np.quantile(np.abs(pair[1].residual), 0.7))

    variance = found.variance * _correlation_factor(found)
    line = np.polynomial.Polynomial.fit(t, f - f[0], 1, w=np.sqrt(found.weights))
    best, straight = found.weights @ found.residual**2, found.weights @ (f - f[0] - line(t)) ** 2
    if not p[SPEED] > 0 or (len(free) == 4 and not straight - best > 16 * variance):
        raise no_pass("the curve is no different from a steady drift; a pass bends at both ends")
    # Few points leave the noise itself uncertain, which widens a 95 % interval.
    freedom = max(np.count_nonzero(found.weights) - len(free), 1)
    variance *= (stdtrit(freedom, 0.975) / 1.96) ** 2
    std = np.zeros(4)
    std[free] = np.sqrt(np.diag(found.covariance) * variance / found.variance)
    std[free] = [
        fit.profile(p, free, j, std[j], found.weights, best, variance) for j in free.tolist()
    ]
    if not (std[RANGE] < p[RANGE] and std[SPEED] < p[SPEED] and np.isfinite(std).all()):
        raise no_pass("too little of it was recorded to fix the range; a known speed would help")
    return Pass(p, std, found.weights == 0)


def _first_shapes(t: Array, f: Array) -> list[tuple[float, float, float, float]]:
    """Guesses of (centre, swing, time, tau): the jump estimator's, and a coarse grid's best."""
    grid, step = np.linspace(t[0], t[-1], _GRID, retstep=True)
    tame = median_filter(f, min(9, len(f) // 6 * 2 + 1), mode="nearest")
    even = np.interp(grid, t, tame)

    def levels(time: float, tau: float) -> tuple[float, tuple[float, float, float, float]]:
        h = doppler((-time, tau), grid)[0]
        swing = -float((h - h.mean()) @ (even - even.mean()) / (np.var(h) * _GRID + 1e-300))
        return swing * float(h.std()), (float(even.mean() + swing * h.mean()), swing, time, tau)

    high, low = np.median(even[: _GRID // 10]), np.median(even[-_GRID // 10 :])
    shapes, shape = [], (float(high + low) / 2, float(high - low) / 2, 0.0, 0.0)
    # A record never reaches the asymptotes, so the levels are fitted again after each estimate.
    for _ in range(6 if high > low else 0):
        locator = JumpLocator(float(step))
        locator.push((shape[0] - even) / shape[1])
        if (fix := locator.fix()) is None or (shape := levels(t[0] - step - fix.x[0], fix.x[1])[1])[
            1
        ] <= 0:
            break
        shapes = [shape]
    span = t[-1] - t[0]
    trials = (
        levels(t[0] + a * span, b * span)
        for a in np.linspace(-0.2, 1.2, 15)
        for b in (0.02, 0.1, 0.4)
    )
    strength, shape = max(trials)
    return shapes + [shape] * (strength > 0)


def _correlation_factor(found: robust.Solution) -> float:
    """How many neighbouring residuals are worth one independent: no path is quite straight."""
    r = (found.residual * np.sqrt(found.weights))[found.weights > 0]
    rho = float(r[1:] @ r[:-1] / (r @ r + 1e-300)) + 2 / len(r)
    return min((1 + rho) / max(1 - rho, 1e-9), len(r)) if rho > len(r) ** -0.5 else 1.0


@dataclass(frozen=True)
class _Fit:
    t: Array
    f: Array
    physics: Physics

    def _misfit(self, base: Array, free: Array) -> robust.Misfit:
        """A function of changes to `base`, so that a large carrier cannot end the fit early."""

        def misfit(change: Array) -> tuple[Array, Array]:
            p = base + np.eye(4)[:, free] @ change
            # A tiny imaginary step gives each derivative to full precision.
            nudged = self.physics.frequency(
                (p[:, None] + 1e-30j * np.eye(4)[:, free])[:, :, None], self.t
            )
            return nudged[0].real - self.f, nudged.imag * 1e30

        return misfit

    def solve(self, start: Array, free: Array, weights: Array) -> tuple[Array, robust.Solution]:
        floor = 1e-9 * float(np.ptp(self.f)) + 1e-15 * float(self.f.max())
        found = robust.solve(self._misfit(start, free), np.zeros(len(free)), weights, floor)
        p = start + np.eye(4)[:, free] @ found.x
        p[[RANGE, SPEED]] = np.abs(p[[RANGE, SPEED]])  # The curve is the same for either sign.
        return p, found

    def profile(
        self,
        p: Array,
        free: Array,
        j: int,
        std: float,
        weights: Array,
        best: float,
        variance: float,
    ) -> float:
        """Half of how far parameter `j` can go before the fit is two sigma worse.

        On half a pass the likelihood is lopsided, and its curvature alone would promise too much.
        """
        others, widest = free[free != j], std
        for side in (-1, 1):
            trial, reach = p.copy(), 2 * std
            for _ in range(12):
                trial[j] = p[j] + side * reach
                if j != TIME and not 0 < trial[j] < (
                    self.physics.wave_speed if j == SPEED else np.inf
                ):
                    break
                misfit = self._misfit(trial, others)
                change = robust.least_squares(misfit, np.zeros(len(others)), weights)
                if not (worse := (weights @ misfit(change)[0] ** 2 - best) / variance) < 3.8:
                    break
                trial[others] += change
                reach *= min(2.05 / math.sqrt(max(worse, 1e-9)), 2.0)
            widest = max(widest, reach / 2)
        return widest
