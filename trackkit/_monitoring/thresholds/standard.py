"""The few agile models whose thresholds serve for all the others.

Every recording gets a model of its own. But a χ² statistic depends on the model only through how
its peaks clump, and that changes slowly: a decade of process noise moves the rate of false alarms
by about a tenth, and the size of the agility hardly moves it.
"""

from typing import NamedTuple

import numpy as np

from trackkit._models.kinematic import constant_velocity
from trackkit._models.linear import LinearModel, altered, carrying

_DECADES = -7, 3  # Of process noise over measurement noise. Beyond them nothing changes.


class Standard(NamedTuple):
    """An agile model with equal axes."""

    axes: int
    decade: float
    sigma: float
    dt: float

    def model(self) -> LinearModel:
        q, agility = 10**self.decade * self.sigma**2 / self.dt**3, self.sigma / self.dt**2
        plain = constant_velocity(self.axes, q, self.sigma)
        return carrying(altered(plain.with_agility(agility), dt=self.dt))


def standard_for(model: LinearModel) -> Standard | None:
    """The nearest one, in the units of this agile model. None if its noise is singular."""
    dt, step = model.dt or 1.0, model.at()
    variances, directions = np.linalg.eigh(step.R)
    if variances[0] <= 1e-12 * variances[-1]:
        return None
    velocities = slice(1, 2 * model.m, 2)
    kicks = np.diag(directions.T @ step.Q[velocities, velocities] @ directions) * dt**2
    decades = np.clip(np.log10(np.maximum(kicks / variances, 1e-300)), *_DECADES)
    sigma = float(np.exp(np.log(variances).mean() / 2))
    return Standard(model.m, float(decades.mean().round()), sigma, dt)
