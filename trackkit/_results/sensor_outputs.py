"""The columns of an estimate that was made from readings."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from trackkit._base.types import Array
from trackkit._filter.fixes import motion_map
from trackkit._filter.result import Result
from trackkit._formats.building import Columns
from trackkit._ingest.sensor_layout import SensorLayout
from trackkit._results.sensor_table import SensorFindings
from trackkit._results.tables import channel_columns
from trackkit._sensors.geometry import POSITION, VELOCITY, Space
from trackkit._sensors.readings import lifted
from trackkit._sensors.search import reflected

MIRROR = "a mirror image suits the readings as well; it is in the mirror_ columns"


@dataclass(frozen=True, eq=False)
class SensorOutputs:
    """`outlying` names the outliers at each time."""

    layout: SensorLayout
    space: Space
    mirror: tuple[Array, Array] | None
    findings: SensorFindings | None = None
    notes: tuple[str, ...] = ()
    outlying: Array | None = None

    def _motions(self, result: Result) -> Array:
        return lifted(self.space, result.x @ motion_map(result.model).T)

    def columns(self, result: Result) -> Columns:
        tangent, height = self.layout.tangent, self.layout.options.height
        if not tangent:
            held = {"": height, "_rate": 0.0, "_std": 0.0} if height is not None else {}
            name = self.layout.outputs[2]
            plain = channel_columns(result, self.layout.outputs[: self.space.axes])
            return plain | {name + end: np.full(len(result), v) for end, v in held.items()}
        motions, to_position = self._motions(result), motion_map(result.model)[POSITION]
        ground, altitude, axes = tangent.restore(motions)
        variances = np.abs(
            np.einsum("kii->ki", axes @ to_position @ result.P @ to_position.T @ axes.mT)
        )
        columns = ground._asdict() | {"position_std": np.sqrt(variances[:, :2].mean(axis=1))}
        if self.space.axes == 2:
            return columns
        climb = (axes[:, 2] * motions[:, VELOCITY]).sum(axis=1)
        heights = altitude, climb, np.sqrt(variances[:, 2])
        return columns | dict(
            zip(("altitude", "altitude_rate", "altitude_std"), heights, strict=True)
        )

    def last_columns(self, result: Result) -> Columns:
        columns: Columns = {}
        if self.outlying is not None:
            columns["outlier_readings"] = np.r_[
                self.outlying, [""] * (len(result) - len(self.outlying))
            ]
        if self.mirror:
            points = reflected(self._motions(result), *self.mirror)[:, POSITION]
            columns |= position_columns(self.layout, self.space, points, "mirror_")
        return columns


def position_columns(
    layout: SensorLayout, space: Space, points: Array, prefix: str = ""
) -> Columns:
    names: Any = layout.outputs
    points = lifted(space, np.c_[0 * points, points])[:, POSITION]
    if layout.tangent:
        names, points = ("latitude", "longitude", "altitude"), layout.tangent.geodetic(points)
    return {prefix + name: points[:, j] for j, name in enumerate(names[: space.axes])}
