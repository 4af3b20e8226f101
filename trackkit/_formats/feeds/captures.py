"""The UDP datagrams of a pcap or pcapng capture, as its bytes arrive.

dpkt takes the packets apart. Its own readers of files are not used: they wait for bytes that have
not come, and give every packet of a pcapng the link type of the first interface.
"""

import struct
from collections.abc import Iterator
from typing import Any

from trackkit._formats.errors import LimitError
from trackkit._formats.feeds.extras import needed
from trackkit._formats.feeds.tally import Tally

# Each magic number of pcap, with its byte order and the seconds in a unit of its fractions.
_PCAP = {
    b"\xd4\xc3\xb2\xa1": ("<", 1e-6),
    b"\xa1\xb2\xc3\xd4": (">", 1e-6),
    b"\x4d\x3c\xb2\xa1": ("<", 1e-9),
    b"\xa1\xb2\x3c\x4d": (">", 1e-9),
}
_SECTION, _ORDERS = b"\n\r\r\n", {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}
_INTERFACE, _SIMPLE_PACKET, _PACKET, _RESOLUTION = 1, 3, 6, 9  # pcapng's blocks, and an option.
_ETHERNET, _COOKED, _COOKED_2 = 1, 113, 276
_BEFORE_IP = {0: 4, 108: 4, 12: 0, 14: 0, 101: 0, 228: 0, 229: 0}  # Loopback, and raw IP.
_UDP = 17
_LONGEST = 1 << 24  # Of a packet's record. The capturing programs stop far below it.
_MOST_INTERFACES, _MOST_UNFINISHED, _MOST_FRAGMENTS = 1000, 64, 128
_UNSET = 1e8  # A clock that reads less, in Unix time, was never set.

Datagram = tuple[float | None, bytes]  # With the Unix time of its capture, if that is known.


def is_capture(data: bytes) -> bool:
    return data[:4] in _PCAP or (data[:4] == _SECTION and data[8:12] in _ORDERS)


class Capture:
    """Holds only the packet that is not yet whole, and a few fragments."""

    def __init__(self, extra: str, skipped: Tally) -> None:
        self._dpkt, self._skipped = needed("dpkt", extra, "a packet capture"), skipped
        self._rest, self._order, self._classic, self._lost = b"", "", False, False
        self._interfaces: list[tuple[int, float]] = []  # Each one's link type and unit of time.
        self._fragments: dict[tuple[bytes, bytes, int], dict[int, tuple[bytes, bool]]] = {}

    def datagrams(self, chunk: bytes) -> Iterator[Datagram]:
        data, at = self._rest + chunk, 0
        while not self._lost and (size := self._size(data[at : at + 16])):
            if self._lost or at + size > len(data):
                break
            record, at = data[at : at + size], at + size
            try:
                packet = self._of_pcap(record) if self._classic else self._of_pcapng(record)
                if packet and (payload := self._payload(*packet[1:])) is not None:
                    yield (packet[0] if packet[0] > _UNSET else None), payload
            except (self._dpkt.UnpackError, struct.error, IndexError, AttributeError):
                self._skipped["packet", "that could not be decoded"] += 1
        self._rest = b"" if self._lost else data[at:]
        if self._lost:
            self._skipped["byte", "after a damaged packet header"] += len(data) - at

    def finish(self) -> None:
        self._skipped["packet", "cut off at the end"] += bool(self._rest)
        self._skipped["datagram", "with a fragment missing"] += len(self._fragments)

    def _size(self, head: bytes) -> int:
        """That of the record which begins so; zero if more bytes are needed to tell."""
        if len(head) < 16:
            return 0
        if head[:4] in _PCAP:  # Also in the middle, where captures were put end to end.
            self._classic = True
            return 24
        if head[:4] == _SECTION and head[8:12] in _ORDERS:
            self._classic, self._order, self._interfaces = False, _ORDERS[head[8:12]], []
        size: int = struct.unpack_from(self._order + "I", head, 8 if self._classic else 4)[0]
        self._lost = size > _LONGEST or (not self._classic and size < 12)
        return size + 16 * self._classic

    def _of_pcap(self, record: bytes) -> tuple[float, int, bytes] | None:
        if record[:4] in _PCAP:
            self._order, unit = _PCAP[record[:4]]
            self._interfaces = [
                (struct.unpack_from(self._order + "I", record, 20)[0] % 65536, unit)
            ]
            return None
        seconds, fraction = struct.unpack_from(self._order + "II", record)
        link, unit = self._interfaces[0]
        return seconds + fraction * unit, link, record[16:]

    def _of_pcapng(self, block: bytes) -> tuple[float, int, bytes] | None:
        kind = struct.unpack_from(self._order + "I", block)[0]
        if kind == _PACKET:
            interface, high, low, size = struct.unpack_from(self._order + "4I", block, 8)
            link, unit = self._interfaces[interface]
            return (high << 32 | low) * unit, link, block[28 : 28 + size]
        if kind == _SIMPLE_PACKET:
            return 0.0, self._interfaces[0][0], block[12:-4]
        if kind == _INTERFACE:
            if len(self._interfaces) == _MOST_INTERFACES:
                raise LimitError(f"it has more than the limit of {_MOST_INTERFACES} interfaces")
            link = struct.unpack_from(self._order + "H", block, 8)[0]
            self._interfaces.append((link, self._unit(block[16:-4])))
        return None

    def _unit(self, options: bytes) -> float:
        at = 0
        while at + 4 < len(options):
            code, size = struct.unpack_from(self._order + "HH", options, at)
            if code == _RESOLUTION:
                power = options[at + 4]
                return 2.0 ** (128 - power) if power >= 128 else 10.0**-power
            at += 4 + size + -size % 4
        return 1e-6

    def _payload(self, link: int, frame: bytes) -> bytes | None:
        dpkt = self._dpkt
        if link in _BEFORE_IP:
            frame = frame[_BEFORE_IP[link] :]
            ip = (dpkt.ip6.IP6 if frame[0] >> 4 == 6 else dpkt.ip.IP)(frame)
        elif link in (_ETHERNET, _COOKED, _COOKED_2):
            if link != _ETHERNET:  # As Ethernet, since dpkt looks for a VLAN's tag only there.
                frame = bytes(12) + (frame[14:] if link == _COOKED else frame[:2] + frame[20:])
            ip = dpkt.ethernet.Ethernet(frame).data
        else:
            self._skipped["packet", f"of the unknown link type {link}"] += 1
            return None
        if getattr(ip, "p", None) != _UDP:
            self._skipped["packet", "other than UDP"] += 1
            return None
        udp = ip.data
        if isinstance(ip, dpkt.ip.IP) and (ip.mf or ip.offset):
            if (whole := self._reassembled(ip)) is None:
                return None
            udp = dpkt.udp.UDP(whole)
        if len(udp.data) < udp.ulen - 8:
            self._skipped["packet", "captured only in part"] += 1
            return None
        return bytes(udp.data[: udp.ulen - 8])

    def _reassembled(self, ip: Any) -> bytes | None:
        """The whole datagram, once this fragment completes it."""
        parts = self._fragments.setdefault(key := (ip.src, ip.dst, ip.id), {})
        parts[8 * ip.offset], whole = (bytes(ip.data), bool(ip.mf)), b""
        while (part := parts.get(len(whole))) and part[0]:
            whole += part[0]
            if not part[1]:
                del self._fragments[key]
                return whole
        if len(parts) > _MOST_FRAGMENTS or len(self._fragments) > _MOST_UNFINISHED:
            del self._fragments[
                key if len(parts) > _MOST_FRAGMENTS else next(iter(self._fragments))
            ]
            self._skipped["datagram", "with a fragment missing"] += 1
        return None
