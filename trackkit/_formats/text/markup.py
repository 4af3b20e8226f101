"""XML, whatever its namespaces, within the limits and with no entities."""

import re
from collections.abc import Container
from dataclasses import dataclass, field
from xml.parsers import expat

from trackkit._base.errors import TrackkitError
from trackkit._formats.content import Content, check_size
from trackkit._formats.errors import LimitError
from trackkit._formats.text.decoding import marked_encoding, to_utf8

DEEPEST = 64
_PROLOGUE = re.compile(r"\s*(?:<\?.*?\?>|<!--.*?-->|<!DOCTYPE[^\[>]*(?:\[.*?\]\s*)?>)", re.S | re.I)


@dataclass(slots=True, eq=False)
class Element:
    """`fields` has its attributes, and the text of each leaf below it, by their plain names."""

    tag: str
    parent: "Element | None"
    start: int  # In bytes.
    end: int = 0  # Zero if it was cut off.
    fields: dict[str, str] = field(default_factory=dict)


def root_of(content: Content) -> str | None:
    """The plain name of the root, if this is XML."""
    head, at = content.head, 0
    while found := _PROLOGUE.match(head, at):
        at = found.end()
    if "<!ENTITY" in head[: at or None] and head.lstrip().startswith("<"):
        _refuse_entity()
    root = re.compile(r"\s*<(?:[\w.-]+:)?([A-Za-z][\w.-]*)(?:\s|/?>(?![,;\t]))").match(head, at)
    return root[1] if root else None


def _refuse_entity(*declaration: object) -> None:
    raise LimitError("it declares XML entities, which are not expanded; remove its DOCTYPE")


def body_of(content: Content) -> bytes:
    """The document in UTF-8, without its declaration."""
    check_size(content, 512, "XML")
    data, encoding = content.data, content.options.encoding
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w.-]+)", data[:200])
    if declared and not marked_encoding(data) and not declared[1].lower().startswith(b"utf"):
        encoding = encoding or declared[1].decode()
    return re.sub(rb"^\s*(<\?xml\s[^>]*>)?", b"", to_utf8(data, encoding, content.notes), count=1)


def elements(body: bytes, tags: Container[str], notes: list[str]) -> list[Element]:
    """The elements with these plain names, in order. A parent is the nearest such ancestor."""
    parser, found = expat.ParserCreate("utf-8"), list[Element]()
    path: list[str] = []
    texts: list[str] = []
    current: Element | None = None

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal current
        path.append(tag := name.rpartition(":")[2])
        texts.clear()
        if len(path) > DEEPEST:
            raise LimitError(f"its elements nest deeper than the limit of {DEEPEST}")
        if tag in tags:
            found.append(current := Element(tag, current, parser.CurrentByteIndex, 0, attributes))

    def end(name: str) -> None:
        nonlocal current
        tag, text = path.pop(), "".join(texts).strip()
        texts.clear()
        if current and text:
            current.fields.setdefault(path[-1] if tag == "Value" else tag, text)
        if current and tag in tags:
            at = parser.CurrentByteIndex
            closed = body.startswith(b"</" + name.encode(), at)
            current.end, current = body.index(b">", at) + 1 if closed else at, current.parent

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.EntityDeclHandler = texts.append, _refuse_entity
    try:
        parser.Parse(body, False)
        if path and any(element.end for element in found):
            notes.append("it is cut off, and was read up to its last whole point")
        else:
            parser.Parse(b"", True)
    except expat.ExpatError as error:
        raise TrackkitError(f"it is not well-formed XML: {error}") from None
    return found
