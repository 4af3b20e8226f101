"""The text format of the MOTChallenge benchmarks: a line for each box in each frame."""

import re

import polars as pl

from trackkit._formats.content import Content, Reader
from trackkit._formats.table import LINE, Table
from trackkit._formats.text.delimited import parse_rows
from trackkit._formats.text.layout import Layout

_NAMES = ["frame", "id", "left", "top", "width", "height", "score", "a", "b", "c"]
_WHOLE, _SIZE = r"\d{1,7}(?:\.0*)?", r"[\d.]+(?:e[-+]?\d+)?"
_NUMBER, _NONE = f"-?{_SIZE}", r"-1(?:\.0*)?"
_BOX = f"{_NUMBER},{_NUMBER},{_SIZE},{_SIZE}"
# Detections, which have no id; results, which have no place in the world; and the ground truth,
# with its flag, class and visibility.
_LINE = re.compile(
    rf"{_WHOLE},(?:{_NONE},{_BOX},{_NUMBER}(?:,{_NUMBER}){{0,3}}"
    rf"|{_WHOLE},{_BOX},(?:{_NUMBER}(?:,{_NONE}){{3}}|[01],\d\d?,(?:0|1|0?\.\d+|1\.0*|{_NONE})))",
    re.IGNORECASE,
)


class MotChallenge(Reader):
    """MOTChallenge's det.txt, gt.txt and results. A position is the middle of its box."""

    def recognises(self, content: Content) -> bool:
        lines = content.head.replace(" ", "").split()
        return bool(lines) and all(map(_LINE.fullmatch, lines[: max(min(len(lines) - 1, 20), 1)]))

    def read(self, content: Content) -> Table:
        return table_of_boxes(content.text.splitlines(), content)


def table_of_boxes(lines: list[str], content: Content) -> Table:
    count = next((line.count(",") + 1 for line in lines if line.strip()), len(_NAMES))
    names = [*_NAMES, *(f"more {k}" for k in range(count))][: max(count, 7)]
    layout = Layout(",", names, True, 0, [])
    table = parse_rows("\n".join(lines).encode(), layout, 1, content.options, content.notes)
    frame = pl.DataFrame({name: table.numbers(name) for name in names[:7]}).fill_nan(None)
    whole = pl.col("frame", "id").cast(pl.Int64, strict=False)
    table.frame = frame.with_columns(whole, table.frame[LINE]).select(
        LINE,
        "frame",
        *["id"] * bool((frame["id"] >= 0).any()),
        (pl.col("left") + pl.col("width") / 2).alias("x"),
        (pl.col("top") + pl.col("height") / 2).alias("y"),
        "width",
        "height",
        "score",
    )
    table.id = "id" if "id" in table.frame else None
    return table
