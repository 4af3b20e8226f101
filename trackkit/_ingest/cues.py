"""Cues: what a detector says of each detection beside its place, and then what association does."""

from trackkit._base.types import Array
from trackkit._formats.names import with_role
from trackkit._formats.table import Table

Cues = dict[str, Array]
BOX = "width", "height"
OF_THE_LINK = "track_probability", "doubtful_link"  # These are written with the estimates.


def choose_cues(table: Table, free: list[str], unlabelled: bool) -> dict[str, str]:
    """The column of each role. Of rows that have ids, only boxes and their scores matter."""
    found = {
        role: names[0]
        for role in ("score", *BOX)
        if (names := [name for name in with_role(role, free) if table.holds_numbers(name)])
    }
    boxed = found.keys() >= set(BOX)
    if unlabelled and (sensors := with_role("sensor", free)):
        found["sensor"] = sensors[0]
    return {role: name for role, name in found.items() if boxed or (unlabelled and role not in BOX)}
