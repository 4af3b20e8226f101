"""The few agile models whose thresholds serve for all the others.

Every recording gets a model of its own. But a χ² statistic depends on the model only through how
its peaks clump, and that changes slowly: a decade of process noise moves the rate of false alarms
by about a tenth, and the size of the agility hardly moves it.
"""

import numpy as np

from trackkit._models.kinematic import constant_velocity
from trackkit._models.linear import LinearModel, altered, carrying

_DECADES = -7, 3  # Of process noise over measurement noise. Beyond them nothing changes.


def standard_for(model: LinearModel) -> LinearModel:
    """The nearest one with equal axes, in the units of this agile model."""
    dt, step = model.dt or 1.0, model.at()
    variances, directions = np.linalg.eigh(step.R)
    if variances[0] <= 1e-12 * variances[-1]:
        return model
    velocities = slice(1, 2 * model.m, 2)
    kicks = np.diag(directions.T @ step.Q[velocities, velocities] @ directions) * dt**2
    decades = np.clip(np.log10(np.maximum(kicks / variances, 1e-300)), *_DECADES)
    sigma = float(np.exp(np.log(variances).mean() / 2))
    plain = constant_velocity(model.m, 10 ** decades.mean().round() * sigma**2 / dt**3, sigma)
    return carrying(altered(plain.with_agility(sigma / dt**2), dt=dt))
