"""Arrays inside compressed containers."""

import functools
import io
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import IO

from receiver.tables.stored import StoredArray

PIECE_BYTES = 2**16  # more than any array's header
_KEPT_BYTES = 64  # enough to read an element's tag again
Pieces = Callable[[], Iterator[bytes]]


def inflated(file: IO[bytes], offset: int, size_bytes: int, window_bits: int) -> Iterator[bytes]:
    """A deflate stream, piece by piece, as far as the file goes."""
    stream, end = zlib.decompressobj(window_bits), offset + size_bytes
    while not stream.eof:
        file.seek(offset)
        packed = file.read(min(PIECE_BYTES, end - offset))
        piece = stream.decompress(packed, PIECE_BYTES)
        if not piece and not packed:
            return
        offset += len(packed) - len(stream.unconsumed_tail)
        yield piece


class ForwardReader:
    """Seeks and reads in compressed data without keeping it. It can go back by a few bytes only."""

    def __init__(self, pieces: Iterator[bytes]) -> None:
        self._pieces, self._held = pieces, b""
        self._held_from = self._position = 0

    def seek(self, position: int, /) -> None:
        if position < self._held_from:
            raise ValueError("its elements overlap")
        self._position = position

    def read(self, size: int, /) -> bytes:
        while self._held_from + len(self._held) < self._position + size:
            if (piece := next(self._pieces, None)) is None:
                break
            passed = min(max(self._position - self._held_from - _KEPT_BYTES, 0), len(self._held))
            self._held, self._held_from = self._held[passed:] + piece, self._held_from + passed
        start = self._position - self._held_from
        data = self._held[start : start + size]
        self._position += len(data)
        return data


def unpacker(pieces: Pieces, stack: ExitStack) -> Callable[[], tuple[IO[bytes], int]]:
    """Compressed data cannot seek, so on first use it goes into a temporary file. Gives that and its size."""

    @functools.cache
    def unpacked() -> tuple[IO[bytes], int]:
        file = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        file.writelines(pieces())
        return file, file.tell()

    return unpacked


def unpacked_on_first_read(
    pieces: Pieces, parse: Callable[[IO[bytes], int], StoredArray], stack: ExitStack
) -> StoredArray:
    """The one array that `pieces` hold. Its shape needs the first piece only."""
    head, unpacked = next(pieces(), b""), unpacker(pieces, stack)
    array = parse(io.BytesIO(head), len(head))
    return replace(array, read=lambda axis, start, stop: parse(*unpacked()).read(axis, start, stop))
