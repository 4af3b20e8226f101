"""The columns that plainly bear on an estimate, so that a summary can name any left unused."""

from trackkit._formats.names import parse_name, with_role
from trackkit._formats.table import Table
from trackkit._ingest.plan import Plan

_OF_A_FIX = (
    *("accuracy", "east_std", "north_std", "major", "minor", "orientation", "argos_class"),
    *("hdop", "quality", "confidence", "sensor", "speed", "course"),
    *("x_velocity", "y_velocity", "range_rate", "arrival_time"),
)
_ERRORS = "std", "sigma", "variance", "error", "bias"  # As in range_std or x_error.


def relevant_columns(table: Table, plan: Plan) -> tuple[str, ...]:
    """Beside those that are tracked. An empty column bears on nothing."""
    channels = plan.channels
    taken = {plan.id, *plan.time, *channels.names, *channels.inputs}
    taken |= set(channels.layout.taken if channels.layout else ())
    free = [name for name in table.names if name not in taken]
    roles = _OF_A_FIX if channels.layout or channels.space != "none" else ()
    found = {name for role in roles for name in with_role(role, free)}
    errors = {parse_name(name)[0] + ending for name in channels.names for ending in _ERRORS}
    found |= {name for name in free if parse_name(name)[0] in errors}
    return tuple(name for name in free if name in found and table.head(name))
