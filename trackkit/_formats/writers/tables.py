"""Tables as CSV, Parquet and JSON."""

import re
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl

from trackkit._base.types import Array
from trackkit._formats.building import column_of, frame_of
from trackkit._formats.writers.files import write_whole
from trackkit._formats.writers.parquet import write_parquet
from trackkit._parallel.forks import use_polars_threads

# A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first.
_FORMULA = r"^(\s*[=+\-@]|[\t\r])"
_PART = 1_000_000  # Rows.


def time_format(column: pl.Series) -> str:
    """ISO 8601 in UTC, with as many decimals as the times need."""
    fractions = column.dt.nanosecond()
    digits = next(d for d in (0, 3, 6, 9) if (fractions % 10 ** (9 - d) == 0).all())
    return "%Y-%m-%dT%H:%M:%S" + (f"%.{digits}f" if digits else "") + "Z"


def _text_times(frame: pl.DataFrame) -> list[pl.Expr]:
    dated = [column for column in frame if column.dtype == pl.Datetime]
    return [
        pl.nth(frame.get_column_index(c.name))
        .dt.replace_time_zone(None)
        .dt.strftime(time_format(c))
        for c in dated
    ]


def with_text_times(frame: pl.DataFrame) -> pl.DataFrame:
    return frame.with_columns(_text_times(frame))


def for_spreadsheets(frame: pl.DataFrame) -> pl.DataFrame:
    """The table with users' text made safe to open, and its times as text."""
    return with_text_times(_made_safe(frame))


def _made_safe(frame: pl.DataFrame) -> pl.DataFrame:
    frame = frame.with_columns(_as_text(c) for c in frame if not _fits_a_cell(c))
    text = pl.col(pl.String)
    harmless = text.str.contains(r"^[+-]?\d+(\.\d+)?([eE][+-]?\d+)?$")
    frame = frame.with_columns(
        pl.when(harmless).then(text).otherwise(text.str.replace(_FORMULA, "'$1"))
    )
    frame.columns = [re.sub(_FORMULA, r"'\1", name) for name in frame.columns]
    return frame


def _fits_a_cell(column: pl.Series) -> bool:
    return not (column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Duration))


def _as_text(column: pl.Series) -> pl.Series:
    return column_of(
        column.name, [cell if cell is None else str(cell) for cell in column.to_list()]
    )


def write_table(path: Path, frame: pl.DataFrame) -> None:
    use_polars_threads()
    ending = path.suffix.lower()
    if ending == ".parquet":
        write_whole(path, partial(write_parquet, frame))
    else:
        write_whole(
            path, partial(_write_text, _made_safe(frame), "\t" if ending == ".tsv" else ",")
        )


def _write_text(frame: pl.DataFrame, separator: str, path: Path) -> None:
    """A part at a time, since times take far more memory as text."""
    times = _text_times(frame)
    with open(path, "wb") as file:
        for first in range(0, max(len(frame), 1), _PART):
            part = frame.slice(first, _PART).with_columns(times)
            part.write_csv(file, separator=separator, include_header=not first)


def records(frame: pl.DataFrame) -> list[dict[str, Any]]:
    """The rows, ready for JSON."""
    return with_text_times(frame).to_dicts()


def time_text(shown: Array) -> Any:
    """One time, as a table would have it."""
    return records(frame_of({"time": shown}))[0]["time"]
