"""The text format of the MOTChallenge benchmarks: a line for each box in each frame."""

import re

import polars as pl

from trackkit._base.errors import TrackkitError
from trackkit._formats.content import Content
from trackkit._formats.readers.text import Delimited
from trackkit._formats.table import LINE, Table

_NAMES = ["frame", "id", "left", "top", "width", "height", "score"]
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


class MotChallenge(Delimited):
    """MOTChallenge's det.txt, gt.txt and results. A position is the middle of its box."""

    def recognises(self, content: Content) -> bool:
        lines = content.head.replace('"', "").strip().split("\n")[:40]
        cells = [re.split(r"[,;\s]+", line.strip(",; \t")) for line in lines if line.strip()]
        boxes = [bool(_LINE.fullmatch(",".join(row))) for row in cells]
        # A table with a header names its own columns.
        return sum(boxes) > 0.7 * len(boxes) and sum(c[:1].isalpha() for c in cells[0]) < 5

    def read(self, content: Content) -> Table:
        table = super().read(content)
        names = [name for name in table.names if table.head(name)]
        if len(names) < len(_NAMES):
            raise TrackkitError(f"MOTChallenge's lines have {len(_NAMES)} numbers or more")
        table.missing = content.options.missing
        columns = {ours: table.numbers(name) for ours, name in zip(_NAMES, names, strict=False)}
        frame, whole = pl.DataFrame(columns).fill_nan(None), pl.col("frame", "id")
        table.id = "id" if (frame["id"] >= 0).any() else None
        table.frame = frame.with_columns(whole.cast(pl.Int64, strict=False)).select(
            table.frame[LINE],
            "frame",
            *["id"] * bool(table.id),
            x=pl.col("left") + pl.col("width") / 2,
            y=pl.col("top") + pl.col("height") / 2,
            **{name: name for name in _NAMES[4:]},
        )
        table.has_header = True
        return table
