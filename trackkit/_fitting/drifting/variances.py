"""Telling a sensor's errors from a target's motion, with hindsight.

One model explains scatter, poor time stamps, drift and maneuvers alike. Each is a source of noise
whose variance is a *level* for the record, times a *spell* that changes slowly, times a *tail* for
the one sample. A pass of the smoother says how large each source was and how many degrees of
freedom it took; each factor becomes their ratio, drawn towards 1 by its prior; and so on. The
sensor's sources have long tails and the motion's have none, so what is sudden is the sensor's.

D. J. C. MacKay, "Bayesian Interpolation", 1992, for the update.
"""

import math
import threading
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from trackkit._base.numerics import blurred, quantile
from trackkit._base.reports import Reports
from trackkit._base.types import Array
from trackkit._filter.disturbances import (
    ACCELERATION,
    COMPONENTS,
    DRIFT,
    JERK,
    LEAP,
    REPORT,
    SCATTER,
    TIMING,
    Disturbances,
    Fixes,
    Pass,
)
from trackkit._fitting.initial import chord_residuals, jitter_of, least_noise, noise_of
from trackkit._motion.limits import EVERYDAY, SHARP, reach_before
from trackkit._motion.rest import Rest, stops
from trackkit._sensors.bursts import filled_in, screened, usual_velocity
from trackkit._sensors.drift import RECEIVER_OFFSET, SETTLING
from trackkit._sensors.timing import plausible_jitter

IGNORED = 10.0  # The tail from which a fix has next to no say.
FEWEST = 5  # Whole fixes at different times.
PASSES, _EVEN_PASSES = 20, 4  # In the first few, only the levels move.


class _Prior(NamedTuple):
    components: list[int]
    t_degrees: float  # The degrees of freedom of its Student's t.
    local_variance: float  # Those with which a spell is held to the level.
    width: float  # Of a spell, in samples.


_PRIORS = (
    _Prior([SCATTER, TIMING, REPORT, DRIFT], 4.0, 4.0, 10.0),
    _Prior([ACCELERATION, JERK], 1e9, 30.0, 6.0),
)
# The share of a source's size that counts. Real drift comes back where a random walk need not, so
# this one is apt to take slow motion.
_CREDIT = np.where(np.arange(COMPONENTS) == DRIFT, 0.95, 1.0)

# In metres and seconds: the most that a record's level can be, whatever its spells.
_MOST_DRIFT, _MOST_ACCELERATION = 3.0, 3.0
_FINEST = 1e-3  # No position on the globe is better.
_LONGEST_STEP = 300  # In usual steps. Nothing carries over a longer one, so it is cut to this.
_LONGEST_FILLED = 20.0  # Seconds. Fixes further apart may lie on a line because the target rests.
_ROUNDNESS, _SHAPE_WIDTH = 0.25, 20  # The noise ellipse: its prior's weight, and its spell.
_LONG_STEP = 2.0  # From about so many seconds, a step is an arc, and a vehicle keeps its speed.

_latest = threading.local()


@dataclass(frozen=True, kw_only=True)
class Setting:
    """What is known beforehand. `held` maps sources to their levels."""

    usual_step: float
    metres: bool
    stale: bool
    bursts: bool = True
    scales: Array  # (m,): each axis's noise, for a level of 1.
    held: dict[int, float]


class Variances:
    """The variances of one record, and the path that they give."""

    def __init__(self, t: Array, z: Array, reports: Reports, setting: Setting) -> None:
        from scipy.ndimage import uniform_filter1d

        self.t, self.z, self.setting, self.reports = t, z, setting, reports
        h = setting.usual_step
        floors = least_noise([(t, z / setting.scales)], smooth=False)
        # An axis that never changes has only the rounding of the arithmetic.
        rounding = 1e-8 * np.nanmax(np.abs(z - np.nanmedian(z, axis=0)) / setting.scales)
        self.floor = float(max(floors.min(), rounding, _FINEST * setting.metres))
        self._reach, sharp = (
            reach_before(t, z, setting.metres, h, limit) for limit in (EVERYDAY, SHARP)
        )
        steps = np.minimum(np.diff(t, prepend=t[0]), _LONGEST_STEP * h)
        t = np.cumsum(steps)
        sharp = sharp if setting.bursts else np.full(len(t), np.inf)
        filler = np.zeros(len(t), dtype=bool)
        if setting.metres and h < _LONGEST_FILLED:
            filler[1:-1] = filled_in(chord_residuals(self.t, z))
            filler[1:-1] &= (z[1:-1] != z[2:]).any(axis=1) & (z[1:-1] != z[:-2]).any(axis=1)
        found = screened(t, np.where(filler[:, None], np.nan, z), sharp, setting.stale, self.floor)
        self.screening = found._replace(stale=found.stale | filler)
        z = np.where((self.screening.outlier | self.screening.stale)[:, None], np.nan, z)
        self._reported = np.full(z.shape, np.nan) if reports.velocity is None else reports.velocity
        sparseness = uniform_filter1d(np.minimum(steps, 10 * h), 15) ** 4
        steered = sparseness / (sparseness + _LONG_STEP**4) * setting.metres
        self._shape = reports.scaled(np.tile(np.diag(setting.scales**2), (len(t), 1, 1)))
        settled = np.minimum(steps / h, SETTLING)
        fixes = Fixes(steps, z, self._shape.copy(), self._reported.copy(), settled, steered)

        filled = np.column_stack([_filled(t, axis) for axis in z.T])
        self._velocity, noise = usual_velocity(t, filled), float(noise_of(t, z)[0])
        spread = (
            noise + h * float(np.linalg.norm(self._velocity[:5], axis=1).max()) + self._reach[1]
        )
        self._smoother = Disturbances(fixes, h, spread)
        self.resting = np.zeros(len(t), dtype=bool)
        self._nearby_step = np.maximum(blurred(steps, 1), 1e-9)
        self._start(noise, steps)

    def _start(self, noise: float, steps: Array) -> None:
        h, N, miss = self.setting.usual_step, len(steps), self.screening.miss
        self.velocity_variance, self._turn = np.full(N, (noise / h) ** 2 / 4), np.zeros(N)
        self._most = np.full(COMPONENTS, np.inf)
        self._most[TIMING] = (h / 2) ** 2
        if self.setting.metres:
            self._most[[DRIFT, ACCELERATION]] = (
                _MOST_DRIFT**2,
                _MOST_ACCELERATION**2 * max(h / 2, 1) ** 2,
            )
            self._most[TIMING] = plausible_jitter(h) ** 2
        first = [
            noise**2 / 2,
            (h / 20) ** 2,
            1,
            noise**2 / 11,
            noise**2 / h**3 / 10,
            noise**2 / h**5 / 100,
            1,
        ]
        self.levels = np.minimum(first, self._most)
        for component, level in self.setting.held.items():
            self.levels[component] = level
        self.local_variances, self.t_scales = np.ones((2, N, COMPONENTS))
        std = self.reports.velocity_std
        self._report = np.ones(N) if std is None else np.nan_to_num(std, nan=1.0) ** 2
        # A leap is free within the target's reach, and a jump beyond it is first the sensor's.
        self._per_square = per_square = 3 / np.where(steps > 0, steps, np.inf) ** 3
        unmistakable = self._reach > RECEIVER_OFFSET * self.setting.metres
        self._most_leap = self._reach**2 * unmistakable * per_square
        self.t_scales[:, LEAP] = np.minimum(
            miss**2 * (miss > 3 * noise) * per_square, self._most_leap
        )
        if self.levels[DRIFT]:
            jumps = self.screening.jump
            self.t_scales[jumps, DRIFT] = np.maximum(miss[jumps] ** 2 / self.levels[DRIFT], 1)

    @property
    def fixes(self) -> Fixes:
        return self._smoother.fixes

    @property
    def found(self) -> Pass:
        return self._smoother.found

    @property
    def variances(self) -> Array:
        """(N, SOURCES)"""
        variances = self.levels * self.local_variances * self.t_scales
        variances[:, SCATTER] += self.floor**2
        still = 1e-4 * variances[:, SCATTER] / self.setting.usual_step**2
        variances[:, REPORT] = np.where(self.resting, still, variances[:, REPORT] * self._report)
        return variances

    @property
    def sensor(self) -> tuple[float, float, float]:
        """Its scatter, drift and jitter, as a model has them. An idle jitter is none."""
        (scatter, drift, jitter), held = (
            np.sqrt(self.levels[[SCATTER, DRIFT, TIMING]]),
            self.setting.held,
        )
        scatter = scatter if SCATTER in held else math.hypot(scatter, self.floor)
        timed = TIMING in held or (self.found.freedom[:, TIMING].mean() > 0.1 and self.is_late)
        return scatter, drift if DRIFT in held else max(drift, scatter / 20), jitter * timed

    @property
    def is_late(self) -> bool:
        """Whether the track is rougher along than across. Without that, its timing is not to blame:
        on a straight track, a source along it takes a share of any noise."""
        whole = ~np.isnan(self.fixes.z).any(axis=1)
        beyond_chance = max(1.25, 1 + 6 / math.sqrt(whole.sum() + 1))
        return jitter_of([(self.t[whole], self.z[whole])], excess=beyond_chance) > 0

    def settle(self, passes: int = PASSES) -> "Variances":
        for count in range(passes):
            if count:
                self._reweigh(even=count <= _EVEN_PASSES)
            if count > _EVEN_PASSES and count % 3 == 0:
                self._reshape()
            if count == passes - 1:
                self._find_rest()
            self._pass(self._smoother)
            self._follow_path(turns=count >= 2)
        return self

    def without(self, withheld: Array) -> Array:
        """The states from one more pass, in which these fixes are missing."""
        z = self.fixes.z.copy()
        z[withheld] = np.nan
        return self._pass(self._smoother.over(z)).x

    def _pass(self, smoother: Disturbances) -> Pass:
        return smoother.run(self.variances, self._velocity, self.velocity_variance, self._turn)

    def _follow_path(self, turns: bool) -> None:
        m, steps = self.fixes.z.shape[1], self.fixes.steps
        self._velocity = self.found.x[:, m : 2 * m].copy()
        variances = np.einsum("kii->ki", self.found.P)[:, m : 2 * m]
        self.velocity_variance = (
            np.abs(variances).mean(axis=1) + (1e-3 * self.floor / self.setting.usual_step) ** 2
        )
        if turns and self.fixes.steered.any():
            v = self._velocity[:, 0] + 1j * self._velocity[:, 1]
            u, uncertainty = np.r_[v[0], v[:-1]], 4 * self.velocity_variance
            # To stop or to set off is no turn, whatever the direction at rest.
            angle = np.angle(v * u.conj() + uncertainty + (abs(v) - abs(u)) ** 2)
            rate = blurred(angle, 1) / self._nearby_step
            sure = abs(v) ** 2 / (abs(v) ** 2 + 5 * self.velocity_variance)
            self._turn = np.clip(rate * steps, -2, 2) * sure * self.fixes.steered

    def _reweigh(self, even: bool) -> None:
        size, freedom = self.found.size, self.found.freedom
        leap = (
            self.t_scales[:, LEAP]
            * size[:, LEAP]
            / (freedom[:, LEAP] + 0.2 * (freedom[:, LEAP] < 1) + 1e-9)
        )
        # A fix that is being ignored gets a leap on either side, in case the target went there.
        outlying = self.variances[:, SCATTER] * (self.t_scales[:, SCATTER] > IGNORED)
        leap = np.maximum(leap, np.maximum(outlying, np.roll(outlying, 1)) * self._per_square)
        self.t_scales[:, LEAP] = np.minimum(leap, self._most_leap)
        size, active = size * _CREDIT, (freedom.sum(axis=0) > 1e-9).tolist()
        for prior in _PRIORS:
            if components := [component for component in prior.components if active[component]]:
                q, f = size[:, components], freedom[:, components]
                if even:
                    self._move_levels(components, list(map(_robust_ratio, q.T, f.T)))
                else:
                    self._reweigh_all(prior, components, q, f)

    def _move_levels(self, components: list[int], ratios: list[float]) -> Array:
        """Returns the factors by which they have moved."""
        moved = np.ones(len(components))
        for i, component in enumerate(components):
            if component not in self.setting.held:
                old = self.levels[component]
                self.levels[component] = min(
                    old * min(max(ratios[i], 0.1), 10.0), self._most[component]
                )
                moved[i] = self.levels[component] / old
        return moved

    def _reweigh_all(self, prior: _Prior, components: list[int], q: Array, f: Array) -> None:
        q = q * self.local_variances[:, components]
        nearby = 2.5 * prior.width * blurred(np.concatenate([q, f], axis=1), prior.width)
        sizes, freedoms = nearby[:, : len(components)], nearby[:, len(components) :]
        roots, weights = np.sqrt((0.5 + sizes) / (0.5 + freedoms)), freedoms + 1e-12
        ratios = (np.vecdot(roots.T, weights.T) / weights.sum(axis=0)) ** 2
        moved = self._move_levels(components, ratios.tolist())
        self.local_variances[:, components] = new = (prior.local_variance + sizes / moved) / (
            prior.local_variance + freedoms
        )
        excess = q * self.t_scales[:, components] / (moved * new)
        self.t_scales[:, components] = (prior.t_degrees + excess) / (prior.t_degrees + f)

    def _reshape(self) -> None:
        """Let the noise be larger in some directions, as a sensor's geometry makes it."""
        m, scales = self.fixes.z.shape[1], np.sqrt(np.einsum("kii->ki", self._shape))
        e = (
            self.found.scatter
            / scales
            * np.sqrt(self.local_variances * self.t_scales)[:, SCATTER, None]
        )
        spread = blurred(e[:, :, None] * e[:, None, :], _SHAPE_WIDTH)
        spread = (spread + 1e-300 * np.eye(m)) / (
            np.einsum("kii->k", spread)[:, None, None] / m + 1e-300
        )
        ellipse = (spread + _ROUNDNESS * np.eye(m)) / (1 + _ROUNDNESS)
        self.fixes.shape[:] = scales[:, :, None] * ellipse * scales[:, None, :]

    def _find_rest(self) -> None:
        variances, (z, shape) = self.variances, self.fixes[1:3]
        unit = np.einsum("kii->k", shape) / z.shape[1]
        scatter, drift = (
            variances[:, SCATTER] * unit,
            variances[:, DRIFT] * unit * self.fixes.settled,
        )
        evidence, _ = Rest(z.shape[1]).advance(z, scatter, drift, self.found.score)
        slow = (self._velocity**2).sum(axis=1) < 4 * self.velocity_variance
        self.resting = stops(evidence) & slow
        self.fixes.velocity[:] = np.where(self.resting[:, None], 0.0, self._reported)


def _robust_ratio(size: Array, freedom: Array) -> float:
    usual = max(quantile(size[freedom > 0] / freedom[freedom > 0], 0.8), 0.05)
    return float(np.minimum(size, 20 * usual * freedom).sum() / freedom.sum())


def kept(found: Variances) -> Variances:
    """A fit leaves its variances for the smoother, which on a short track needs the very same."""
    _latest.found = found
    return found


def settled(t: Array, z: Array, reports: Reports, setting: Setting) -> Variances:
    def facts(t: Array, z: Array, reports: Reports, setting: Setting) -> object:
        arrays = t, z, setting.scales, *vars(reports).values()
        return [a if a is None else a.tobytes() for a in arrays], vars(setting) | {"scales": None}

    old: Variances | None = vars(_latest).pop("found", None)
    if old and facts(old.t, old.z, old.reports, old.setting) == facts(t, z, reports, setting):
        return old
    return Variances(t, z, reports, setting).settle()


def _filled(t: Array, y: Array) -> Array:
    seen = ~np.isnan(y)
    return np.interp(t, t[seen], y[seen])
