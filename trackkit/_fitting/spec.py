"""What is stated of a model: the model itself, or the parameters that its fit must hold."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from trackkit._base.errors import TrackkitError
from trackkit._base.types import ArrayLike
from trackkit._models.fitted import FittedModel, with_stated
from trackkit._models.linear import LinearModel

ModelChoice = LinearModel | str | os.PathLike[str] | None
_PARAMETERS = "accuracy", "agility", "drift", "gate", "jitter", "q", "sigma"


@dataclass(frozen=True)
class FitOptions:
    """The parameters that the user states, as `FittedModel` names them; the rest are fitted.

    `space` is what the columns' names say: "globe", "plane", "none" if they are no position, and
    None if they do not tell. `R` is each sample's noise, where that is known.
    """

    kind: str | None = None
    sigma: ArrayLike = None
    q: ArrayLike = None
    jitter: float | None = None
    gate: float | None = None
    drift: float | None = None
    accuracy: float | None = None
    agility: float | None = None
    R: ArrayLike = None
    space: str | None = None
    polar: bool = False  # Whether the axes are a radar's east and north.
    plain_noise: bool = False  # Whether a plain channel is to have one Gaussian noise throughout.
    joint: bool = False  # Whether axes that are no position still go together, with such noise.

    @property
    def stated(self) -> list[str]:
        return [name for name in _PARAMETERS if getattr(self, name) is not None]

    @property
    def is_metric(self) -> bool:
        """Whether the axes are alike, and in metres."""
        return self.space == "globe" or self.polar

    @property
    def may_drift(self) -> bool:
        """To state the motion's noise, or each sample's, is to state a sensor without drift."""
        if self.drift is not None:
            return self.drift > 0
        return self.q is None and self.R is None and not self.polar


ModelSpec: TypeAlias = LinearModel | FitOptions


def spec_from(model: ModelChoice, **stated: Any) -> ModelSpec:
    """From a model, the path of a saved one, or the kind to fit. None states nothing."""
    stated = {k: value for k, value in stated.items() if value is not None and value is not False}
    if isinstance(model, os.PathLike) or (isinstance(model, str) and Path(model).suffix):
        model = FittedModel.load(model)
    if model is None or isinstance(model, str):
        return FitOptions(model, **stated)
    if not isinstance(model, LinearModel):
        raise TrackkitError(f"model must be a LinearModel, a name or a path, got {model!r}")
    if not stated:
        return model
    if not isinstance(model, FittedModel):
        raise TrackkitError(f"{min(stated)} is for a fitted model; this one has its own matrices")
    return with_stated(model, **stated)
