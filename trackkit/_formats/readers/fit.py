"""Garmin's FIT."""

import struct
from bisect import bisect_right
from datetime import datetime, timedelta
from typing import Any

from trackkit._base.errors import TrackkitError
from trackkit._base.wording import count
from trackkit._formats.building import frame_from
from trackkit._formats.content import Content, Reader, check_size
from trackkit._formats.table import SEGMENT, Table, table_of_paths

_NAMES = {
    "timestamp": "time",
    "position_lat": "latitude",
    "position_long": "longitude",
    "enhanced_altitude": "altitude",
    "enhanced_speed": "speed",
    "distance": "odometer",
    "gps_accuracy": "accuracy",
}
_PLAIN = {"altitude", "speed", "heart_rate", "cadence", "power", "temperature"}


class Fit(Reader):
    """FIT activities and courses, from watches and bicycle computers."""

    def recognises(self, content: Content) -> bool:
        return content.data[8:12] == b".FIT" and content.data[0] in (12, 14)

    def read(self, content: Content) -> Table:
        import fitdecode

        check_size(content, 256, "FIT")
        records, pauses = list[dict[str, Any]](), 0
        boots: list[tuple[int, datetime]] = []  # From which record on, and when the clock began.
        lenient = {"error_handling": fitdecode.ErrorHandling.IGNORE}
        ended = False  # Whether the last thing read was the checksum that ends a file.
        try:
            for message in fitdecode.FitReader(
                content.data, check_crc=fitdecode.CrcCheck.RAISE, **lenient
            ):
                ended = message.frame_type == fitdecode.FIT_FRAME_CRC
                if message.frame_type != fitdecode.FIT_FRAME_DATA:
                    continue
                fields = {f.name: f.value for f in message.fields if f.value is not None}
                if message.name == "record":
                    records.append(_record(fields) | {SEGMENT: pauses})
                elif message.name == "timestamp_correlation" and (boot := _boot(fields)):
                    boots.append((len(records), boot))
                elif message.name == "event" and fields.get("event") == "timer":
                    pauses += str(fields.get("event_type")).startswith("stop")
        except (
            fitdecode.FitError,
            struct.error,
            AssertionError,
            LookupError,
            TypeError,
            ValueError,
            ArithmeticError,
        ) as error:
            broken = fitdecode.FitCRCError, fitdecode.FitEOFError, fitdecode.FitHeaderError
            if ended:
                fault = "what follows the end of its FIT data is not FIT"
            elif isinstance(error, broken):
                fault = f"it is a damaged or cut-off FIT file ({str(error)[:100]})"
            else:
                fault = f"it is FIT with a message that cannot be decoded ({str(error)[:100]})"
            if not records:
                raise TrackkitError(fault) from None
            content.notes.append(f"{fault}; read {count(len(records), 'record')}")
        _date(records, boots)
        table = table_of_paths(frame_from(records), [], content.notes)
        table.units = dict.fromkeys(("latitude", "longitude"), "semicircles")
        return table


def _boot(fields: dict[str, Any]) -> datetime | None:
    """When the device's own clock was zero, from one moment on that clock and in UTC."""
    utc, system = fields.get("timestamp"), fields.get("system_timestamp")
    if not (isinstance(utc, datetime) and isinstance(system, int)):
        return None
    return utc - timedelta(seconds=system)


def _date(records: list[dict[str, Any]], boots: list[tuple[int, datetime]]) -> None:
    """Turn seconds since the device was switched on into dates, where the file relates the two."""
    dated, starts = any(isinstance(r.get("time"), datetime) for r in records), [k for k, _ in boots]
    for k, record in enumerate(records):
        if not isinstance(seconds := record.get("time"), int):
            continue
        if boots:
            boot = boots[max(bisect_right(starts, k) - 1, 0)][1]
            record["time"] = boot + timedelta(seconds=seconds)
        elif dated:
            del record["time"]


def _record(fields: dict[str, Any]) -> dict[str, Any]:
    known = (name for name in fields if name in _NAMES or name in _PLAIN)
    return {
        _NAMES.get(n, n): fields[n] for n in known if isinstance(fields[n], int | float | datetime)
    }
