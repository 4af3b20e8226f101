"""Bytes in any usual encoding, brought to UTF-8 with plain line ends."""

import codecs

from trackkit._base.errors import TrackkitError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
]


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark, or a zero in every other byte, gives away."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:400:2], head[1:400:2]
    if odd.count(0) > 0.7 * len(odd) and even.count(0) < 0.1 * len(even):
        return "utf-16-le"
    if even.count(0) > 0.7 * len(even) and odd.count(0) < 0.1 * len(odd):
        return "utf-16-be"
    return None


def to_utf8(data: bytes, encoding: str | None, notes: list[str]) -> bytes:
    encoding = marked_encoding(data[:400]) or encoding
    if encoding or not data.isascii():
        data = _decode(data, encoding, notes).replace("\ufeff", "").encode(errors="replace")
    if data.endswith((b"\0", b"\x1a")):  # Padding from a logger, or DOS's end-of-file mark.
        data = data.rstrip(b"\0\x1a")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data


def _decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    try:
        "".encode(encoding or "utf-8")  # Refuses the codecs that are not for text.
        # An incremental decoder lets a character that was cut off at the very end pass.
        return codecs.getincrementaldecoder(encoding or "utf-8")().decode(data)
    except LookupError:
        raise TrackkitError(f"unknown encoding {encoding!r}; try cp1252 or utf-16") from None
    except UnicodeError as error:
        if encoding:
            raise TrackkitError(f"it is not valid {encoding}: {error}") from None
    patched = data.decode(errors="replace")
    if len(patched) - len(patched.encode("ascii", "ignore")) > 2 * patched.count("\ufffd"):
        notes.append("a few bytes are not UTF-8, and were replaced")
        return patched
    notes.append("the text is not UTF-8, so it was read as cp1252; --encoding names another")
    return data.decode("cp1252", errors="replace")
