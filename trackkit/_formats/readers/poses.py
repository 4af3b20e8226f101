"""Animal poses from video, as DeepLabCut and SLEAP export them.

Each body part is a track of its own, unless `--columns` picks some, as in nose.x,nose.y.
"""

import re

import polars as pl

from trackkit._base.errors import TrackkitError
from trackkit._formats.content import Content, Reader
from trackkit._formats.table import LINE, Table
from trackkit._formats.text.delimited import parse_rows, read_delimited
from trackkit._formats.text.layout import Layout, split

_COORDS = re.compile(r'(?im)^[ "]*coords"? *([,;\t])[ "]*(?:[xy]|likelihood)\b.*$')
_SLEAP = "track", "frame_idx", "video_path", "instance_idx", "node", "x", "y", "score"


class DeepLabCut(Reader):
    """DeepLabCut's CSV, for one animal or several."""

    def recognises(self, content: Content) -> bool:
        return _COORDS.search(content.head) is not None

    def read(self, content: Content) -> Table:
        text = content.text
        if not (header := _COORDS.search(text)):
            raise TrackkitError("it lacks DeepLabCut's row of coords")
        above = [split(line, header[1]) for line in text[: header.end()].split("\n")]
        rows = [row[1:] for row in above if any(row) and len(row) == len(above[-1])]
        animals = any(row[0].lower() == "individuals" for row in above if row)
        rows = [*rows[-2 - animals : -1], [end.lower() for end in rows[-1]]]
        names = ["frame", *map(".".join, zip(*rows, strict=False))]
        if len(set(names)) < len(names):
            raise TrackkitError("two of its body parts have the same name")
        lines = [split(line, header[1]) for line in text[header.end() :].split("\n", 20)[:20]]
        layout = Layout(header[1], names, True, 0, [row for row in lines if row])
        body = text[header.end() :].encode()
        table = parse_rows(body, layout, len(above), content.options, content.notes)
        return table if content.options.columns else _by_part(table, "frame", None)


class Sleap(Reader):
    """SLEAP's analysis CSV, and sleap-io's with a row for each point, instance or frame."""

    def recognises(self, content: Content) -> bool:
        signs = r"(?im)^(?=.*frame.idx).*(instance.(score|idx)|inst0\.)"
        return re.search(signs, content.head[:2000]) is not None

    def read(self, content: Content) -> Table:
        table = read_delimited(content.text.encode(), content.options, content.notes)
        table.frame = table.frame.rename(
            {n: _spelled(n) for n in table.names if _spelled(n) not in table.names}
        )
        if "frame_idx" not in table.names:
            raise TrackkitError("it lacks SLEAP's column frame_idx")
        scores = [n for n in table.names if n.split(".")[-1] == "score"]  # They can pass 1.
        table.frame = table.frame.with_columns(
            pl.Series(n, table.numbers(n).clip(0, 1)) for n in scores
        )
        by_point = {"node", "x", "y"} <= set(table.names)
        if keys := _keys(table) + ["node"] * by_point:
            table.id = "id" if len(keys) > 1 else keys[0]
            label = pl.concat_str(map(table.labels, keys), separator=".")
            table.frame = table.frame.with_columns(label.alias(table.id))
        if by_point or content.options.columns:
            return table
        return _by_part(table, "frame_idx", table.id)


def _keys(table: Table) -> list[str]:
    """The columns that tell SLEAP's animals apart. Untracked ones have only their order."""
    several: list[str] = [
        name
        for name in ("video_path", "instance_idx")
        if name in table.names and table.frame[name].n_unique() > 1
    ]
    if "track" in table.names and table.head("track"):
        return [name for name in several if name != "instance_idx"] + ["track"]
    if "instance_idx" in several:
        table.notes.append("it has no tracks, so animals are told apart by their order in a frame")
    return several


def _spelled(name: str) -> str:
    """A column's name as SLEAP spells it, in case it was edited in a spreadsheet."""
    if (plain := name.lower().replace(" ", "_")) in _SLEAP:
        return plain
    return re.sub(r"(?i)[. ](x|y|score)$", lambda end: f".{end[1].lower()}", name)


def _by_part(table: Table, frame: str, animal: str | None) -> Table:
    """With a row for each frame and body part."""
    parts, names = [], table.names
    for part in (name[:-2] for name in names if name.endswith(".x") and f"{name[:-1]}y" in names):
        label = pl.lit(table.labels(animal) + f".{part}") if animal else pl.lit(part)
        columns = {end: f"{part}.{end}" for end in ("x", "y", "z", "likelihood", "score")}
        own = {end: name for end, name in columns.items() if name in names}
        parts.append(table.frame.select(LINE, frame, id=label, **own))
    if not parts:
        raise TrackkitError("it has no body part with x and y")
    table.frame, table.id = pl.concat(parts, how="diagonal_relaxed"), "id"
    return table
