"""The speed of a wave."""

from trackkit._base import checks
from trackkit._base.errors import TrackkitError

WAVE_SPEEDS = {"light": 299_792_458.0, "air": 343.0, "water": 1500.0}


def wave_speed_of(wave: float | str | None) -> float:
    """The speed in m/s, from a number or a name."""
    try:
        return checks.positive(WAVE_SPEEDS.get(str(wave).lower()) or float(str(wave)), "wave_speed")
    except ValueError:
        raise TrackkitError(
            f"the wave speed must be light, air, water or m/s, got {wave!r}"
        ) from None
