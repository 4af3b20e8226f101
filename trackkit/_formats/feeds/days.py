"""Times of day, counted on through midnight, and written as a column."""

from collections.abc import Sequence

import numpy as np
import polars as pl

DAY = 86400.0


def on_day_of(time_of_day: float, near: float) -> float:
    """The moment nearest to `near` that has this time of day."""
    return time_of_day + DAY * round((near - time_of_day) / DAY)


def time_column(seconds: Sequence[float], dated: bool) -> pl.Series:
    """From Unix times; or if they are not `dated`, from seconds since some midnight."""
    moments = pl.Series("time", np.round(np.array(seconds) * 1e6).astype("datetime64[us]"))
    return moments.dt.replace_time_zone("UTC") if dated else moments.dt.strftime("%H:%M:%S%.f")
