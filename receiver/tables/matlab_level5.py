"""The numeric arrays of a Level 5 MAT file (`save -v6` or `-v7`).

scipy reads such an array only whole, and not at all once it is cut off. The file is a list of elements,
each a type, a size and data. An array is an element, often inside a compressed one, that holds five more:
flags, dimensions, name, real parts and imaginary parts. A struct holds its field names in place of the
last two, and then an array for each field; a cell array, one for each cell.
"""

import itertools
import math
import struct
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from functools import partial
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from receiver.errors import InputError
from receiver.tables.compressed import ForwardReader, inflated, unpacker
from receiver.tables.stored import MAX_NESTING, MAX_VARIABLES, Shape, StoredArray, along, joined, packed_array

HEADER_BYTES = 128
BYTE_ORDERS = {b"IM": "<", b"MI": ">"}  # by the header's last two bytes

_COMPRESSED = 15
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_CELL, _STRUCT = 1, 2
_NUMERIC_CLASSES = dict(enumerate(("f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"), 6))
_CLASS_MASK, _COMPLEX_FLAG, _LOGICAL_FLAG = 0xFF, 0x800, 0x200
_MAX_FIELD_BYTES = 2**18  # the names of 4,096 fields
_MAX_NAME_BYTES = 256
_MAX_AXES = 32
# Members of a cell or struct array past these are a log or a table, not a few recordings.
_MAX_MEMBERS = 256

_Source = IO[bytes] | ForwardReader


class _Element(NamedTuple):
    kind: int
    offset: int
    size: int
    next_offset: int


class _Header(NamedTuple):
    name: str
    shape: Shape
    flags: int
    data_offset: int
    end: int


def level5_arrays(
    file: IO[bytes], end: int, order: str, stack: ExitStack
) -> Iterator[tuple[str, StoredArray]]:
    offset, visited = HEADER_BYTES, itertools.count()
    with suppress(EOFError):  # keep the arrays that precede a cut
        while offset < end:
            element = _element(file, offset, order)
            if element.kind == _COMPRESSED:
                pieces = partial(inflated, file, element.offset, element.size, zlib.MAX_WBITS)
                headers = _numeric_headers(ForwardReader(pieces()), 0, order, visited)
                contents = unpacker(pieces, stack)
            else:
                headers, contents = _numeric_headers(file, offset, order, visited), lambda: (file, end)
            for header in headers:
                yield header.name, _array(header, order, contents)
            offset = element.offset + element.size


def _element(file: _Source, offset: int, order: str) -> _Element:
    file.seek(offset)
    if len(tag := file.read(8)) < 8:
        raise EOFError
    kind, size = struct.unpack(order + "II", tag)
    if kind >> 16:  # up to four bytes of data share the tag's eight
        return _Element(kind & 0xFFFF, offset + 4, kind >> 16, offset + 8)
    return _Element(kind, offset + 8, size, offset + 8 + size + -size % 8)


def _field(file: _Source, offset: int, order: str) -> tuple[bytes, int]:
    element = _element(file, offset, order)
    if element.size > _MAX_FIELD_BYTES:
        raise ValueError(f"an array's header has a field of {element.size} bytes")
    file.seek(element.offset)
    if len(data := file.read(element.size)) < element.size:
        raise EOFError
    return data, element.next_offset


def _numeric_headers(
    file: _Source, offset: int, order: str, visited: Iterator[int], path: tuple[str, ...] = ()
) -> Iterator[_Header]:
    """The arrays of numbers in the element at `offset`, named as MATLAB would: `y`, `rx.iq` or `runs{2}`."""
    if next(visited) > MAX_VARIABLES:
        raise InputError(
            f"holds over {MAX_VARIABLES} variables and fields: save the one that is needed alone"
        )
    header = _header(file, offset, order)
    if header is None or not (path or header.name):
        return
    path = path or (header.name,)
    if header.flags & _CLASS_MASK in _NUMERIC_CLASSES:
        yield header._replace(name="".join(path))
    elif len(path) <= MAX_NESTING and 0 < math.prod(header.shape) <= _MAX_MEMBERS:
        members, offset = _members(file, header, order)
        for member in members:
            next_offset = _element(file, offset, order).next_offset
            yield from _numeric_headers(file, offset, order, visited, (*path, member))
            offset = next_offset


def _header(file: _Source, offset: int, order: str) -> _Header | None:
    """None unless the element at `offset` holds numbers, a struct or a cell array."""
    element = _element(file, offset, order)
    if element.size == 0:  # an empty field
        return None
    flag_bytes, offset = _field(file, offset + 8, order)
    (flags,) = struct.unpack_from(order + "I", flag_bytes)
    if flags & _CLASS_MASK not in (*_NUMERIC_CLASSES, _CELL, _STRUCT) or flags & _LOGICAL_FLAG:
        return None
    dimensions, offset = _field(file, offset, order)
    name, offset = _field(file, offset, order)
    if not 0 < len(dimensions) <= 4 * _MAX_AXES:
        raise ValueError(f"an array has {len(dimensions) // 4} axes")
    shape = tuple(np.frombuffer(dimensions, order + "i4").tolist())
    return _Header(_text(name), shape, flags, offset, element.offset + element.size)


def _members(file: _Source, header: _Header, order: str) -> tuple[Iterator[str], int]:
    """What each array in a struct or cell array adds to its name, and where the first of them is."""
    numbers = range(1, math.prod(header.shape) + 1)
    if header.flags & _CLASS_MASK == _CELL:
        return (f"{{{number}}}" for number in numbers), header.data_offset
    width_bytes, offset = _field(file, header.data_offset, order)
    packed, offset = _field(file, offset, order)
    width = max(struct.unpack_from(order + "I", width_bytes)[0], 1)
    return (
        f"({number})" * (len(numbers) > 1) + "." + _text(packed[start : start + width])
        for number in numbers
        for start in range(0, len(packed), width)
    ), offset


def _text(name: bytes) -> str:
    return name[:_MAX_NAME_BYTES].partition(b"\0")[0].decode("latin-1")


def _array(header: _Header, order: str, contents: Callable[[], tuple[IO[bytes], int]]) -> StoredArray:
    is_complex = bool(header.flags & _COMPLEX_FLAG)

    def read(axis: int, start: int, stop: int) -> NDArray[Any]:
        file, size_bytes = contents()
        parts, offset, end = [], header.data_offset, min(header.end, size_bytes)
        for _ in range(1 + is_complex):
            if offset + 8 > end:
                raise ValueError("it ends before its imaginary parts, which follow all the real ones")
            element = _element(file, offset, order)
            present, dtype = min(element.size, end - element.offset), np.dtype(order + _TYPES[element.kind])
            stored = packed_array(file, element.offset, present, header.shape, dtype, fortran=True)
            parts.append(stored.read(axis, start, stop))
            offset = element.next_offset
        if not is_complex:
            return parts[0]
        return joined(parts[0][along(axis, 0, parts[1].shape[axis])], parts[1])

    type_name = np.dtype(_NUMERIC_CLASSES[header.flags & _CLASS_MASK]).name
    return StoredArray(header.shape, read, "complex " * is_complex + type_name)
