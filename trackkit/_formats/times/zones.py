"""The zone of dates that name none: the user's, or else the one that the file states elsewhere."""

import re
from datetime import timedelta

import polars as pl

from trackkit._base.errors import TrackkitError
from trackkit._formats.names import with_role
from trackkit._formats.options import ReadOptions
from trackkit._formats.table import Table
from trackkit._formats.times.dates import ZONED

_IN_NAME = re.compile(r"(?i)(?:UTC|GMT) ?([+-]\d\d?(?::?\d\d)?)\b")
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([+-]?)(\d\d?)(?::?(\d\d)(?::00)?|(\.\d+))?")
_MOST_ZONES = 100


def in_utc(
    local: pl.Series,
    table: Table,
    columns: list[str],
    options: ReadOptions,
    text: pl.Series | None = None,
) -> pl.Series:
    """`text` is what the dates were read from. A cell of it that names a zone is in UTC already."""
    name = " ".join(columns)
    zone = options.time_zone or next(iter(_IN_NAME.findall(name)), None)
    stating = [] if re.search("(?i)utc|gmt|zulu", name) else with_role("zone", table.names)
    if not (zone or stating):
        return local
    zoned = None if text is None else text.str.contains(ZONED)
    if zoned is not None and zoned.all():
        return local
    utc = from_zone(local, zone) if zone else _by_row(local, table, name, stating[0])
    return utc if zoned is None else local.zip_with(zoned.fill_null(False), utc)


def _by_row(local: pl.Series, table: Table, name: str, column: str) -> pl.Series:
    """By a column of offsets or of zones' names. An empty cell has the zone of its neighbours."""
    labels = table.labels(column).replace("", None).forward_fill().backward_fill()
    if not (zones := labels.drop_nulls().unique().to_list()):
        return local
    utc = local
    try:
        if len(zones) > _MOST_ZONES:
            raise TrackkitError("too many zones")
        for zone in zones:
            utc = from_zone(local, _spelled(zone)).zip_with(labels == zone, utc)
    except TrackkitError:
        table.notes.append(
            f"read the times as UTC, since {column!r} holds no zones in a known form; "
            "--time-zone names one"
        )
        return local
    if not (re.search("(?i)local|lcl", name) or utc.equals(local)):
        table.notes.append(
            f"read the times as local, in the zone of {column!r}; --time-zone UTC says otherwise"
        )
    return utc


def _spelled(zone: str) -> str:
    """An offset as +HH:MM. Bare minutes are not taken, since programs differ on their sign."""
    if not (found := _OFFSET.fullmatch(zone)):
        return zone
    sign, hours, minutes, fraction = found.groups()
    bare = minutes and ":" not in zone and len(hours) < 2
    if int(hours) > 14 or bare:
        raise TrackkitError(f"{zone!r} is no offset in hours")
    return f"{sign or '+'}{hours}:{int(minutes or round(60 * float(fraction or 0))):02}"


def from_zone(times: pl.Series, zone: str) -> pl.Series:
    """Local times in UTC. In the hour that comes twice, the order of the rows tells which."""
    if offset := re.fullmatch(r"(?:UTC|GMT)?([+-])(\d\d?):?(\d\d)?", zone):
        shift = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return (times - shift if offset[1] == "+" else times + shift).cast(times.dtype)
    try:
        early, late = (
            times.dt.replace_time_zone(zone, ambiguous=which, non_existent="null")
            for which in ("earliest", "latest")
        )
    except pl.exceptions.PolarsError:
        raise TrackkitError(
            f"unknown time zone {zone!r}; give one such as Europe/Berlin, UTC or +02:00"
        ) from None
    rows = pl.DataFrame({"local": times, "early": early, "late": late})
    twice, local = pl.col("early") != pl.col("late"), pl.col("local")
    # Hourly rows repeat a time, and denser ones step back.
    back = (local.diff() < timedelta(minutes=-10)) | (
        (local.diff() == timedelta()) & (twice.sum() == 2)
    )
    again = (back & twice & twice.shift()).fill_null(False).cum_max().over(local.dt.date())
    chosen = pl.when(again).then("late").otherwise("early")
    return rows.select(chosen.dt.convert_time_zone("UTC").dt.replace_time_zone(None)).to_series()
