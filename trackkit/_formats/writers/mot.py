"""Tracks of boxes in the text format of the MOTChallenge benchmarks."""

from functools import partial
from pathlib import Path

import polars as pl

from trackkit._base.errors import TrackkitError
from trackkit._formats.writers.files import write_whole

NO_BOXES = "MOTChallenge's .txt needs the columns x, y, width and height; write CSV or Parquet"


def write_boxes(path: Path, boxes: pl.DataFrame) -> None:
    """`boxes` has time, id, the middle as x and y, width, height and score.

    Times and ids that are not whole numbers are counted from 1.
    """
    if not {"y", "width", "height"} <= set(boxes.columns):
        raise TrackkitError(NO_BOXES)
    boxes = boxes.drop_nulls(["x", "y", "width", "height"])
    lines = boxes.select(
        _numbered(boxes["time"]),
        _numbered(boxes["id"]),
        (pl.col("x") - pl.col("width") / 2).round(6),
        (pl.col("y") - pl.col("height") / 2).round(6),
        "width",
        "height",
        pl.col("score").fill_null(1.0) if "score" in boxes else pl.lit(1.0),
        *(pl.lit(-1).alias(f"world {axis}") for axis in "xyz"),
    )
    write_whole(path, partial(lines.sort("time", "id").write_csv, include_header=False))


def _numbered(column: pl.Series) -> pl.Series:
    numbers = column.cast(pl.Float64, strict=False)
    if column.dtype.is_temporal() or numbers.has_nulls() or (numbers % 1 != 0).any():
        return column.fill_null(strategy="min").rank("dense").fill_null(1)
    return numbers.cast(pl.Int64)
