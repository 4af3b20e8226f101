"""Flags that go together, as typed objects. A command takes a group as one parameter."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from trackkit._base.errors import TrackkitError
from trackkit._cli import flags

if TYPE_CHECKING:
    from trackkit._association.contract import Associator
    from trackkit._fitting.spec import ModelSpec
    from trackkit._formats.options import ReadOptions


@dataclass(frozen=True)
class TableFlags:
    """How to read a table."""

    time: flags.Time = None
    columns: flags.Columns = None
    time_unit: flags.TimeUnit = None
    date_order: flags.DateOrder = None
    decimal: flags.Decimal = None
    encoding: flags.Encoding = None
    start: flags.Start = None
    end: flags.End = None
    sample_rate: flags.SampleRate = None
    time_zone: flags.TimeZone = None
    epoch: flags.Epoch = None
    unit: flags.Unit = None
    missing: flags.Missing = None
    format: flags.Format = None
    sheet: flags.Sheet = None

    def options(self) -> "ReadOptions":
        from trackkit._formats.options import ReadOptions

        pairs = (pair.rpartition("=") for each in self.unit or () for pair in flags.names(each))
        return ReadOptions(
            time=self.time or None,
            columns=flags.names(self.columns),
            time_unit=self.time_unit or None,
            date_order=self.date_order or None,
            decimal=self.decimal or None,
            encoding=self.encoding or None,
            start=self.start or None,
            end=self.end or None,
            sample_rate=self.sample_rate,
            time_zone=self.time_zone or None,
            epoch=self.epoch or None,
            units=tuple((name, unit) for name, _, unit in pairs),
            missing=flags.names(self.missing),
            format=self.format or None,
            sheet=self.sheet or None,
        )


@dataclass(frozen=True)
class TrackFlags(TableFlags):
    """How to read a table that may hold many targets."""

    id: flags.Id = None
    ids: flags.Ids = None
    position: flags.Position = None
    angles: flags.Angles = None

    def options(self) -> "ReadOptions":
        return dataclasses.replace(
            super().options(),
            id=self.id or None,
            ids=flags.names(self.ids),
            position=flags.names(self.position),
            angles=flags.names(self.angles),
            reports=False,
        )


@dataclass(frozen=True)
class KeepFlags(TrackFlags):
    """The same, for a command whose rows are the input's."""

    keep: flags.Keep = False

    def options(self) -> "ReadOptions":
        return dataclasses.replace(super().options(), keep=self.keep)


@dataclass(frozen=True)
class SensorFlags(TrackFlags):
    """How to read what sensors measured of the targets."""

    sensors: flags.Sensors = None
    height: flags.Height = None
    wave_speed: flags.WaveSpeed = None
    carrier: flags.Carrier = None
    sensor: flags.Sensor = None
    bearing_from: flags.BearingFrom = "north"
    band: flags.Band = None

    def options(self) -> "ReadOptions":
        place: Any = tuple(flags.numbers(self.sensor, "--sensor") or ()) if self.sensor else None
        band: Any = flags.numbers(self.band, "--band")
        return dataclasses.replace(
            super().options(),
            band=band and tuple(band),
            sensors=self.sensors,
            height=self.height,
            wave_speed=self.wave_speed,
            carrier=self.carrier,
            sensor=place,
            bearing_from=self.bearing_from,
        )


@dataclass(frozen=True)
class PositionFlags(SensorFlags, KeepFlags):
    """How to read targets that may be on the globe."""

    altitude: flags.Altitude = False
    no_reports: flags.NoReports = False
    acceleration: flags.Acceleration = None

    def options(self) -> "ReadOptions":
        return dataclasses.replace(
            super().options(),
            altitude=self.altitude,
            reports=not self.no_reports,
            acceleration=flags.names(self.acceleration),
        )


@dataclass(frozen=True)
class ModelFlags:
    """The model, or what to hold in its fit."""

    model: flags.Model = None
    sigma: flags.Sigma = None
    q: flags.Q = None

    def keywords(self) -> dict[str, Any]:
        """As a recording's methods take them."""
        noise = {"sigma": flags.numbers(self.sigma, "--sigma"), "q": flags.numbers(self.q, "--q")}
        return dataclasses.asdict(self) | noise

    def spec(self) -> "ModelSpec":
        from trackkit._fitting.spec import spec_from

        return spec_from(**self.keywords())


@dataclass(frozen=True)
class FaultFlags(ModelFlags):
    """The same, with the sensor's faults and the target's agility."""

    jitter: flags.Jitter = None
    gate: flags.Gate = None
    drift: flags.Drift = None
    accuracy: flags.Accuracy = None
    agility: flags.Agility = None
    plain_noise: flags.PlainNoise = False


@dataclass(frozen=True)
class SceneFlags:
    """The associator, and what to hold in the fit of a scene."""

    associator: flags.Associator = None
    speed: flags.Speed = None
    detection_probability: flags.DetectionProbability = None
    clutter: flags.Clutter = None
    births: flags.Births = None

    def held(self, sigma: str | None, q: str | None) -> dict[str, Any]:
        """As `Recording.associate` takes them."""
        names = "speed", "detection_probability", "clutter", "births"
        noise = {"sigma": flags.numbers(sigma, "--sigma"), "q": flags.numbers(q, "--q")}
        return {name: getattr(self, name) for name in names} | noise

    def method(self, settings: list[str] | None = None) -> "Associator":
        from trackkit._association.contract import DEFAULT_ASSOCIATOR, Associator
        from trackkit._plugins.registry import chosen

        name = self.associator or DEFAULT_ASSOCIATOR
        return chosen("associator", Associator, name, flags.settings(settings))


@dataclass(frozen=True)
class AssociateFlags(SceneFlags):
    """The same, for a command that associates only if it is asked to."""

    associate: flags.Associate = False

    def __post_init__(self) -> None:
        given = [name for name, value in vars(self).items() if value is not None]
        if not self.associate and given != ["associate"]:
            raise TrackkitError(f"--{given[0].replace('_', '-')} needs --associate")


@dataclass(frozen=True)
class Workers:
    jobs: flags.Jobs = None
    scheduler: flags.Scheduler = None


@dataclass(frozen=True)
class Outputs:
    """Where a command's table and figure go, and whether it prints JSON."""

    out: flags.Out = None
    plot: flags.Plot = None
    json: flags.Json = False


@dataclass(frozen=True)
class EstimateOutputs(Outputs):
    events: flags.Events = None
    legs: flags.Legs = None
    detail: flags.Detail = 1.0
    report: flags.Report = None
    street_map: flags.StreetMap = False
    tiles: flags.Tiles = None
    save_model: flags.SaveModel = None
    forecast: flags.Forecast = None
    covariance: flags.Covariance = False
    delays: flags.Delays = None


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """The command as Typer is to see it, with the fields of each group in the group's place."""
    groups: dict[str, Any] = {}
    flat: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command).parameters.items():
        if dataclasses.is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            flat += inspect.signature(groups[name]).parameters.values()
        else:
            flat.append(parameter)

    @functools.wraps(command)
    def gathered(**given: Any) -> None:
        made = {
            name: group(**{f.name: given.pop(f.name) for f in dataclasses.fields(group)})
            for name, group in groups.items()
        }
        command(**given, **made)

    flat = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in flat]
    vars(gathered)["__signature__"] = inspect.Signature(flat)
    gathered.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return gathered
