"""JSON and JSON Lines within the limits, and the records that are nested in them."""

import json
import re
from collections import Counter, defaultdict
from functools import lru_cache
from typing import Any

import numpy as np

from trackkit._base.errors import TrackkitError
from trackkit._base.wording import count
from trackkit._formats.content import Content, check_size
from trackkit._formats.errors import LimitError
from trackkit._formats.names import with_role
from trackkit._formats.text.markup import DEEPEST

Record = dict[str, Any]

_START = re.compile(r'[\s\x1e]*(\{\s*("|\}|$)|\[\s*([\[{\]]|$)|\[\s*-?\d[-+.\deE]*\s*(,|\]\s*$))')
_PREAMBLE = re.compile(r"(?:\s*(?:(?://|#|```).*\n|/\*(?s:.*?)\*/))*+")
_NOT_BRACKETS = bytes(set(range(256)) - set(b'[]{}"'))


def is_json(content: Content) -> bool:
    return _START.match(_without_preamble(content.head)) is not None


def _without_preamble(text: str) -> str:
    """Comments before it, or the fence of a snippet, become empty lines."""
    at = found.end() if (found := _PREAMBLE.match(text)) else 0
    return "\n" * text.count("\n", 0, at) + text[at:].rstrip().removesuffix("```") if at else text


def check_depth(data: bytes) -> None:
    marks = np.frombuffer(re.sub(rb"\\.", b"", data).translate(None, _NOT_BRACKETS), np.uint8)
    marks = marks[~np.logical_xor.accumulate(marks == ord('"')) & (marks != ord('"'))]
    if np.cumsum(np.where(np.isin(marks, list(b"[{")), 1, -1)).max(initial=0) > DEEPEST:
        raise LimitError(f"it nests deeper than the limit of {DEEPEST}")


def parsed(content: Content) -> Any:
    """The document; or for JSON Lines, a list of them."""
    check_size(content, 1024, "JSON")
    text = _without_preamble(content.text).replace("\x1e", "")
    check_depth(text.encode())
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise TrackkitError(f"it is not valid JSON: {error}") from None
    except ValueError as error:
        raise TrackkitError(f"it is not valid JSON: {error}") from None
    return _documents(text, content.notes)


def _documents(text: str, notes: list[str]) -> list[Any]:
    documents, broken, at = [], [], 0
    decoder, blanks = json.JSONDecoder(), re.compile(r"[\s,]*")
    while (at := blanks.match(text, at).end()) < len(text):  # type: ignore[union-attr]
        end = text.find("\n", at) % (len(text) + 1)
        try:
            document, length = decoder.raw_decode(text[at:end])
            documents.append(document)
            at += length
        except ValueError:
            broken.append(at)
            at = end
    if broken:
        line = text.count("\n", 0, broken[0]) + 1
        if len(broken) > max(len(documents) / 5, 1):
            raise TrackkitError(f"it is neither one JSON document nor one a line: see line {line}")
        notes.append(f"skipped {count(len(broken), 'broken line')}, the first line {line}")
    return documents


def flat(record: Record, prefix: str = "") -> Record:
    """The record with dotted names. A short list of numbers becomes text; other lists go."""
    found: Record = {}
    for name, value in record.items():
        if isinstance(value, dict):
            found |= flat(value, f"{prefix}{name}.")
        elif not isinstance(value, list):
            found[prefix + name] = value
        elif 2 <= len(value) <= 3 and all(isinstance(item, int | float) for item in value):
            numbers = list(map(str, value))
            point = name == "coordinates"  # Then longitude is first, as in GeoJSON.
            found[prefix + name] = f"POINT({' '.join(numbers)})" if point else ", ".join(numbers)
    return found


@lru_cache(100)
def _heritable(names: tuple[str, ...]) -> list[str]:
    positions = {n for role in ("latitude", "longitude", "place") for n in with_role(role, names)}
    return [name for name in names if name not in positions]


def lists_in(document: Any) -> dict[str, list[Record]]:
    """The flat records at each path. Each inherits its ancestors' values, except positions."""
    found: dict[str, list[Record]] = defaultdict(list)

    def visit(value: Any, path: str, above: Record) -> None:
        if isinstance(value, dict):
            for name, inner in value.items():
                if isinstance(inner, dict | list):
                    visit(inner, f"{path}.{name}", above)
            return
        for item in value:
            if isinstance(item, dict):
                found[path].append(record := above | flat(item))
                if any(isinstance(inner, dict | list) for inner in item.values()):
                    visit(
                        item, path, {name: record[name] for name in _heritable(tuple(record)[:50])}
                    )
            elif isinstance(item, list):
                visit(item, path, above)

    if isinstance(document, dict | list):
        visit(document, "", {})
    return found


def short_names(names: list[str]) -> dict[str, str]:
    """The last part of each dotted name, where that is enough."""
    lasts = Counter(name.rpartition(".")[2] for name in names)
    return {name: last for name in names if lasts[last := name.rpartition(".")[2]] == 1 and last}
