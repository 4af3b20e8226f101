"""From lines to AIS messages, which pyais decodes."""

import re
from collections import OrderedDict
from typing import Any, NamedTuple

from trackkit._formats.feeds.extras import needed
from trackkit._formats.feeds.tally import Tally

SENTENCE = re.compile(r"[!$][A-Z]{2}VD[MO],\d,\d,\d*,\w?,[0-W`-w]*,\d?(?:\*[0-9A-Fa-f]{2})?")
# The same, after a spreadsheet has taken its fields for cells. The checksum shows if it is intact.
_CELLS = (
    r"([!$][A-Z]{2}VD[MO])",
    r"(\d)",
    r"(\d)",
    r"(\d*)",
    r"(\w?)",
    r"([0-W`-w]*)",
    r"(\d\*\w\w)",
)
_SPLIT = re.compile(r'(?:\.0)?"? ?[,;\t|] ?"?'.join(_CELLS))
LONG_RANGE, BASE_STATION = 27, 4
# For each type that is read, the bits up to the end of the last field that is used.
_POSITIONS = {1: 143, 2: 143, 3: 143, 9: 134, 18: 139, 19: 263, LONG_RANGE: 94}
_BITS = _POSITIONS | {BASE_STATION: 78, 5: 232, 24: 160}
_OTHERS = {21: "of aids to navigation"}
_MOST_UNFINISHED = 200
_MOST_NAMES = 200_000


class Fix(NamedTuple):
    mmsi: int
    latitude: float
    longitude: float
    sog_knots: float | None
    cog: float | None
    true_heading: float | None
    second: int | None  # Of the UTC minute in which the fix was made.
    coarse: bool


def rejoined(line: str) -> str:
    """With commas again between the fields of its sentences."""
    return _SPLIT.sub(lambda found: ",".join(found.groups()), line)


class Messages:
    """Puts the parts of each message together, and keeps the vessels' names."""

    def __init__(self, skipped: Tally) -> None:
        self._pyais, self._skipped = needed("pyais", "ais", "raw AIS"), skipped
        self._unfinished: dict[tuple[Any, ...], list[Any]] = {}
        self._checksums = False
        self.names: OrderedDict[int, str] = OrderedDict()

    def take(self, text: str, station: str) -> Any:
        """The position report or base station's report that this sentence completes, if any."""
        # Once sentences have had checksums, one without has been cut off.
        if self._checksums and "*" not in text:
            return self._skip("broken sentence")
        try:
            sentence = self._pyais.NMEAMessage(text.encode())
            if "*" in text and not sentence.is_valid:
                return self._skip("sentence", "with a bad checksum")
            self._checksums = "*" in text
            whole = self._assembled(sentence, (text[1:6], station))
            return None if whole is None else self._decoded(whole)
        except (self._pyais.exceptions.AISBaseException, ValueError):
            return self._skip("broken sentence")

    def finish(self) -> None:
        for parts in self._unfinished.values():
            self._abandon(parts)

    def _skip(self, noun: str, rest: str = "") -> Any:
        self._skipped[noun, rest] += 1

    def _abandon(self, parts: list[Any]) -> None:
        self._skipped["part", "of incomplete messages"] += len(parts)

    def _assembled(self, sentence: Any, sender: tuple[str, str]) -> Any:
        if sentence.frag_cnt == 1:
            return sentence
        key = (*sender, sentence.seq_id, sentence.channel, sentence.frag_cnt)
        if sentence.frag_num > 1 and key not in self._unfinished:
            # Only the first part need name its station.
            alike = (k for k in reversed(self._unfinished) if k[2:] == key[2:] and not sender[1])
            key = next(alike, key)
        parts = self._unfinished.pop(key, [])
        if sentence.frag_num != len(parts) + 1:
            self._abandon(parts if sentence.frag_num == 1 else [*parts, sentence])
            if sentence.frag_num > 1:
                return None
            parts = []
        parts.append(sentence)
        if len(parts) == sentence.frag_cnt:
            return self._pyais.NMEAMessage.assemble_from_iterable(parts)
        self._unfinished[key] = parts
        if len(self._unfinished) > _MOST_UNFINISHED:
            self._abandon(self._unfinished.pop(next(iter(self._unfinished))))
        return None

    def _decoded(self, sentence: Any) -> Any:
        if (kind := sentence.ais_id) not in _BITS:
            return self._skip("message", _OTHERS.get(kind, "of other types"))
        if 6 * len(sentence.payload) < _BITS[kind]:  # The library would read what is left of it.
            return self._skip("broken sentence")
        message = sentence.decode()
        if name := (getattr(message, "shipname", None) or "").strip("@ "):
            self.names[message.mmsi] = name
            if len(self.names) > _MOST_NAMES:
                self.names.popitem(last=False)
        if kind == BASE_STATION:
            self._skip("report", "of base stations")
            return message
        return self._fix(message) if kind in _POSITIONS else None

    def _fix(self, message: Any) -> Any:
        if abs(message.lat) > 90 or abs(message.lon) > 180:  # 91 and 181 mean "not available".
            return self._skip("report", "with no position")
        kind = message.msg_type
        no_speed = 63 if kind == LONG_RANGE else 1023 if kind == 9 else 102.25
        return Fix(
            message.mmsi,
            message.lat,
            message.lon,
            _below(message.speed, no_speed),
            _below(message.course, 360),
            _below(getattr(message, "heading", None), 360),
            _below(getattr(message, "second", None), 60),
            kind == LONG_RANGE,
        )


def _below(value: Any, limit: float) -> Any:
    """A field's highest codes mean that it is not available."""
    return value if value is not None and value < limit else None
