"""What a user can say about a file when its content does not."""

import re
from dataclasses import dataclass

from trackkit._base import checks
from trackkit._base.errors import TrackkitError, unknown
from trackkit._formats.names import NO_BREAK_SPACE, UNIT_OF

SECONDS_PER = {
    "ns": 1e-9,
    "us": 1e-6,
    "ms": 1e-3,
    "s": 1.0,
    "min": 60.0,
    "h": 3600.0,
    "day": 86400.0,
}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The options of `read`."""

    time: str | None = None
    columns: tuple[str, ...] = ()
    id: str | None = None
    time_unit: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    altitude: bool = False
    sensor: tuple[float, float] | None = None
    reports: bool = True
    start: object = None
    end: object = None
    ids: tuple[str, ...] = ()
    sample_rate: float | None = None
    sensors: object = None
    height: float | None = None
    wave_speed: float | str | None = None
    carrier: float | None = None
    format: str | None = None
    sheet: str | None = None
    position: tuple[str, ...] = ()
    units: tuple[tuple[str, str], ...] = ()  # Each column with its unit.
    angles: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()
    time_zone: str | None = None
    epoch: str | None = None
    keep: bool = False
    acceleration: tuple[str, ...] = ()
    bearing_from: str = "north"
    band: tuple[float, float] | None = None
    unlabelled: bool = False  # Whether the rows are detections of many targets, with no ids.

    def __post_init__(self) -> None:
        object.__setattr__(self, "ids", tuple(re.sub(NO_BREAK_SPACE, " ", i) for i in self.ids))
        if self.sample_rate is not None:
            checks.positive(self.sample_rate, "the sample rate")
        if self.height is not None:
            checks.vector(self.height, "the height", 1)
        if self.carrier is not None:
            checks.positive(self.carrier, "carrier")
        if self.time_unit not in (None, *SECONDS_PER, "mjd"):
            raise unknown("time unit", self.time_unit, [*SECONDS_PER, "mjd"])
        if self.bearing_from not in ("north", "x"):
            raise unknown("origin of bearings", self.bearing_from, ["north", "x"])
        if self.date_order not in (None, "dmy", "mdy", "ymd"):
            raise unknown("date order", self.date_order, ["dmy", "mdy", "ymd"])
        if self.sensor and not (
            len(self.sensor) == 2 and abs(self.sensor[0]) <= 90 and abs(self.sensor[1]) <= 360
        ):
            raise TrackkitError(
                f"the sensor's position must be LAT,LON in degrees, got {self.sensor}"
            )
        if len(self.position) > 2:
            raise TrackkitError("--position takes LAT,LON, or the one column that holds both")
        for _, unit in self.units:
            if not UNIT_OF.get(unit.lower()):
                raise unknown("unit", unit, {*UNIT_OF.values(), "knots"} - {"", "speed"})
        if self.decimal not in (None, ".", ","):
            raise TrackkitError(f"the decimal mark must be '.' or ',', got {self.decimal!r}")
