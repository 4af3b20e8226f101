"""The smoothers that are part of the filter's own machinery, offered like any others."""

from trackkit._smoothing.jumps import Jumps
from trackkit._smoothing.rts import Rts
from trackkit.hookspecs import hookimpl


@hookimpl
def trackkit_smoothers() -> dict[str, type]:
    return {"jumps": Jumps, "rts": Rts}
