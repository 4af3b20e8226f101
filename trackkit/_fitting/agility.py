"""The size of the step in acceleration with which a maneuver usually begins."""

import math

from trackkit._fitting.constants import AGILITY_GUESS, LEAST_AGILITY
from trackkit._models.fitted import FittedModel, revised


def agility_of(model: FittedModel) -> float:
    """One that would account for the record's process noise. The tracker weighs other sizes too."""
    h = model.dt or 1.0
    size = max(
        AGILITY_GUESS * math.sqrt(model.q_overall[0] / h), LEAST_AGILITY * model.sigma[0] / h**2
    )
    return float(size)


def with_agility(model: FittedModel) -> FittedModel:
    return revised(model, agility=agility_of(model))
