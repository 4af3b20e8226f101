"""What a scenario's several sensors read."""

import numpy as np
import polars as pl

from trackkit._base.errors import TrackkitError
from trackkit._base.types import Array
from trackkit._formats.building import Columns, frame_of
from trackkit._plugins.registry import registry
from trackkit._recordings.read import read
from trackkit._recordings.recording import Recording
from trackkit._sensors.geometry import POSITION, RESIDUAL, VELOCITY, Space
from trackkit._sensors.kinds import SensorKind, measured
from trackkit._sensors.readings import Channel, Readings
from trackkit._sensors.waves import wave_speed_of
from trackkit.evaluation._legs import motions_of
from trackkit.evaluation._scenario import Leg, Scenario, Station, Truth


class Stations:
    """The sensors of one scenario. Each row of their table has its sensor's position."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._axes = scenario, "xyz"[: scenario.truth.axes]
        names = {name for station in scenario.sensors for name in station.noise} - {"position"}
        self._kinds = {
            name: registry().make("sensor", name, SensorKind, {}) for name in sorted(names)
        }
        if (waves := names & {"arrival_time", "frequency"}) and not scenario.wave_speed:
            raise TrackkitError(f"{min(waves)} needs the scenario's wave_speed")
        self._c = wave_speed_of(scenario.wave_speed) if waves else np.inf
        self._paths = [self._path(station) for station in scenario.sensors]

    def _path(self, station: Station) -> Truth:
        """A sensor's path. After its last leg the sensor goes straight on."""
        truth, zeros = self._scenario.truth, [0.0] * len(self._axes)
        vectors = (station.position, station.velocity, *(leg.acceleration for leg in station.legs))
        if any(vector and len(vector) != len(zeros) for vector in vectors):
            raise TrackkitError(
                f"sensor {station.name!r} must have {len(zeros)} axes, as the truth has"
            )
        legs = [*station.legs, Leg(duration=sum(leg.duration for leg in truth.legs))]
        position = {"position": station.position or zeros, "velocity": station.velocity or zeros}
        return truth.model_copy(update=position | {"legs": legs})

    def _exact(self, name: str, t: Array, target: Array, own: Array) -> Array:
        if name != "frequency":
            values = measured(self._kinds[name], target - own)
            return t + values / self._c if name == "arrival_time" else values
        N, channels, space = (
            len(t),
            (Channel("", name, self._kinds[name]),),
            Space(slowness=1 / self._c),
        )
        zeros, position, velocity = np.zeros(N), own[:, POSITION].copy(), own[:, VELOCITY].copy()
        heard = Readings(
            channels, space, t, np.zeros(N, int), zeros, zeros, np.full(N, -1), position, velocity
        )
        return self._scenario.carrier * np.exp(
            heard.jacobians(target, np.arange(N))[:, RESIDUAL] / self._c
        )

    def sense(self, t: Array, rng: np.random.Generator) -> pl.DataFrame:
        faults, tables, target = self._scenario.sensor, [], motions_of(self._scenario.truth, t)
        for station, path in zip(self._scenario.sensors, self._paths, strict=True):
            rows = np.arange(station.first, len(t), station.every)
            own = motions_of(path, t[rows])
            columns: Columns = {
                "time": t[rows],
                "sensor": np.full(len(rows), station.name),
                "event": rows,
            }
            for name, std in station.noise.items():
                if name == "position":
                    exact = dict(zip(self._axes, target[rows, POSITION].T, strict=False))
                else:
                    exact = {name: self._exact(name, t[rows], target[rows], own)}
                for column, values in exact.items():
                    outlying = np.where(
                        rng.random(len(rows)) < faults.outliers, faults.outlier_size, 1
                    )
                    values = values + station.bias.get(name, 0.0) + rng.normal(0, std * outlying)
                    columns[column] = values % 360 if name == "bearing" else values
            columns |= {f"sensor_{axis}": own[:, 3 + j] for j, axis in enumerate(self._axes)}
            if path.velocity and (any(path.velocity) or station.legs):
                columns |= {f"sensor_v{axis}": own[:, j] for j, axis in enumerate(self._axes)}
            tables.append(frame_of(columns))
        table = pl.concat(tables, how="diagonal").sort("event", maintain_order=True)
        if table["event"].n_unique() < len(t):
            raise TrackkitError("sensors: at some samples none reports; check every and first")
        # A dropout never takes a sample's first report, so that each has an estimate to score.
        kept = (rng.random(len(table)) >= faults.dropouts) | table[
            "event"
        ].is_first_distinct().to_numpy()
        placing = [name for name in table.columns if name.startswith("sensor_")]
        table = table.filter(kept).select(pl.exclude(placing), pl.col(placing).fill_null(0.0))
        return table if "arrival_time" in self._kinds else table.drop("event")

    def recording(self, table: pl.DataFrame, stated: bool) -> Recording:
        """The table as a recording, with the true noise if that is to be `stated`."""
        stds: dict[str, dict[str, float]] = {}
        for station in self._scenario.sensors if stated else ():
            for name, std in station.noise.items():
                for column in self._axes if name == "position" else [name]:
                    stds.setdefault(f"{column}_std", {})[station.name] = std
        own = {
            name: pl.col("sensor").replace_strict(each, default=None) for name, each in stds.items()
        }
        known = self._scenario.carrier if stated and "frequency" in self._kinds else None
        positions = table.group_by("sensor").agg(
            pl.col(f"sensor_{axis}").first() for axis in self._axes
        )
        return read(
            table.with_columns(**own),
            sensors=positions,
            wave_speed=self._scenario.wave_speed,
            carrier=known,
        )
