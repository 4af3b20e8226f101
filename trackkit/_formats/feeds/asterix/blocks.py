"""Finding ASTERIX's data blocks: a byte of category, two of length, and then records.

There is no magic number, so a block is known by its header and by the headers that follow it.
"""

import re
from collections.abc import Iterator

from trackkit._formats.feeds.captures import Capture, Datagram, is_capture
from trackkit._formats.feeds.tally import Tally

_PUBLISHED = bytes([1, 2, 4, 7, 8, 9, 10, 11, *range(15, 22), 23, 25, 30, 32, 34, 48, 61, 62, 63])
_PUBLISHED += bytes([65, 150, 205, 240, 247, 252])
# The first bit of a block's first record says that it names its source, as every category demands.
_HEADER = re.compile(b"[%s](?!\0[\0-\5])..[\x80-\xff]" % re.escape(_PUBLISHED), re.DOTALL)
_CONVINCING = 3  # Blocks end to end at the start of a file. Elsewhere, twice as many are asked for.
_ORADIS = 6  # Some networks put a length and a time before the blocks.


def _end(data: bytes, at: int) -> int:
    return at + int.from_bytes(data[at + 1 : at + 3])


def _chain(data: bytes, at: int, most: int) -> tuple[int, int]:
    """How many whole blocks lie end to end from here, and where they stop."""
    found = 0
    while found < most and _HEADER.match(data, at) and _end(data, at) <= len(data):
        found, at = found + 1, _end(data, at)
    return found, at


def _is_binary(data: bytes) -> bool:
    return bool(re.search(b"[\0-\x08]", data[:200]))


def begins_with_blocks(data: bytes) -> bool:
    found, end = _chain(data, 0, _CONVINCING)
    cut_off = len(data) - end < 4 or _HEADER.match(data, end)
    return _is_binary(data) and (found == _CONVINCING or bool(found and cut_off))


def holds_blocks(data: bytes) -> bool:
    """Whether blocks begin soon, as in a recording that starts in the middle of one."""
    starts = (at for at in range(min(len(data), 4096)) if _HEADER.match(data, at))
    return _is_binary(data) and any(
        _chain(data, at, 2 * _CONVINCING)[0] == 2 * _CONVINCING for at in starts
    )


def awaits_first_block(data: bytes) -> bool:
    """Whether a stream that starts so could be ASTERIX, and more bytes are needed to tell."""
    if len(data) < 4:
        return data[1:2] == b"\0" and data[0] in _PUBLISHED
    return bool(_HEADER.match(data) and _is_binary(data) and _end(data, 0) > len(data))


class Blocks:
    """The blocks of a raw recording or of a capture, as its bytes arrive."""

    def __init__(self, start: bytes, skipped: Tally) -> None:
        self._skipped, self._rest = skipped, b""
        self._capture = Capture("asterix", skipped) if is_capture(start) else None
        self._in_step = begins_with_blocks(start)

    def read(self, chunk: bytes, last: bool) -> Iterator[Datagram]:
        if self._capture is None:
            yield from ((None, block) for block in self._raw(chunk, last))
            return
        for captured, payload in self._capture.datagrams(chunk):
            blocks = _filling(payload) or _filling(_unwrapped(payload))
            self._skipped["datagram", "other than ASTERIX"] += not blocks
            yield from ((captured, block) for block in blocks)
        if last:
            self._capture.finish()

    def _raw(self, chunk: bytes, last: bool) -> Iterator[bytes]:
        data, at = self._rest + chunk, 0
        while at + 4 <= len(data):
            end, known = _end(data, at), bool(_HEADER.match(data, at))
            # An unknown category, or the first block after damage, must be borne out by the next.
            trusted, possible = known and self._in_step, end > at + 3 and (known or self._in_step)
            if possible and end + 4 * (not trusted) > len(data) and not last:
                break
            borne_out = end == len(data) or _HEADER.match(data, end)
            if possible and end <= len(data) and (trusted or borne_out):
                yield data[at:end]
                at, self._in_step = end, True
                continue
            found = _HEADER.search(data, at + 1)
            end = found.start() if found else max(len(data) - 3, at + 1)
            self._skipped["byte", "outside any whole block"] += end - at
            at, self._in_step = end, False
        self._rest = data[at:]
        self._skipped["byte", "outside any whole block"] += len(self._rest) * last


def _filling(payload: bytes) -> list[bytes]:
    """The blocks that fill a datagram, but for any padding; none if they do not."""
    blocks, at = [], 0
    while at + 3 < (end := _end(payload, at)) <= len(payload) and payload[at]:
        blocks.append(payload[at:end])
        at = end
    return [] if payload[at:].strip(b"\0") else blocks


def _unwrapped(payload: bytes) -> bytes:
    parts, at = [], 0
    while at + _ORADIS < (end := at + int.from_bytes(payload[at : at + 2])) <= len(payload):
        parts.append(payload[at + _ORADIS : end])
        at = end
    return b"".join(parts) if at == len(payload) else b""
