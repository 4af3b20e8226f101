"""The files of the OwnTracks recorder: on each line a date, a topic and a message in JSON."""

import json
import re
from collections import Counter
from datetime import datetime

from trackkit._base.errors import TrackkitError
from trackkit._formats.building import frame_from
from trackkit._formats.content import Content, Reader, check_size
from trackkit._formats.table import LINE, Table, left_out
from trackkit._formats.text.markup import DEEPEST
from trackkit._formats.text.nested import Record, check_depth, flat

_LINE = re.compile(r"\s*(\d{4}-\d\d-\d\dT[\d:.]+Z)\s+[^\s{]+\s+(\{.*)")
_NAMES = {"lat": "latitude", "lon": "longitude", "alt": "altitude", "acc": "accuracy"}
_NAMES |= {"vel": "speed", "cog": "course"}


class OwnTracks(Reader):
    """The .rec files of the OwnTracks recorder: their locations."""

    def recognises(self, content: Content) -> bool:
        lines = map(_LINE.match, content.head.split("\n", 20)[:20])
        return any(line and '"_type"' in line[2] for line in lines)

    def read(self, content: Content) -> Table:
        check_size(content, 1024, "JSON")
        text, fixes, unused = content.text, list[Record](), Counter[str]()
        for number, line in enumerate(text.split("\n"), 1):
            if not line.strip():
                continue
            if (message := _message(line)) is None:
                unused["unreadable line"] += 1
            elif message.pop("_type", None) == "location":
                fixes.append({LINE: number} | {_NAMES.get(k, k): v for k, v in message.items()})
            else:
                unused["other message"] += 1
        if not fixes:
            raise TrackkitError("it is an OwnTracks file with no locations")
        content.notes += left_out(unused, "the locations")
        return Table(frame_from(fixes), content.notes, described=True)


def _message(line: str) -> Record | None:
    """Its time is that of the fix, if it says so, and else that of the line."""
    if not (found := _LINE.match(line)):
        return None
    if line.count("{") + line.count("[") > DEEPEST:
        check_depth(line.encode())
    try:
        message = flat(json.loads(found[2]))
        message["time"] = float(
            message.pop("tst", 0) or datetime.fromisoformat(found[1]).timestamp()
        )
    except (ValueError, TypeError, OverflowError):
        return None
    return message
