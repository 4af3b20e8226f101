"""A result as a table."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from trackkit._base.errors import TrackkitError
from trackkit._filter.result import Result
from trackkit._formats.building import Columns, add_column, frame_of
from trackkit._formats.names import axis_names


def channel_columns(result: Result, names: Sequence[str]) -> Columns:
    """NAME, NAME_rate and NAME_std for each measured component."""
    columns: Columns = {}
    # A table can share the memory of a column that is contiguous.
    measures = {"": "position", "_rate": "velocity", "_std": "position_std"}
    parts = {suffix: np.asfortranarray(getattr(result, name)) for suffix, name in measures.items()}
    for j, name in enumerate(names):
        for suffix, values in parts.items():
            add_column(columns, name + suffix, values[:, j])
    return columns


def finding_columns(result: Result) -> Columns:
    """The columns of per-sample flags and statistics."""
    onset = np.zeros(len(result), dtype=bool)
    onset[[detection.onset for detection in result.detections]] = True
    columns = {"onset": onset, "outlier": result.outlier, "stale": result.stale}
    optional = {name: getattr(result, name) for name in ("statistic", "maneuver_probability")}
    columns |= {name: values for name, values in optional.items() if values is not None}
    return columns | {"sensor_jump": result.sensor_jump}


def result_frame(result: Result, names: Sequence[str] | None) -> pl.DataFrame:
    model = result.model
    kinematic = model.motion.rate is not None
    wanted = model.m if kinematic else model.n
    if names is None:
        names = axis_names(wanted) if kinematic else [f"x{j}" for j in range(wanted)]
    if len(names) != wanted:
        raise TrackkitError(f"names must hold {wanted} names, got {len(names)}")
    if kinematic:
        estimates = channel_columns(result, names)
    else:
        estimates = {}
        for j, name in enumerate(names):
            add_column(estimates, name, result.x[:, j])
            add_column(estimates, f"{name}_std", np.sqrt(np.maximum(result.P[:, j, j], 0.0)))
    return frame_of({"time": result.t}, estimates, finding_columns(result))
