"""The reweighted smoother, which tells a sensor's errors from a target's motion.

Scatter, poor time stamps, drift and maneuvers are all components of the noise. The variance of each
is the model's *level*, times a *local variance* that changes slowly, times a *Student-t scale* for
the one sample. A pass of the disturbance smoother gives each component's size and degrees of
freedom. The two factors become their ratio, drawn towards 1 by a prior, and the pass is repeated.
The sensor's components have long tails and the motion's have none, so what is sudden is put down
to the sensor. The levels are obeyed; `_fitting.drifting.levels` is where they are fitted.

Choose it for a sensor that drifts. It also suits motion that never stops changing.

D. J. C. MacKay, "Bayesian Interpolation", 1992, for the update.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from trackkit._base.reports import Reports
from trackkit._base.types import Array
from trackkit._filter.blurring import blurred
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
from trackkit._motion.limits import EVERYDAY, SHARP, reach_before
from trackkit._motion.motion import Prior
from trackkit._motion.rest import evidence_of_rest, stops
from trackkit._sensors.bursts import filled_in, screened, usual_velocity
from trackkit._sensors.drift import RECEIVER_OFFSET, SETTLING
from trackkit._sensors.robust import robust_threshold, robust_weight
from trackkit._sensors.roughness import chord_residuals, least_noise, repeated, roughness

PASSES = 20
_FIRST_PASSES = 4  # These only settle the path, about which turns and timing are linearised.
_IGNORED = 10.0  # The Student-t scale from which a fix has next to no weight.
_FAR = 30.0  # In the sensor's usual errors: a fix further from the path is an outlier.
_FINEST = 1e-3  # In metres: no position on the globe is better.
_LONGEST_STEP = 300  # In usual steps. Nothing carries over a longer one, so it is cut to this.
_LONGEST_FILLED = 20.0  # Seconds. Fixes further apart may lie on a line because the target rests.
_LONG_STEP = 2.0  # From about so many seconds, a step is an arc, and a vehicle keeps its speed.
_ROUNDNESS = 0.25  # The weight of a circle in the local error ellipse,
_SHAPE_WIDTH = 20  # and the samples over which that ellipse is averaged.
_LEAST_FREEDOM = 0.3  # On each axis. A fix that the path follows more closely shows no error.
_AT_REST = 1e-4  # The variance of a resting target's step, as a share of the scatter's.
# The share of a component's size that counts. Real drift returns where a random walk need not, so
# with full credit the drift would take slow motion too.
_CREDIT = np.where(np.arange(COMPONENTS) == DRIFT, 0.95, 1.0)


class Group(NamedTuple):
    """Components whose variances change alike."""

    components: list[int]
    t_degrees: float  # Of their Student-t distribution.
    local_degrees: float  # Of the prior that pulls a local variance towards the level.
    width: float  # The samples over which a local variance is averaged.


_SENSOR = Group([SCATTER, TIMING, REPORT, DRIFT], 4.0, 4.0, 10.0)
_STEADY_SENSOR = _SENSOR._replace(local_degrees=1e9)
_MOTION = Group([ACCELERATION, JERK], 1e9, 30.0, 6.0)


@dataclass(frozen=True, kw_only=True)
class Setting:
    """What the smoother is told beside the levels."""

    usual_step: float
    metres: bool  # Whether the units are metres and seconds, so that physical limits apply.
    stale: bool  # Whether repeated fixes may be stale.
    bursts: bool  # Whether bursts of outliers are set aside first.
    shape: Array  # (m, m) or (N, m, m): the sensor's covariance for a level of 1.
    prior: Prior | None = None
    steady: bool = False  # Whether the sensor's noise is the same all through the record.

    @property
    def scales(self) -> Array:
        """(m,): each axis's noise for a level of 1."""
        return np.sqrt(np.median(np.atleast_2d(np.diagonal(self.shape, 0, -2, -1)), axis=0))


class ReweightedSmoother:
    """The smoothing of one record. `levels` has a variance for each component."""

    def __init__(
        self, t: Array, z: Array, reports: Reports, setting: Setting, levels: Array
    ) -> None:
        from scipy.ndimage import uniform_filter1d

        self.t, self.z, self.setting, self.reports, self.levels = t, z, setting, reports, levels
        h, scaled, (N, m) = setting.usual_step, z / setting.scales, z.shape
        # An axis that never changes has only the rounding of the arithmetic.
        rounding = 1e-8 * np.nanmax(np.abs(scaled - np.nanmedian(scaled, axis=0)))
        grid = least_noise([(t, scaled)], smooth=False).min()
        self.floor = float(max(grid, rounding, _FINEST * setting.metres))
        self.noise = float(np.sqrt(np.mean(roughness([(t, scaled)])[:2] ** 2)))

        steps = np.minimum(np.diff(t, prepend=t[0]), _LONGEST_STEP * h)
        self._reach = reach_before(t, z, setting.metres, h, EVERYDAY)
        self._screen(elapsed := np.cumsum(steps))
        z = np.where((self.screening.outlier | self.screening.stale)[:, None], np.nan, z)

        self._reported = np.full(z.shape, np.nan) if reports.velocity is None else reports.velocity
        std = reports.velocity_std
        self._report_variance = np.ones(N) if std is None else np.nan_to_num(std, nan=1.0) ** 2
        self._shape = reports.scaled(np.broadcast_to(setting.shape, (N, m, m)))
        sparseness = uniform_filter1d(np.minimum(steps, 10 * h), 15) ** 4
        steered = sparseness / (sparseness + _LONG_STEP**4) * setting.metres
        settled = np.minimum(steps / h, SETTLING)
        fixes = Fixes(steps, z, self._shape.copy(), self._reported.copy(), settled, steered)

        filled = np.column_stack([_interpolated(elapsed, axis) for axis in z.T])
        self._velocity, self._turn = usual_velocity(elapsed, filled), np.zeros(N)
        self._velocity_variance = np.full(N, (self.noise / h) ** 2 / 4)
        first_speed = float(np.linalg.norm(self._velocity[:5], axis=1).max())
        spread = self.noise + h * first_speed + self._reach[1]
        self._smoother = Disturbances(fixes, h, spread, setting.prior)
        self._nearby_step = np.maximum(blurred(steps, 1), 1e-9)
        self.local_variances, self.t_scales = np.ones((2, N, COMPONENTS))
        self.resting = np.zeros(N, dtype=bool)

    def _screen(self, elapsed: Array) -> None:
        """Find the bursts, the stale fixes, and those that a feed has interpolated."""
        t, z, setting = self.t, self.z, self.setting
        reach = np.full(len(t), np.inf)
        if setting.bursts:
            reach = reach_before(t, z, setting.metres, setting.usual_step, SHARP)
        filler = np.zeros(len(t), dtype=bool)
        if setting.metres and setting.usual_step < _LONGEST_FILLED:
            repeat = repeated(np.nan_to_num(z))
            filler[1:-1] = filled_in(chord_residuals(t, z)) & ~repeat[1:-1] & ~repeat[2:]
        real = np.where(filler[:, None], np.nan, z)
        found = screened(elapsed, real, reach, setting.stale, self.floor)
        self.screening = found._replace(stale=found.stale | filler)

    @property
    def fixes(self) -> Fixes:
        """With NaN for those that are not used."""
        return self._smoother.fixes

    @property
    def found(self) -> Pass:
        return self._smoother.found

    @property
    def variances(self) -> Array:
        """(N, COMPONENTS)"""
        variances = self.levels * self.local_variances * self.t_scales
        variances[:, SCATTER] += self.floor**2
        still = _AT_REST * variances[:, SCATTER] / self.setting.usual_step**2
        reported = variances[:, REPORT] * self._report_variance
        variances[:, REPORT] = np.where(self.resting, still, reported)
        return variances

    def run(self, passes: int = PASSES) -> Self:
        self._allow_for_jumps()
        reshapes = not self.setting.steady and self.reports.ellipse is None
        for count in range(passes):
            if count:
                self._reweigh_leaps()
                self._reweigh(locally=count > _FIRST_PASSES)
            if count > _FIRST_PASSES and count % 3 == 0 and reshapes:
                self._reshape()
            if count == passes - 1:
                self._find_rest()
            self._smoother.run(self.variances, self._velocity, self._velocity_variance, self._turn)
            self._follow_path(turns=count >= 2)
        return self

    def predicted(self, rows: Array) -> tuple[Array, Array]:
        """The mean and covariance of the fixes in these rows, which the smoother was not given."""
        m, variances, v = self.z.shape[1], self.variances[rows, :, None, None], self._velocity[rows]
        along = v[:, :, None] * v[:, None] + np.eye(m) * self._velocity_variance[rows, None, None]
        R = variances[:, SCATTER] * self.fixes.shape[rows] + variances[:, TIMING] * along
        return self.found.x[rows, :m], self.found.P[rows, :m, :m] + R

    def outliers(self, drift: Array | float = 0.0) -> Array:
        """The fixes that had next to no weight in the path, once this `drift` is taken off it."""
        scatter = self.found.scatter * self.variances[:, SCATTER, None]
        squares = (((scatter + drift) / self.setting.scales) ** 2).sum(axis=1)
        far = squares > _FAR**2 * (self.levels[[SCATTER, DRIFT]].sum() + self.floor**2)
        return self.screening.outlier | (self.t_scales[:, SCATTER] > _IGNORED) | far

    def _allow_for_jumps(self) -> None:
        """A step that misses its prediction is first taken for a leap in velocity, as far as the
        target can reach, and beyond that for a jump of the sensor."""
        steps, miss = self.fixes.steps, self.screening.miss
        self._leap_per_square = 3 / np.where(steps > 0, steps, np.inf) ** 3
        unmistakable = self._reach > RECEIVER_OFFSET * self.setting.metres
        self._most_leap = self._reach**2 * unmistakable * self._leap_per_square
        leap = miss**2 * (miss > 3 * self.noise) * self._leap_per_square
        self.t_scales[:, LEAP] = np.minimum(leap, self._most_leap)
        if self.levels[DRIFT]:
            jumps = self.screening.jump
            self.t_scales[jumps, DRIFT] = np.maximum(miss[jumps] ** 2 / self.levels[DRIFT], 1)

    def _follow_path(self, turns: bool) -> None:
        """Linearise about the latest path: its velocity, and its turn in each step."""
        m, steps = self.z.shape[1], self.fixes.steps
        self._velocity = self.found.x[:, m : 2 * m].copy()
        variances = np.abs(np.einsum("kii->k", self.found.P[:, m : 2 * m, m : 2 * m])) / m
        self._velocity_variance = variances + (1e-3 * self.floor / self.setting.usual_step) ** 2
        if turns and self.fixes.steered.any():
            v = self._velocity[:, 0] + 1j * self._velocity[:, 1]
            before = np.r_[v[0], v[:-1]]
            # To stop or to set off is no turn, whatever the direction at rest.
            straight = 4 * self._velocity_variance + (abs(v) - abs(before)) ** 2
            rate = blurred(np.angle(v * before.conj() + straight), 1) / self._nearby_step
            sure = abs(v) ** 2 / (abs(v) ** 2 + 5 * self._velocity_variance)
            self._turn = np.clip(rate * steps, -2, 2) * sure * self.fixes.steered

    def _reweigh_leaps(self) -> None:
        """A leap has no level. Its variance follows its own size, and dies out if that is small."""
        size, freedom = self.found.size[:, LEAP], self.found.freedom[:, LEAP]
        leap = self.t_scales[:, LEAP] * size / (freedom + 0.2 * (freedom < 1) + 1e-9)
        # A fix that is being ignored gets a leap on either side, in case the target went there.
        ignored = self.variances[:, SCATTER] * (self.t_scales[:, SCATTER] > _IGNORED)
        leap = np.maximum(leap, np.maximum(ignored, np.roll(ignored, 1)) * self._leap_per_square)
        self.t_scales[:, LEAP] = np.minimum(leap, self._most_leap)

    def _reweigh(self, locally: bool) -> None:
        size, freedom = self.found.size * _CREDIT, self.found.freedom
        active = (np.einsum("ki->i", freedom) > 1e-9).tolist()
        for group in (_STEADY_SENSOR if self.setting.steady else _SENSOR, _MOTION):
            if own := [component for component in group.components if active[component]]:
                if locally:
                    self._reweigh_locally(group, own, size[:, own], freedom[:, own])
                else:
                    self._move_levels_roughly(own, size[:, own], freedom[:, own])

    def _reweigh_locally(self, group: Group, own: list[int], size: Array, freedom: Array) -> None:
        size = size * self.local_variances[:, own]
        nearby = 2.5 * group.width * blurred(np.concatenate([size, freedom], axis=1), group.width)
        sizes, freedoms = nearby[:, : len(own)], nearby[:, len(own) :]
        moved = self._move_levels(own, sizes, freedoms)
        local = (group.local_degrees + sizes / moved) / (group.local_degrees + freedoms)
        excess = size * self.t_scales[:, own] / (moved * local)
        self.local_variances[:, own] = local
        self.t_scales[:, own] = (group.t_degrees + excess) / (group.t_degrees + freedom)
        if (
            group is _STEADY_SENSOR and own[0] == SCATTER
        ):  # White noise is Gaussian, but for its outliers.
            m = self.z.shape[1]
            nis = m * excess[:, 0] / np.maximum(freedom[:, 0], _LEAST_FREEDOM * m)
            self.t_scales[:, SCATTER] = 1 / robust_weight(nis, robust_threshold(m))

    def _move_levels_roughly(self, own: list[int], size: Array, freedom: Array) -> None:
        """For a fit to override: in the first passes, given each sample's size and freedom."""

    def _move_levels(self, own: list[int], sizes: Array, freedoms: Array) -> Array:
        """For a fit to override: given local sums, it returns the factors by which levels moved."""
        return np.ones(len(own))

    def _reshape(self) -> None:
        """Let the noise be larger in some directions, as a sensor's geometry makes it."""
        m, scales = self.z.shape[1], np.sqrt(np.einsum("kii->ki", self._shape))
        factor = np.sqrt(self.local_variances * self.t_scales)[:, SCATTER, None]
        errors = self.found.scatter / scales * factor
        spread = blurred(errors[:, :, None] * errors[:, None, :], _SHAPE_WIDTH) + 1e-300 * np.eye(m)
        spread /= np.einsum("kii->k", spread)[:, None, None] / m
        ellipse = (spread + _ROUNDNESS * np.eye(m)) / (1 + _ROUNDNESS)
        self.fixes.shape[:] = scales[:, :, None] * ellipse * scales[:, None, :]

    def _find_rest(self) -> None:
        """In each stop, tell the last pass that the velocity is zero."""
        variances, fixes, m = self.variances, self.fixes, self.z.shape[1]
        unit = np.einsum("kii->k", fixes.shape) / m
        scatter, drift = variances[:, SCATTER] * unit, variances[:, DRIFT] * unit * fixes.settled
        evidence = evidence_of_rest(fixes.z, scatter, drift, self.found.score)
        slow = (self._velocity**2).sum(axis=1) < 4 * self._velocity_variance
        self.resting = stops(evidence) & slow
        fixes.velocity[:] = np.where(self.resting[:, None], 0.0, self._reported)


def _interpolated(t: Array, y: Array) -> Array:
    seen = ~np.isnan(y)
    return np.interp(t, t[seen], y[seen])
