"""A fitted model as a versioned TOML file."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any, Literal

import tomli_w
from pydantic import Field

from trackkit._base.errors import TrackkitError
from trackkit._formats.toml import Section, load_toml, validated
from trackkit._models.channels import ChannelCalibration
from trackkit._models.levels import Levels
from trackkit._motion.maneuvers import Maneuvers
from trackkit._sensors.laws import NoiseLaw

# Each version only adds keys, whose defaults give an older file the meaning that it had. Version 2
# added space, drift, accuracy, agility and notes; version 3, reason, stated, levels,
# calibration, law and channels.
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
    skew: Annotated[float, Field(ge=1, lt=1e100)] = 1.0


class _Law(Section):
    dispersion: Annotated[float, Field(ge=0, lt=1e100)] = 0.0
    step: _Size = 0.0
    latent: _Size = 0.0
    run: _Size = 0.0
    changes: bool = False


class _Model(Section):
    kind: Literal["level", "cv", "ca"]
    dt: float
    sigma: Annotated[list[float], Field(min_length=1, max_length=2000)]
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
    law: _Law = _Law()


class _File(_Model):
    version: int
    channels: Annotated[list[_Model], Field(max_length=2000)] = Field(default_factory=list)


def to_text(parameters: dict[str, Any], channels: Iterable[dict[str, Any]]) -> str:
    document = {"version": VERSION} | _table(parameters)
    if tables := list(map(_table, channels)):
        document["channels"] = tables
    return "# A model fitted by trackkit.\n" + tomli_w.dumps(document)


def _table(parameters: dict[str, Any]) -> dict[str, Any]:
    table = {name: value for name, value in parameters.items() if value is not None}
    for name in ("levels", "maneuvers"):
        if part := table.pop(name, None):
            table[name] = {key: float(value) for key, value in vars(part).items()}
    if calibration := table.pop("calibration"):
        table["calibration"] = list(map(vars, calibration))
    if law := {name: value for name, value in vars(table.pop("law")).items() if value}:
        table["law"] = law
    del table["channels"]
    return table


def read_parameters(path: Path) -> dict[str, Any]:
    """Those of each of its `channels` are among them."""
    table = validated(_File, load_toml(path, VERSION), path).model_dump(exclude={"version"})
    channels = [_parameters(each, path) for each in table["channels"]]
    return _parameters(table, path) | {"channels": channels}


def _parameters(table: dict[str, Any], path: Path) -> dict[str, Any]:
    if (found := table["maneuvers"]) is not None:
        if extra := found.keys() - vars(Maneuvers()).keys():
            raise TrackkitError(f"{path}: maneuvers.{min(extra)}: there is no such key")
        table["maneuvers"] = Maneuvers(**found)
    if table["levels"] is not None:
        table["levels"] = Levels(**table["levels"])
    table["calibration"] = [ChannelCalibration(**each) for each in table["calibration"]]
    return table | {"law": NoiseLaw(**table["law"])}
