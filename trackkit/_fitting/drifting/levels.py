"""The levels of the reweighted smoother's noise, fitted in its own passes.

After each pass, a level is multiplied by its component's size over its degrees of freedom.
"""

import numpy as np

from trackkit._base.numerics import quantile
from trackkit._base.reports import Reports
from trackkit._base.types import Array
from trackkit._filter.disturbances import ACCELERATION, COMPONENTS, DRIFT, JERK, SCATTER, TIMING
from trackkit._filter.reweighted import ReweightedSmoother, Setting
from trackkit._fitting.constants import (
    FIRST_ACCELERATION,
    FIRST_DRIFT,
    FIRST_JERK,
    FIRST_JITTER,
    FIRST_SCATTER,
    LEVEL_STEP,
    LOCAL_PRIOR,
    MOST_ACCELERATION,
    MOST_DRIFT,
    ROUGH_CAP,
    ROUGH_FLOOR,
    ROUGH_QUANTILE,
)
from trackkit._models.levels import JERK_STEPS
from trackkit._sensors.timing import plausible_jitter


class LevelFit(ReweightedSmoother):
    """`held` maps components to their stated levels. A stated `q` holds the sum of the motion's."""

    def __init__(
        self,
        t: Array,
        z: Array,
        reports: Reports,
        setting: Setting,
        held: dict[int, float],
        q: float | None = None,
    ) -> None:
        super().__init__(t, z, reports, setting, np.ones(COMPONENTS))
        self.held, self._q, h, variance = held, q, setting.usual_step, self.noise**2
        self._most = np.full(COMPONENTS, np.inf)
        self._most[TIMING] = (h / 2) ** 2  # With more, the fixes would arrive out of order.
        if setting.metres:
            self._most[DRIFT], self._most[TIMING] = MOST_DRIFT**2, plausible_jitter(h) ** 2
            self._most[ACCELERATION] = (MOST_ACCELERATION * max(h / 2, 1)) ** 2
        first = {
            SCATTER: FIRST_SCATTER * variance,
            TIMING: (FIRST_JITTER * h) ** 2,
            DRIFT: FIRST_DRIFT * variance,
            ACCELERATION: FIRST_ACCELERATION * variance / h**3,
            JERK: FIRST_JERK * variance / h**5,
        }
        for component, level in first.items():
            self.levels[component] = held.get(component, min(level, self._most[component]))
        self._hold_q()

    def _move_levels_roughly(self, own: list[int], size: Array, freedom: Array) -> None:
        self._multiply(own, list(map(_capped_ratio, size.T, freedom.T)))

    def _move_levels(self, own: list[int], sizes: Array, freedoms: Array) -> Array:
        # A mean of roots, so that a few loud stretches do not set the level for all.
        roots, weights = np.sqrt((LOCAL_PRIOR + sizes) / (LOCAL_PRIOR + freedoms)), freedoms + 1e-12
        return self._multiply(
            own, ((np.vecdot(roots.T, weights.T) / np.einsum("ki->i", weights)) ** 2).tolist()
        )

    def _multiply(self, own: list[int], ratios: list[float]) -> Array:
        """Returns the factors by which the levels have really moved."""
        before = self.levels[own]
        for component, ratio in zip(own, ratios, strict=True):
            if component not in self.held:
                level = self.levels[component] * min(max(ratio, 1 / LEVEL_STEP), LEVEL_STEP)
                self.levels[component] = min(level, self._most[component])
        self._hold_q()
        return self.levels[own] / before

    def _hold_q(self) -> None:
        if self._q is not None:
            jerk = JERK_STEPS * self.levels[JERK] * self.setting.usual_step**2
            self.levels[[ACCELERATION, JERK]] *= self._q / (self.levels[ACCELERATION] + jerk or 1.0)


def _capped_ratio(size: Array, freedom: Array) -> float:
    usual = max(quantile(size[freedom > 0] / freedom[freedom > 0], ROUGH_QUANTILE), ROUGH_FLOOR)
    return float(np.minimum(size, ROUGH_CAP * usual * freedom).sum() / freedom.sum())
