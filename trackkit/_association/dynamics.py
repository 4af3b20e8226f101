"""How targets move and how the sensor errs, fitted to all tracks together by their likelihood."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from trackkit._association.detections import Detections
from trackkit._association.filter import MODES, STILL, Modes
from trackkit._base.types import Array

_STILL = 1e-6  # The variance of a still target's velocity, over that of a moving one.
# A track that a hard turn has broken teaches the fit nothing of such turns. So one mode is fixed:
# it has this share, and loses so much of its velocity in a revisit.
_SWERVING, _SWERVE = 0.003, 0.3
_LEAST_NOISE = 1e-6  # The sensor's variance, over its first guess. Positions may be exact.
_LEAST_FURTHER = 1e-5  # The same for a further column, over its variance in the whole scene.
_STEP, _LONGEST_STEP = 0.7, 2.0  # Of the search, in the logarithm of a parameter.
_UNALIKE = 0.5  # The prior deviation of the logarithm of a ratio between the first two axes.
# The items of `Dynamics.shape`, with their first values and bounds: the ratio of process noise from
# one moving mode to the next; the sensor's variance when still and when agile, over its usual one;
# and the revisits for which a mode lasts.
_RATIO, _STILL_NOISE, _AGILE_NOISE, _DWELL = range(4)
_SHAPE, _LEAST_SHAPE, _MOST_SHAPE = np.array([[8, 1, 2, 10], [2, 1e-3, 1, 1], [100, 1, 100, 200.0]])


@dataclass(frozen=True, eq=False)
class Dynamics:
    """All are variances. Arrays have an item for each column, unless they say otherwise."""

    noise: Array
    growth: Array  # (1,): of the noise, see `Detections.growth`.
    by_sensor: Array  # A factor on the noise of each sensor.
    spread: Array  # Of the velocity,
    flow: Array  # and its mean.
    drift: Array  # Of the position, a second.
    q: Array  # (1,): the usual mode's process noise on the first two axes.
    shape: Array
    share: Array  # Of the modes that are fitted: still, quiet, usual and agile.
    mean: Array  # Of each column over all detections, which stands in for a missing value,
    variance: Array  # with this variance.
    least: Array  # Of the noise.

    @staticmethod
    def guessed(detections: Detections, step: float, seconds: float, rough: float) -> "Dynamics":
        """For targets that move by about `step` in a revisit, with noise of `rough` times that."""
        z = np.ma.masked_invalid(detections.z[:: len(detections) // 5000 + 1])
        mean, variance = z.mean(axis=0).filled(0.0), z.var(axis=0).filled(0.0)
        constant = variance <= (1e-9 * mean) ** 2
        variance = np.where(constant, 1.0, variance)
        steps = np.r_[step**2, step**2, variance[2:] / 20]
        noise, growth = rough**2 * steps, float(np.median(detections.growth[:, :2].sum(axis=1)))
        # A further column that repeats exactly, as boxes of one size do, must not bind any two.
        least = np.r_[
            _LEAST_NOISE * noise[:2], np.where(constant, 1.0, _LEAST_FURTHER)[2:] * variance[2:]
        ]
        noise = np.maximum(noise, least)
        return Dynamics(
            noise=noise,
            growth=np.array([noise[0] / growth / 4 if growth else 0.0]),
            by_sensor=np.ones(detections.sensor.max() + 1),
            spread=steps / seconds**2,
            flow=0 * steps,
            drift=noise / seconds / 10,
            q=noise[:1] / seconds**3,
            shape=_SHAPE,
            share=np.array([0.1, 0.3, 0.4, 0.2]),
            mean=mean,
            variance=variance,
            least=least,
        )

    def measured(self, detections: Detections) -> tuple[Array, Array]:
        """z and its variances, with no value missing."""
        factor = np.r_[self.by_sensor, 1.0][np.minimum(detections.sensor, len(self.by_sensor))]
        R = (self.noise + self.growth * detections.growth) * factor[:, None]
        missing = np.isnan(detections.z)
        z, R = np.where(missing, self.mean, detections.z), np.where(missing, self.variance, R)
        return np.ascontiguousarray(z), np.ascontiguousarray(R)

    def modes(self, seconds: float) -> Modes:
        """`seconds` are those of a revisit."""
        ratio, still, agile, dwell = self.shape
        rate, noise = self.q[0] / self.spread[:2].sum(), np.array([still, 1.0, 1.0, agile, 1.0])
        moving, swerving = np.arange(MODES)[:, None] != STILL, max(_SWERVE / seconds, rate * ratio)
        return Modes(
            np.r_[self.share * (1 - _SWERVING), _SWERVING],
            noise,
            np.array([1e4 / seconds, rate / ratio, rate, rate * ratio, swerving]),
            moving * self.flow,
            np.where(moving, 1.0, _STILL) * self.spread,
            noise[:, None] * self.drift,
            float(dwell * seconds),
            np.full((MODES + 1, 5), np.nan),
        )

    def coast(self, variance: float) -> float:
        """The seconds in which a quiet target strays by so much on one axis."""
        turning = (3 * variance * self.shape[_RATIO] / self.q[0]) ** (1 / 3)
        return float(min(turning, variance / self.drift[:2].mean()))

    def improved(self, likelihood: Callable[["Dynamics"], float], held: set[str]) -> "Dynamics":
        """One pass of a search, by a parabola along each parameter in turn."""

        def merit(trial: Dynamics) -> float:
            ratios = [np.log(v[0] / v[1]) for v in (trial.noise, trial.spread, trial.drift)]
            ratios += list(np.log(trial.by_sensor) / 4)
            return likelihood(trial) - float(np.square(ratios).sum()) / (2 * _UNALIKE**2)

        best, most = self, merit(self)
        for name, way in self._directions(held):
            tried = {step: best._moved(name, way * step) for step in (-_STEP, _STEP)}
            down, up = merits = [merit(trial) for trial in tried.values()]
            bend = max(2 * most - up - down, 1e-9)
            step = float(np.clip(_STEP * (up - down) / (2 * bend), -_LONGEST_STEP, _LONGEST_STEP))
            if step * (up - down) / (4 * _STEP) > 0.5 and step not in tried:  # It is worth a try.
                tried[step] = best._moved(name, way * step)
                merits.append(merit(tried[step]))
            if max(merits) > most + 0.1:
                best, most = list(tried.values())[int(np.argmax(merits))], max(merits)
        return best

    def _directions(self, held: set[str]) -> Iterator[tuple[str, Array]]:
        for name in ("noise", "q", "spread", "drift", "growth", "shape", "by_sensor"):
            ways = np.eye(len(getattr(self, name)))
            if name in ("noise", "spread", "drift"):  # The first two move together, or apart.
                ways[:2, :2] = np.array([[1, 1], [0.5, -0.5]])
                ways = ways[2:] if name in held else ways
            elif name in held or not getattr(self, name).any():
                continue
            yield from ((name, way) for way in ways[name == "by_sensor" :])

    def _moved(self, name: str, steps: Array) -> "Dynamics":
        values = getattr(self, name) * np.exp(steps)
        if name == "shape":
            values = values.clip(_LEAST_SHAPE, _MOST_SHAPE)
        return replace(
            self, **{name: np.maximum(values, self.least) if name == "noise" else values}
        )
