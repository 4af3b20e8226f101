"""Results as tables."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from trackkit._errors import TrackkitError
from trackkit._result import Result
from trackkit._types import Array

Columns = dict[str, Array]


def axis_names(m: int) -> list[str]:
    return ["value"] if m == 1 else list("xyz"[:m]) if m <= 3 else [f"z{j}" for j in range(m)]


def channel_columns(result: Result, names: Sequence[str]) -> Columns:
    """NAME, NAME_rate and NAME_std for each measured component."""
    columns: Columns = {}
    parts = {"": result.position, "_rate": result.velocity, "_std": result.position_std}
    for j, name in enumerate(names):
        for suffix, values in parts.items():
            add(columns, name + suffix, values[:, j])
    return columns


def finding_columns(result: Result) -> Columns:
    """What was found at each sample."""
    onset = np.zeros(len(result), dtype=bool)
    onset[[detection.onset for detection in result.detections]] = True
    columns = {"onset": onset, "outlier": result.outlier, "stale": result.stale}
    optional = {name: getattr(result, name) for name in ("statistic", "maneuver_probability")}
    return columns | {name: values for name, values in optional.items() if values is not None}


def add(columns: Columns, name: str, values: Array) -> None:
    """Add a column, under a longer name if the user's own columns have taken this one."""
    while name in columns:
        name += "_"
    columns[name] = values


def frame_of(*groups: Columns) -> pl.DataFrame:
    columns: Columns = {}
    for group in groups:
        for name, values in group.items():
            add(columns, name, values)
    return pl.DataFrame([series_of(name, values) for name, values in columns.items()])


def series_of(name: str, values: Array) -> pl.Series:
    if isinstance(values, pl.Series):
        return values.alias(name)
    if values.dtype.kind == "M":
        fine = np.datetime_data(values.dtype)[0] == "ns"
        moments = pl.Series(name, values if fine else values.astype("datetime64[us]"))
        return moments.dt.replace_time_zone("UTC")
    if values.dtype.kind in "OU":
        return pl.Series(name, values.tolist(), dtype=pl.String)
    return pl.Series(name, values, nan_to_null=True)


def result_frame(result: Result, names: Sequence[str] | None) -> pl.DataFrame:
    model = result.model
    kinematic = model._rate is not None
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
            add(estimates, name, result.x[:, j])
            add(estimates, f"{name}_std", np.sqrt(np.maximum(result.P[:, j, j], 0.0)))
    return frame_of({"time": result.t}, estimates, finding_columns(result))
