"""ASTERIX, captures and AIS, packed by hand from their specifications."""

import io
import struct
from functools import reduce
from operator import xor

from trackkit._formats.loading import load
from trackkit._formats.options import ReadOptions

NM = 1852.0
NOON = 1716033600  # 2024-05-18T12:00:00Z


def table_of(data, **options):
    return load(
        io.BytesIO(data if isinstance(data, bytes) else data.encode()), ReadOptions(**options)
    )


class Trickle:
    """Standard input that gives these chunks one by one, and counts them."""

    def __init__(self, chunks):
        self.buffer, self._chunks, self.given = self, iter(chunks), 0

    def read1(self, _):
        self.given += 1
        return next(self._chunks, b"")


def whole(value, size):
    return (round(value) % 256**size).to_bytes(size)


def record(items):
    """`items` has the bytes of each field reference number."""
    flags = bytearray((max(items) + 6) // 7)
    for number in items:
        flags[(number - 1) // 7] |= 128 >> (number - 1) % 7
    flags[:-1] = bytes(flag | 1 for flag in flags[:-1])
    return bytes(flags) + b"".join(items[number] for number in sorted(items))


def block(category, *records):
    body = b"".join(records)
    return bytes([category]) + whole(len(body) + 3, 2) + body


def clock(seconds):
    return whole(seconds % 86400 * 128, 3)


def plot(t, metres, degrees, level=None, address=None, number=None, sic=1, kind=0xA0, flags=0):
    items = {1: bytes([7, sic]), 2: clock(t), 3: bytes([kind])}
    items[4] = whole(metres / NM * 256, 2) + whole(degrees / 360 * 65536, 2)
    if level is not None:
        items[6] = whole(round(level * 4) % 16384 + flags, 2)
    if address:
        items[8] = whole(address, 3)
    if number is not None:
        items[11] = whole(number, 2)
    return record(items)


def north_marker(latitude, longitude, height, sic=1):
    place = whole(height, 2) + b"".join(whole(x / 180 * 2**23, 3) for x in (latitude, longitude))
    return block(34, record({1: bytes([7, sic]), 2: b"\1", 3: clock(0), 11: place}))


def broadcast(t, latitude, longitude, address=0xABC123):
    """Category 21, edition 2: at flight level 350, with 450 knots to the east."""
    items = {1: b"\7\2", 2: b"\0", 11: whole(address, 3), 12: clock(t), 17: b"\0"}
    items[7] = b"".join(whole(x / 180 * 2**30, 4) for x in (latitude, longitude))
    items |= {21: whole(1400, 2), 26: whole(450 / 3600 * 2**14, 2) + whole(16384, 2)}
    return record(items | {29: whole(int("".join(f"{ord(c) % 64:06b}" for c in "TEST12  "), 2), 6)})


def system_track(t, latitude, longitude, number=77):
    """Category 62: at flight level 100, with 30 m/s to the west and 40 to the north."""
    place = b"".join(whole(x / 180 * 2**25, 4) for x in (latitude, longitude))
    items = {1: b"\7\3", 4: clock(t), 5: place, 7: whole(-120, 2) + whole(160, 2)}
    return record(items | {12: whole(number, 2), 13: b"\0", 17: whole(400, 2)})


def udp(payload):
    return struct.pack(">4H", 8600, 8600, len(payload) + 8, 0) + payload


def ipv4(body, protocol=17, fragment=0):
    head = struct.pack(">BBHHHBBH", 0x45, 0, len(body) + 20, 1, fragment, 64, protocol, 0)
    return head + bytes([192, 0, 2, 1, 192, 0, 2, 2]) + body


def ipv6(body):
    return struct.pack(">IHBB", 6 << 28, len(body), 17, 64) + bytes(32) + body


def ethernet(packet):
    return (bytes(range(12)) + b"\x08\0" + packet).ljust(60, b"\0")


def pcap(packets, link=1, order="<", per_second=10**6):
    """`packets` has each one's Unix time and bytes."""
    magic = 0xA1B2C3D4 if per_second == 10**6 else 0xA1B23C4D
    return struct.pack(order + "IHHiIII", magic, 2, 4, 0, 0, 65535, link) + b"".join(
        struct.pack(order + "4I", int(t), int(t % 1 * per_second), len(data), len(data)) + data
        for t, data in packets
    )


def pcapng(packets, link=1, order="<"):
    """On a second interface, which counts nanoseconds."""

    def section(kind, body):
        size = struct.pack(order + "I", 12 + len(body) + -len(body) % 4)
        return struct.pack(order + "I", kind) + size + body + bytes(-len(body) % 4) + size

    parts = [section(0x0A0D0D0A, struct.pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1))]
    parts.append(section(1, struct.pack(order + "HHI", 147, 0, 0)))
    parts.append(section(1, struct.pack(order + "HHIHHB3xI", link, 0, 0, 9, 1, 9, 0)))
    for t, data in packets:
        head = struct.pack(order + "5I", 1, *divmod(int(t * 1e9), 2**32), len(data), len(data))
        parts.append(section(6, head + data))
    return b"".join(parts)


def checked(start, body):
    return f"{start}{body}*{reduce(xor, body.encode()):02X}"


def tagged(tags, sentence):
    return checked("\\", tags) + "\\" + sentence


def sentences(*fields, talker="AIVDM"):
    """From each field's value and width in bits."""
    bits = "".join(f"{round(value) % 2**width:0{width}b}" for value, width in fields)
    fill = -len(bits) % 6
    codes = (int((bits + "0" * fill)[k : k + 6], 2) for k in range(0, len(bits), 6))
    payload = "".join(chr(code + (48 if code < 40 else 56)) for code in codes)
    parts = [payload[k : k + 60] for k in range(0, len(payload), 60)]
    series = "3" * (len(parts) > 1)
    return [
        checked("!", f"{talker},{len(parts)},{k},{series},A,{part},{fill * (k == len(parts))}")
        for k, part in enumerate(parts, 1)
    ]


def position(mmsi, latitude, longitude, second=60, kind=1, knots=10.0, course=90.0, **options):
    head = [(kind, 6), (0, 2), (mmsi, 30)]
    if kind == 27:
        place = (longitude * 600, 18), (latitude * 600, 17)
        return sentences(*head, (0, 6), *place, (knots, 6), (course, 9), (0, 2))[0]
    motion = [(knots * 10, 10), (0, 1), (longitude * 6e5, 28), (latitude * 6e5, 27)]
    motion += [(course * 10, 12), (511, 9), (second, 6)]
    spare = 12 if kind < 4 else 8
    return sentences(*head, (0, spare), *motion, (0, 37 - spare), **options)[0]


def base_station(mmsi, moment):
    date = zip(moment.timetuple()[:6], (14, 4, 5, 5, 6, 6), strict=True)
    return sentences((4, 6), (0, 2), (mmsi, 30), *date, (0, 90))[0]


def static(mmsi, name, kind=5):
    letters = [(ord(letter) % 64, 6) for letter in name.ljust(20, "@")]
    before, after = (74, 192) if kind == 5 else (2, 8)
    return sentences((kind, 6), (0, 2), (mmsi, 30), (0, before), *letters, (0, after))
