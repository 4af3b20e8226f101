"""Logs of Android's GnssLogger."""

import re

import polars as pl

from trackkit._base.errors import TrackkitError
from trackkit._formats.content import Content, Reader
from trackkit._formats.table import LINE, Table
from trackkit._formats.text.delimited import read_delimited

_HEADER = re.compile(r"^# *(Fix,Provider,.*)", re.MULTILINE)


class GnssLogger(Reader):
    """GnssLogger: the fixes of the satellite receiver, or with `--id Provider` those of each."""

    def recognises(self, content: Content) -> bool:
        return _HEADER.search(content.head) is not None

    def read(self, content: Content) -> Table:
        text = content.text
        header, fixes = _HEADER.search(text), re.findall(r"^Fix,.*\n?", text, re.MULTILINE)
        if not (header and fixes):
            raise TrackkitError(
                "it is a GnssLogger file with no Fix lines; raw ranges are not read"
            )
        names = re.sub(r"UnixTimeMillis|\(UTC\)TimeInMs", "time", header[1])
        table = read_delimited(
            f"{names}\n{''.join(fixes)}".encode(), content.options, content.notes
        )
        table.frame, table.place, table.described = table.frame.drop(LINE), "fix", True
        providers = table.labels("Provider") if "Provider" in table.names else pl.Series([""])
        if providers.n_unique() > 1 and content.options.id is None:
            satellites = providers.filter(providers.str.to_uppercase() == "GPS")
            best = (satellites if len(satellites) else providers).mode().min()
            table.frame = table.frame.filter(providers == best)
            table.notes.append(
                f"used only the fixes of {best!s}, and left out {(providers != best).sum():,}; "
                "--id Provider gives a track for each"
            )
        return table
