"""GeoLife's trajectories, which are OziExplorer's track files."""

import polars as pl

from trackkit._formats.content import Content, Reader
from trackkit._formats.table import LINE, SEGMENT, Table
from trackkit._formats.text.delimited import parse_rows
from trackkit._formats.text.layout import Layout

_NAMES = ["latitude", "longitude", "break", "altitude", "days", "date", "clock"]


class GeoLife(Reader):
    """The .plt files of GeoLife and OziExplorer."""

    def recognises(self, content: Content) -> bool:
        return content.head.lower().startswith(("geolife trajectory", "oziexplorer track point"))

    def read(self, content: Content) -> Table:
        body = content.text.split("\n", 6)[-1].encode()
        table = parse_rows(
            body, Layout(",", _NAMES, True, 6, []), 7, content.options, content.notes
        )
        numbers = (
            pl.col("break", "altitude", "days").str.strip_chars().cast(pl.Float64, strict=False)
        )
        days = pl.when(pl.col("days").is_between(1, 1e5)).then("days")
        moment = ((days - 25569) * 86400e3).round().cast(pl.Int64).cast(pl.Datetime("ms", "UTC"))
        table.frame = table.frame.with_columns(numbers).select(
            LINE,
            "latitude",
            "longitude",
            pl.col("altitude").replace(-777, None),
            pl.col("break").fill_null(0).cum_sum().alias(SEGMENT),
            time=moment,
        )
        if not table.frame["time"].count():
            table.frame = table.frame.drop("time")
        table.units, table.described = {"altitude": "ft"}, True
        return table
