"""A fitted model as a versioned TOML file."""

from pathlib import Path
from typing import Annotated, Any, Literal

import tomli_w
from pydantic import Field

from trackkit._base.errors import TrackkitError
from trackkit._formats.toml import Section, load_toml, validated
from trackkit._motion.maneuvers import Maneuvers

# Version 2 added space, drift, accuracy, agility and notes. Without them, 1 means what it did.
VERSION = 2


class _File(Section):
    version: int
    kind: Literal["level", "cv", "ca"]
    dt: float
    sigma: Annotated[list[float], Field(min_length=1, max_length=100)]
    q: list[float]
    jitter: float = 0.0
    gate: Annotated[float, Field(allow_inf_nan=True)] = float("inf")
    stale: bool = False
    space: Literal["plane", "globe"] | None = None
    drift: float = 0.0
    accuracy: float = 0.0
    agility: float = 0.0
    notes: list[str] = Field(default_factory=list)
    q_overall: list[float] | None = None
    maneuvers: dict[str, Annotated[float, Field(ge=0)]] | None = None


def to_text(parameters: dict[str, Any]) -> str:
    parameters = {name: value for name, value in parameters.items() if value is not None}
    if maneuvers := parameters.pop("maneuvers", None):
        parameters["maneuvers"] = {name: float(value) for name, value in vars(maneuvers).items()}
    return "# A model fitted by trackkit.\n" + tomli_w.dumps({"version": VERSION} | parameters)


def read_parameters(path: Path) -> dict[str, Any]:
    parameters = validated(_File, load_toml(path, VERSION), path).model_dump(exclude={"version"})
    if (found := parameters["maneuvers"]) is not None:
        if extra := found.keys() - vars(Maneuvers()).keys():
            raise TrackkitError(f"{path}: maneuvers.{min(extra)}: there is no such key")
        parameters["maneuvers"] = Maneuvers(**found)
    return parameters
