"""A fitted model as a versioned TOML file."""

from pathlib import Path
from typing import Annotated, Any, Literal

import tomli_w
from pydantic import Field

from trackkit._base.errors import TrackkitError
from trackkit._formats.toml import Section, load_toml, validated
from trackkit._models.channels import ChannelCalibration
from trackkit._models.levels import Levels
from trackkit._motion.maneuvers import Maneuvers

# Each version only adds keys, whose defaults give an older file the meaning that it had. Version 2
# added space, drift, accuracy, agility and notes; version 3, reason, stated, levels and
# calibration.
VERSION = 3
_Size = Annotated[float, Field(ge=0)]


class _Levels(Section):
    acceleration: _Size
    jerk: _Size
    report: _Size = 1.0


class _Channel(Section):
    sensor: str
    reading: str
    noise: Annotated[float, Field(gt=0, lt=1e100)]
    bias: Annotated[float, Field(gt=-1e100, lt=1e100)] = 0.0
    bias_std: _Size = 0.0
    scale: Annotated[float, Field(gt=0, lt=1e100)] = 1.0
    scale_std: _Size = 0.0
    lasting: _Size = 0.0
    inflation: Annotated[float, Field(ge=1)] = 1.0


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
    reason: str = ""
    stated: list[str] = Field(default_factory=list)
    levels: _Levels | None = None
    q_overall: list[float] | None = None
    maneuvers: dict[str, _Size] | None = None
    calibration: list[_Channel] = Field(default_factory=list)


def to_text(parameters: dict[str, Any]) -> str:
    parameters = {name: value for name, value in parameters.items() if value is not None}
    for table in ("levels", "maneuvers"):
        if part := parameters.pop(table, None):
            parameters[table] = {name: float(value) for name, value in vars(part).items()}
    if channels := parameters.pop("calibration"):
        parameters["calibration"] = list(map(vars, channels))
    return "# A model fitted by trackkit.\n" + tomli_w.dumps({"version": VERSION} | parameters)


def read_parameters(path: Path) -> dict[str, Any]:
    parameters = validated(_File, load_toml(path, VERSION), path).model_dump(exclude={"version"})
    if (found := parameters["maneuvers"]) is not None:
        if extra := found.keys() - vars(Maneuvers()).keys():
            raise TrackkitError(f"{path}: maneuvers.{min(extra)}: there is no such key")
        parameters["maneuvers"] = Maneuvers(**found)
    if parameters["levels"] is not None:
        parameters["levels"] = Levels(**parameters["levels"])
    parameters["calibration"] = [ChannelCalibration(**each) for each in parameters["calibration"]]
    return parameters
