"""The lines of a stream as they arrive, gzipped or not and in any usual encoding."""

import codecs
import itertools
import re
import zlib
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from trackkit._base.errors import TrackkitError
from trackkit._formats.archives import GZIP
from trackkit._formats.loading import reading_errors
from trackkit._formats.text.decoding import marked_encoding, to_utf8
from trackkit._formats.text.delimited import without_padding

Warn = Callable[[list[str]], None]

_CHUNK, _LONGEST_LINE = 1 << 16, 1 << 21


def chunks_of(file: Any, warn: Warn) -> Iterator[bytes]:
    """Each read's bytes, unpacked. The first holds enough to tell the format by."""
    chunks = _with_head(_reads(file))
    start = next(chunks)
    chunks = itertools.chain([start], chunks)
    return _with_head(_unzipped(chunks, warn)) if start.startswith(GZIP) else chunks


def _reads(file: Any) -> Iterator[bytes]:
    with reading_errors():
        yield from iter(lambda: file.read1(_CHUNK), b"")


def _with_head(chunks: Iterator[bytes]) -> Iterator[bytes]:
    head = b""
    while len(head) < 16 and b"\n" not in head.lstrip() and (chunk := next(chunks, b"")):
        head += chunk
    yield head
    yield from chunks


def _unzipped(chunks: Iterator[bytes], warn: Warn) -> Iterator[bytes]:
    """A gzip may have several members, end to end. One that is cut off raises EOFError."""
    member, begun = zlib.decompressobj(31), False
    for data in chunks:
        while data := data if begun else data.lstrip(b"\0"):
            try:
                unpacked = member.decompress(data, _CHUNK)
                while unpacked:
                    yield unpacked
                    unpacked = (
                        b"" if member.eof else member.decompress(member.unconsumed_tail, _CHUNK)
                    )
            except zlib.error as error:
                raise TrackkitError(f"it is a damaged gzip: {error}") from None
            data, begun = member.unused_data, not member.eof
            if member.eof:
                member = zlib.decompressobj(31)
    if begun:
        warn(["the gzip is cut off, and was read up to its last whole line"])
        raise EOFError


def lines_of(chunks: Iterable[bytes], encoding: str | None, warn: Warn) -> Iterator[list[str]]:
    """The whole lines of each chunk."""
    decoder, rest, after_return, warned = None, "", False, False
    try:
        for chunk in chunks:
            decoder = decoder or _decoder(marked_encoding(chunk) or encoding)
            text = decoder.decode(chunk).replace("\ufeff", "")
            *lines, rest = re.split(r"\r\n|\r|\n", rest + text.removeprefix("\n" * after_return))
            after_return = text.endswith("\r")
            if len(rest) > _LONGEST_LINE:
                raise TrackkitError(f"a line is longer than the limit of {_LONGEST_LINE >> 20} MiB")
            notes: list[str] = []
            yield [_redecoded(line, notes) for line in lines]
            warn([] if warned else notes[:1])
            warned = warned or bool(notes)
    except EOFError:
        return
    yield [_redecoded(rest + (decoder.decode(b"", final=True) if decoder else ""), [])]


def _decoder(encoding: str | None) -> codecs.IncrementalDecoder:
    try:
        "".encode(encoding or "utf-8")  # Refuses the codecs that are not for text.
        errors = "replace" if encoding else "surrogateescape"
        return codecs.getincrementaldecoder(encoding or "utf-8")(errors)
    except LookupError:
        raise TrackkitError(f"unknown encoding {encoding!r}") from None


def _redecoded(line: str, notes: list[str]) -> str:
    """A line that was padded or not UTF-8, read as a file of such lines would be."""
    if line.isascii() and "\0" not in line:
        return line
    data = to_utf8(line.encode(errors="surrogateescape") + b"\n", None, notes)
    return without_padding(b"\n" + data).decode()[1:-1]
