"""`.npy` and `.npz` files."""

import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import IO

from numpy.lib import format as npy_format

from receiver.errors import InputError
from receiver.tables.complex_parts import from_fields, part_fields
from receiver.tables.compressed import PIECE_BYTES, inflated, unpacked_on_first_read
from receiver.tables.files import decoding
from receiver.tables.stored import StoredArray, packed_array

_ZIP_ENTRY = struct.Struct("<4s4xH8xI4xHH")  # signature, method, packed size, lengths of name and extra field
_ZIP64_MARK = 0xFFFFFFFF


class _NotNumbersError(InputError):
    """The array holds text, records or pickled objects."""


def npy_arrays(path: Path, stack: ExitStack) -> dict[str, StoredArray]:
    file = stack.enter_context(path.open("rb"))
    with decoding("a .npy file"):
        return {path.stem: _array(file, path.stat().st_size)}


def npz_arrays(path: Path, stack: ExitStack) -> dict[str, StoredArray]:
    file = stack.enter_context(path.open("rb"))
    with decoding("a .npz file"):
        if not zipfile.is_zipfile(file):
            return dict(_members_before_cut(file, path.stat().st_size, stack))
        archive, arrays = zipfile.ZipFile(file), {}
        for name in archive.namelist():
            if name.endswith(".npy"):
                with suppress(_NotNumbersError):
                    arrays[name[:-4]] = unpacked_on_first_read(partial(_pieces, archive, name), _array, stack)
        return arrays


def _pieces(archive: zipfile.ZipFile, name: str) -> Iterator[bytes]:
    with archive.open(name) as member:
        yield from iter(partial(member.read, PIECE_BYTES), b"")


def _members_before_cut(file: IO[bytes], end: int, stack: ExitStack) -> Iterator[tuple[str, StoredArray]]:
    """A zip file's directory is at its end, but each member has a header of its own too."""
    offset = 0
    while offset + _ZIP_ENTRY.size < end:
        file.seek(offset)
        signature, method, size, name_bytes, extra_bytes = _ZIP_ENTRY.unpack(file.read(_ZIP_ENTRY.size))
        if signature != b"PK\x03\x04":
            break
        name, extra = file.read(name_bytes).decode().removesuffix(".npy"), file.read(extra_bytes)
        start = file.tell()
        size = int.from_bytes(extra[12:20], "little") if size == _ZIP64_MARK else size
        offset = min(start + size, end) if size else end  # a writer that died never filled in the size
        with suppress(ValueError):  # not numbers, or cut within its header
            if method == zipfile.ZIP_DEFLATED:
                pieces = partial(inflated, file, start, offset - start, -zlib.MAX_WBITS)
                yield name, unpacked_on_first_read(pieces, _array, stack)
            else:
                yield name, _array(file, offset, start)
    if offset == 0:
        raise ValueError("no zip header")


def _array(file: IO[bytes], end: int, start: int = 0) -> StoredArray:
    file.seek(start)
    major, _ = npy_format.read_magic(file)
    read_header = npy_format.read_array_header_1_0 if major == 1 else npy_format.read_array_header_2_0
    shape, fortran, dtype = read_header(file)
    if dtype.hasobject:
        raise _NotNumbersError("holds pickled Python objects, which are never loaded: save plain numbers")
    if dtype.kind not in "iufc" and part_fields(dtype) is None:
        raise _NotNumbersError(f"holds {dtype}, not numbers")
    return from_fields(
        packed_array(file, file.tell(), end - file.tell(), shape or (1,), dtype, fortran), dtype
    )
