"""Scenario files: a truth, a sensor, and the contenders that are to be compared on them."""

from importlib.resources import files
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from trackkit._base.errors import unknown
from trackkit._formats.toml import Section, load_toml, validated

VERSION = 3  # Each version only adds keys. Version 3 added `follow`, and the kind association.
_MOST_SAMPLES = 10_000_000

Positive = Annotated[float, Field(gt=0, lt=1e100)]
NotNegative = Annotated[float, Field(ge=0, lt=1e100)]
Share = Annotated[float, Field(ge=0, lt=1)]
_listed = BeforeValidator(lambda value: value if isinstance(value, list) else [value])
Vector = Annotated[list[Annotated[float, Field(gt=-1e100, lt=1e100)]], _listed, Field(min_length=1)]
Scales = Annotated[list[NotNegative], _listed, Field(min_length=1)]


class Leg(Section):
    """A stretch of steady motion. Its steps take place as it begins, and last."""

    duration: Positive
    turn_rate: float = 0.0
    acceleration: Vector | None = None
    speed: NotNegative | None = None
    position_step: Vector | None = None
    velocity_step: Vector | None = None
    bias_step: Vector | None = None

    @model_validator(mode="after")
    def _one_motion(self) -> Self:
        if self.turn_rate and self.acceleration:
            raise ValueError("give a leg a turn_rate or an acceleration, not both")
        if self.speed is not None and (self.turn_rate or self.acceleration):
            raise ValueError(
                "a leg with a speed goes straight: it has no turn_rate or acceleration"
            )
        return self

    @property
    def is_steady(self) -> bool:
        return not (self.turn_rate or any(self.acceleration or ()) or self.speed is not None)


class Truth(Section):
    dt: Positive = 1.0
    position: Vector | None = None
    velocity: Vector | None = None
    names: list[str] | None = None
    legs: list[Leg] = []
    file: str | None = None

    @property
    def axes(self) -> int:
        return len(self.velocity or self.position or [0])

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if bool(self.legs) == bool(self.file):
            raise ValueError("give either legs or the file of a recorded track")
        if not self.legs:
            return self
        if not 2 <= sum(leg.duration for leg in self.legs) / self.dt <= _MOST_SAMPLES:
            raise ValueError(f"the legs' duration over dt must give 2 to {_MOST_SAMPLES:,} samples")
        parts: list[tuple[str, Section]] = [("", self)]
        parts += [(f"legs[{i}].", leg) for i, leg in enumerate(self.legs, 1)]
        for prefix, part in parts:
            for key, value in part:
                if key != "legs" and isinstance(value, list) and len(value) != self.axes:
                    raise ValueError(f"{prefix}{key} must hold {self.axes} values, one per axis")
            if getattr(part, "turn_rate", 0) and self.axes < 2:
                raise ValueError(f"{prefix}turn_rate needs a velocity with two axes")
        return self


class Sensor(Section):
    sigma: Scales | None = None
    range_sigma: Positive | None = None
    bearing_sigma: Annotated[float, Field(gt=0, le=30)] | None = None
    position: Vector | None = None
    dropouts: Share = 0.0
    outliers: Share = 0.0
    outlier_size: Positive = 30.0
    uneven: Share = 0.0
    drift: NotNegative = 0.0
    drift_time: Positive = 30.0
    bursts: Share = 0.0
    burst_length: Annotated[int, Field(ge=1, le=1000)] = 4

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        polar = [self.range_sigma, self.bearing_sigma]
        if any(polar) and (self.sigma or not all(polar)):
            raise ValueError("give either sigma, or both range_sigma and bearing_sigma")
        if self.sigma and not all(self.sigma):
            raise ValueError("sigma must be above zero")
        return self


class Station(Section):
    """One of several sensors. `noise` and `bias` are by the names of its readings."""

    name: str
    noise: Annotated[dict[str, Positive], Field(min_length=1)]
    bias: dict[str, float] = {}
    position: Vector | None = None
    velocity: Vector | None = None
    legs: list[Leg] = []
    every: Annotated[int, Field(ge=1)] = 1
    first: Annotated[int, Field(ge=0)] = 0

    @model_validator(mode="after")
    def _nothing_ignored(self) -> Self:
        if extra := self.bias.keys() - self.noise.keys():
            raise ValueError(f"bias.{min(extra)} is for a reading that has no noise")
        return self


class Model(Section):
    kind: Literal["fitted", "level", "cv", "ca", "singer", "turn"] = "fitted"
    q: Scales = [0.0]
    sigma: Scales | None = None
    tau: Positive = 20.0
    turn_rate: float = 0.0
    bias: bool = False
    agility: NotNegative = 0.0

    @model_validator(mode="after")
    def _nothing_ignored(self) -> Self:
        if self.kind == "fitted" and (extra := self.model_fields_set - {"kind"}):
            raise ValueError(f'{min(extra)} needs a kind, such as kind = "cv"')
        return self


class Contender(Section):
    name: str
    method: Literal["track", "smooth", "imm", "ekf", "bound"] = "track"
    monitor: str = "willsky-jones"
    smoother: str = "jumps"
    blend: bool = False
    follow: bool = False
    model: Model | None = None
    options: dict[str, Any] = {}

    @model_validator(mode="after")
    def _nothing_ignored(self) -> Self:
        keys = {
            "track": {"monitor", "blend", "follow", "model"},
            "smooth": {"smoother", "model"},
        }
        if (
            extra := self.model_fields_set
            - keys.get(self.method, set())
            - {"name", "method", "options"}
        ):
            raise ValueError(f"{min(extra)} has no meaning with method = {self.method!r}")
        return self


class Scoring(Section):
    mtfa: Annotated[float, Field(ge=10)] = 1000.0
    window: Annotated[int, Field(ge=1)] = 20
    skip: Annotated[int, Field(ge=0)] = 5


class Experiment(Section):
    """What scenarios of every kind have."""

    version: int
    title: str = ""
    runs: Annotated[int, Field(ge=1)] = 100
    seed: Annotated[int, Field(ge=0)] = 0


class Scenario(Experiment):
    """A tracking scenario; the manual lists its keys."""

    kind: Literal["tracking"] = "tracking"
    truth: Truth
    sensor: Sensor = Sensor()
    model: Model = Model()
    scoring: Scoring = Scoring()
    contenders: Annotated[list[Contender], Field(min_length=1)]
    sensors: list[Station] = []
    wave_speed: Positive | Literal["light", "air", "water"] | None = None
    carrier: Positive = 1000.0

    @model_validator(mode="after")
    def _one_way_to_sense(self) -> Self:
        if not (self.sensors or self.sensor.sigma or self.sensor.range_sigma):
            raise ValueError("sensor: give either sigma, or both range_sigma and bearing_sigma")
        shared = {"dropouts", "outliers", "outlier_size", "uneven"}
        if self.sensors and (extra := self.sensor.model_fields_set - shared):
            raise ValueError(f"sensor.{min(extra)} has no meaning beside sensors")
        if self.sensors and not (self.truth.legs and self.truth.axes in (2, 3)):
            raise ValueError("sensors need a truth with legs, and two or three axes")
        if len({station.name for station in self.sensors}) < len(self.sensors):
            raise ValueError("sensors: two have the same name")
        for contender in self.contenders:
            if contender.method in (("imm",) if self.sensors else ("ekf", "bound")):
                rule = "one sensor of positions" if self.sensors else "sensors"
                raise ValueError(f"contenders: method = {contender.method!r} needs {rule}")
        return self

    @model_validator(mode="after")
    def _distinct_names(self) -> Self:
        names = [contender.name for contender in self.contenders]
        if repeated := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"contenders: two have the name {repeated[0]!r}")
        return self


class Source(Section):
    position: Annotated[list[float], Field(min_length=2, max_length=2)]
    length: Positive
    spacing: Positive

    @model_validator(mode="after")
    def _observable(self) -> Self:
        if not (self.position[1] > 0 and 0 < -self.position[0] < self.length):
            raise ValueError("position must be [x1, x2] with x2 > 0, and -x1 between 0 and length")
        if not 10 <= self.length / self.spacing <= _MOST_SAMPLES:
            raise ValueError(f"length over spacing must give 10 to {_MOST_SAMPLES:,} samples")
        return self


class DopplerSensor(Section):
    variances: Annotated[list[Positive], _listed, Field(min_length=1)]


class ExtendedFilter(Section):
    start: Annotated[list[float], Field(min_length=2, max_length=2)] = [-5.0, 1.0]
    variance: Positive = 16.0


class LocationScenario(Experiment):
    """A passive-location scenario; the manual lists its keys."""

    kind: Literal["location"]
    source: Source
    sensor: DopplerSensor
    ekf: ExtendedFilter = ExtendedFilter()
    contenders: Annotated[list[Literal["jump", "refined", "ekf"]], Field(min_length=1)]


class Target(Truth):
    start: NotNegative = 0.0

    @model_validator(mode="after")
    def _has_legs(self) -> Self:
        if extra := self.model_fields_set & {"dt", "file", "names"}:
            raise ValueError(f"{min(extra)} has no meaning for one of several targets")
        return self


class ClutteredSensor(Sensor):
    clutter: Annotated[float, Field(ge=0, le=1e5)] = 0.0


class Matching(Section):
    radius: Positive


class AssociatingContender(Section):
    name: str
    associator: str = "likeliest"
    follow: bool = False
    options: dict[str, Any] = {}


class AssociationScenario(Experiment):
    """A scenario of several targets in clutter; the manual lists its keys."""

    kind: Literal["association"]
    dt: Positive = 1.0
    targets: Annotated[list[Target], Field(min_length=1)]
    sensor: ClutteredSensor
    scoring: Matching
    contenders: Annotated[list[AssociatingContender], Field(min_length=1)]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not (self.sensor.sigma or self.sensor.range_sigma):
            raise ValueError("sensor: give either sigma, or both range_sigma and bearing_sigma")
        if {target.axes for target in self.targets} not in ({2}, {3}):
            raise ValueError("targets: all must have two axes, or all three")
        if len({contender.name for contender in self.contenders}) < len(self.contenders):
            raise ValueError("contenders: two have the same name")
        last = max(each.start + sum(leg.duration for leg in each.legs) for each in self.targets)
        if last / self.dt * (len(self.targets) + self.sensor.clutter) > _MOST_SAMPLES:
            raise ValueError(f"a run must have at most {_MOST_SAMPLES:,} detections")
        return self


def bundled_scenarios() -> dict[str, Path]:
    """The scenario files that come with trackkit, by name."""
    folder = Path(str(files("trackkit_scenarios")))
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def scenario_path(source: str | Path) -> Path:
    bundled = bundled_scenarios()
    if Path(source).is_file() or Path(source).suffix:
        return Path(source)
    if str(source) not in bundled:
        raise unknown("scenario", str(source), bundled)
    return bundled[str(source)]


def load_scenario(source: str | Path) -> Scenario | LocationScenario | AssociationScenario:
    """The scenario in a TOML file, or the bundled one of that name."""
    path = scenario_path(source)
    content = load_toml(path, VERSION)
    content.setdefault("title", path.stem)
    truth = content.get("truth")
    if isinstance(truth, dict) and isinstance(truth.get("file"), str):
        truth["file"] = str((path.parent / truth["file"]).resolve())
    if content.get("kind") == "location":
        return validated(LocationScenario, content, path)
    if content.get("kind") == "association":
        return validated(AssociationScenario, content, path)
    return validated(Scenario, content, path)
