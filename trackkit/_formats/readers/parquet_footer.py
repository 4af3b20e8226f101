"""Parquet's own geometry types, which polars refuses, taken out of a file's footer.

Without its type, such a column is plain WKB. The footer is a FileMetaData in Thrift's compact
protocol; the numbers of the fields are those of parquet.thrift.
"""

from collections.abc import Iterator

_TRUE, _FALSE, _BYTE, _DOUBLE, _BINARY, _LIST, _SET, _STRUCT = 1, 2, 3, 7, 8, 9, 10, 12
_INTEGERS = 4, 5, 6
_SCHEMA, _NAME, _LOGICAL_TYPE, _CRS = 2, 4, 10, 1
_SPATIAL = 17, 18  # GEOMETRY and GEOGRAPHY.


class _Thrift:
    def __init__(self, data: bytes) -> None:
        self._data, self.at = data, 0

    def byte(self) -> int:
        self.at += 1
        return self._data[self.at - 1]

    def varint(self) -> int:
        value = 0
        for shift in range(0, 70, 7):
            value |= ((byte := self.byte()) & 127) << shift
            if byte < 128:
                return value
        raise ValueError("a number is too long")

    def text(self) -> str:
        length = self.varint()
        self.at += length
        return self._data[self.at - length : self.at].decode(errors="replace")

    def fields(self) -> Iterator[tuple[int, int, int]]:
        """Each field's number, type and start. The caller reads or skips its value."""
        number, start = 0, self.at
        while header := self.byte():
            number = number + (header >> 4) if header >> 4 else self.varint() >> 1
            yield number, header & 15, start
            start = self.at

    def items(self) -> tuple[int, int]:
        """A list's length, and the type of its items."""
        header = self.byte()
        return self.varint() if header >> 4 == 15 else header >> 4, header & 15

    def skip(self, kind: int) -> None:
        if kind in _INTEGERS:
            self.varint()
        elif kind == _BINARY:
            self.text()
        elif kind in (_BYTE, _DOUBLE):
            for _ in range(1 if kind == _BYTE else 8):
                self.byte()
        elif kind in (_LIST, _SET):
            length, inner = self.items()
            for _ in range(length):
                self.skip(_BYTE if inner in (_TRUE, _FALSE) else inner)
        elif kind == _STRUCT:
            for _, inner, _ in self.fields():
                self.skip(inner)
        elif kind not in (_TRUE, _FALSE):
            raise ValueError(f"a field has the unknown type {kind}")


def without_spatial_types(data: bytes) -> tuple[bytes, dict[str, str]]:
    """The file, and the reference system of each column that had such a type.

    Raises ValueError if the footer is broken.
    """
    start = len(data) - 8 - int.from_bytes(data[-8:-4], "little")
    if not data.endswith(b"PAR1") or start < 4:
        raise ValueError("its footer is missing")
    footer = data[start:-8]
    try:
        found = list(_spatial_columns(_Thrift(footer)))
    except (IndexError, RecursionError):
        raise ValueError("its footer is broken") from None
    for _, _, begin, end in reversed(found):
        footer = footer[:begin] + footer[end:]
    if found:
        data = b"".join([data[:start], footer, len(footer).to_bytes(4, "little"), b"PAR1"])
    return data, {name: crs for name, crs, _, _ in found}


def _spatial_columns(thrift: _Thrift) -> Iterator[tuple[str, str, int, int]]:
    """Each one's name and reference system, and where its type begins and ends."""
    for number, kind, _ in thrift.fields():
        if number == _SCHEMA:
            break
        thrift.skip(kind)
    for _ in range(thrift.items()[0]):
        name, crs, begin = "", None, 0
        for number, kind, start in thrift.fields():
            if number == _NAME:
                name = thrift.text()
            elif number == _LOGICAL_TYPE:
                crs, begin = _crs_of_type(thrift), start
            else:
                thrift.skip(kind)
        if crs is not None:  # The type is the last field, before the byte that ends the column.
            yield name, crs, begin, thrift.at - 1


def _crs_of_type(thrift: _Thrift) -> str | None:
    """Empty for longitude and latitude, and None for a type that is not spatial."""
    crs = None
    for number, kind, _ in thrift.fields():
        if number not in _SPATIAL:
            thrift.skip(kind)
            continue
        crs = ""
        for inner, inner_kind, _ in thrift.fields():
            if inner == _CRS:
                crs = thrift.text()
            else:
                thrift.skip(inner_kind)
    return crs
