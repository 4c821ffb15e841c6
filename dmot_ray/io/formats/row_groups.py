"""Joining Parquet files by copying their bytes, which costs a small part of encoding them again.

A Parquet file is `PAR1`, its pages, a footer, the footer's length, and `PAR1`. The footer is a
structure in Thrift's compact protocol that says where each row group's pages are. No library that
we use can move a row group, so this module reads and writes such structures, knowing only the
numbers of the fields that hold a place in the file.
"""

from typing import IO, Any

_MAGIC = b"PAR1"
_TRUE, _FALSE, _BYTE, _I16, _I32, _I64, _DOUBLE, _BINARY, _LIST, _SET, _MAP, _STRUCT = range(1, 13)
_FIXED_BYTES = {_BYTE: 1, _DOUBLE: 8}
# The fields of FileMetaData, RowGroup, ColumnChunk and ColumnMetaData in parquet.thrift.
_SCHEMA, _ROWS, _ROW_GROUPS = 2, 3, 4
_COLUMNS, _GROUP_PLACES, _ORDINAL = 1, (5,), 7
_META_DATA, _CHUNK_PLACES = 3, (2,)
_PAGE_INDICES = (4, 5, 6, 7)  # They hold places of their own, and readers do without them.
_PAGE_PLACES = (9, 10, 11, 14)

Struct = dict[int, tuple[int, Any]]
"""By a field's number, its type and its value. A list is the type of its items, and those."""


class _Reader:
    """Reads values one after another."""

    def __init__(self, content: bytes, place: int) -> None:
        self._content = content
        self._place = place

    def _byte(self) -> int:
        self._place += 1
        return self._content[self._place - 1]

    def _bytes(self, count: int) -> bytes:
        self._place += count
        return self._content[self._place - count : self._place]

    def _unsigned(self) -> int:
        number = shift = 0
        while (byte := self._byte()) & 0x80:
            number |= (byte & 0x7F) << shift
            shift += 7
        return number | byte << shift

    def value(self, kind: int) -> Any:
        if _I16 <= kind <= _I64:
            number = self._unsigned()
            return (number >> 1) ^ -(number & 1)
        if kind == _STRUCT:
            return self.struct()
        if kind == _BINARY:
            return self._bytes(self._unsigned())
        if kind == _LIST:
            count, items = divmod(self._byte(), 16)
            count = self._unsigned() if count == 15 else count
            return items, [self.value(items) for _ in range(count)]
        return self._bytes(_FIXED_BYTES[kind])

    def struct(self) -> Struct:
        fields: Struct = {}
        number = 0
        while header := self._byte():
            gap, kind = divmod(header, 16)
            number = number + gap if gap else self.value(_I16)
            fields[number] = kind, None if kind <= _FALSE else self.value(kind)
        return fields


def _put_unsigned(out: bytearray, number: int) -> None:
    while number > 0x7F:
        out.append(number & 0x7F | 0x80)
        number >>= 7
    out.append(number)


def _put(out: bytearray, kind: int, value: Any) -> None:
    """Append a value. A structure may come as the bytes that it has been written to before."""
    if _I16 <= kind <= _I64:
        _put_unsigned(out, (value << 1) ^ (value >> 63))
    elif kind == _BINARY:
        _put_unsigned(out, len(value))
        out += value
    elif isinstance(value, bytes):
        out += value
    elif kind == _LIST:
        items, values = value
        out.append(min(len(values), 15) << 4 | items)
        if len(values) >= 15:
            _put_unsigned(out, len(values))
        for each in values:
            _put(out, items, each)
    elif kind == _STRUCT:
        _put_struct(out, value)


def _put_struct(out: bytearray, fields: Struct) -> None:
    last = 0
    for number, (kind, value) in fields.items():
        if 0 < number - last <= 15:
            out.append((number - last) << 4 | kind)
        else:
            out.append(kind)
            _put(out, _I16, number)
        _put(out, kind, value)
        last = number
    out.append(0)


def _encoded(fields: Struct) -> bytes:
    _put_struct(out := bytearray(), fields)
    return bytes(out)


def _footer(content: bytes) -> tuple[int, Struct]:
    """Return where a file's footer starts, and the footer."""
    start = len(content) - 8 - int.from_bytes(content[-8:-4], "little")
    return start, _Reader(content, start).struct()


def _move(fields: Struct, places: tuple[int, ...], distance: int) -> None:
    for number in places:
        if number in fields and fields[number][1]:
            fields[number] = _I64, fields[number][1] + distance


def _moved(group: Struct, distance: int) -> Struct:
    """Return a row group, with its pages some way further on."""
    _move(group, _GROUP_PLACES, distance)
    group.pop(_ORDINAL, None)
    for chunk in group[_COLUMNS][1][1]:
        _move(chunk, _CHUNK_PLACES, distance)
        _move(chunk[_META_DATA][1], _PAGE_PLACES, distance)
        for number in _PAGE_INDICES:
            chunk.pop(number, None)
    return group


class Joiner:
    """Writes one Parquet file that has the rows of many. `close` completes it.

    Args:
        file: Empty, and open for writing.
        model: A Parquet file that has the columns of all. Its rows are not taken.
    """

    def __init__(self, file: IO[bytes], model: bytes) -> None:
        self._file = file
        self._model = _footer(model)[1]
        self._groups: list[bytes] = []
        self._rows = 0
        self._size = len(_MAGIC)
        file.write(_MAGIC)

    def append(self, content: bytes) -> bool:
        """Add the rows of a file, if it has the model's columns; say whether it has."""
        end, footer = _footer(content)
        if footer[_SCHEMA] != self._model[_SCHEMA]:
            return False
        distance = self._size - len(_MAGIC)
        self._groups += [_encoded(_moved(each, distance)) for each in footer[_ROW_GROUPS][1][1]]
        self._rows += footer[_ROWS][1]
        self._file.write(memoryview(content)[len(_MAGIC) : end])
        self._size = end + distance
        return True

    def close(self) -> None:
        """Write the footer."""
        whole: Struct = {_ROWS: (_I64, self._rows), _ROW_GROUPS: (_LIST, (_STRUCT, self._groups))}
        footer = _encoded(self._model | whole)
        self._file.write(footer + len(footer).to_bytes(4, "little") + _MAGIC)
