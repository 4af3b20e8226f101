"""IGC, the format of gliders' flight recorders."""

import re
from datetime import UTC, datetime

import polars as pl

from trackkit._base.errors import TrackkitError
from trackkit._base.wording import count
from trackkit._formats.building import frame_from
from trackkit._formats.content import Content, Reader
from trackkit._formats.table import LINE, Table

_DATE = re.compile(r"^H[FO]DTE(?:DATE:)?\s*(\d{6})", re.MULTILINE)


class Igc(Reader):
    """IGC flight logs: their B records, with the satellites' altitude if there is one."""

    def recognises(self, content: Content) -> bool:
        fix = re.search(r"^B\d{13}[NS]\d{8}[EW][AV]", content.head, re.MULTILINE)
        return bool(fix or (content.head.startswith("A") and _DATE.search(content.head)))

    def read(self, content: Content) -> Table:
        from aerofiles.igc.reader import LowLevelReader

        text, records, broken, days, latest = content.text, [], 0, 0, 0
        for number, line in enumerate(text.split("\n"), 1):
            if not line.startswith("B"):
                continue
            try:
                fix = LowLevelReader.decode_B_record(line)
            except (ValueError, IndexError):
                broken += 1
                continue
            seconds = fix["time"].hour * 3600 + fix["time"].minute * 60 + fix["time"].second
            days, latest = days + (seconds < latest - 43200), seconds
            heights = {"altitude": fix["gps_alt"], "pressure_altitude": fix["pressure_alt"]}
            position = {
                "latitude": fix["lat"],
                "longitude": fix["lon"],
                "valid": fix["validity"] == "A",
            }
            records.append({LINE: number, "time": days * 86400 + seconds} | position | heights)
        if not records:
            raise TrackkitError("it is IGC with no fix")
        frame, notes = frame_from(records), content.notes
        notes += [f"skipped {count(broken, 'broken record')}"] * bool(broken)
        if frame["valid"].any() and (void := len(frame) - int(frame["valid"].sum())):
            frame = frame.filter("valid")
            notes.append(f"skipped {count(void, 'fix')} that the recorder marks as poor")
        if not frame["altitude"].abs().sum():
            frame = frame.with_columns(altitude="pressure_altitude")
        return Table(_dated(frame.drop("valid"), text, notes), notes, described=True)


def _dated(frame: pl.DataFrame, text: str, notes: list[str]) -> pl.DataFrame:
    try:
        day = datetime.strptime(_DATE.findall(text)[0], "%d%m%y").replace(tzinfo=UTC)
    except (IndexError, ValueError):
        notes.append("it has no date, so times are seconds since midnight")
        return frame
    return frame.with_columns(time=pl.lit(day) + pl.duration(seconds="time"))
