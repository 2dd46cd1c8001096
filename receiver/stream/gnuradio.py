"""The framing of GNU Radio's ZMQ stream sinks: raw items, after an optional key part and tag header."""

import time
from collections.abc import Sequence

from receiver.cell import Cell
from receiver.stream.gnuradio_tags import Header, read_header
from receiver.stream.wire import Chunk, RejectedMessageError
from receiver.tables.datatypes import CF32, Datatype


class GnuRadioDecoder:
    """Turns one sink's messages into chunks, on a clock that is 0 at item `first_block`."""

    def __init__(self, pass_tags: bool = True, first_block: int = 0, datatype: Datatype = CF32) -> None:
        self.header = Header(0, 0, [], None)  # of the latest message
        self._pass_tags, self._first_block, self._datatype = pass_tags, first_block, datatype
        self._stream = self._next_index = 0
        self._restart()

    def link_lost(self) -> None:
        """Without an index, only a closed link tells that the flowgraph has ended."""
        if not self._pass_tags:
            self._restart()

    def decode(self, parts: Sequence[bytes], cell: Cell) -> Chunk:
        if len(parts) not in (1, 2):
            raise RejectedMessageError("parts", "a GNU Radio message has one part, or two with a key")
        item_bytes = cell.antennas * self._datatype.sample_bytes
        header = self.header = self._read_header(parts[-1], item_bytes)
        items = memoryview(parts[-1])[header.length :]
        if len(items) % item_bytes:
            raise RejectedMessageError(
                "iq",
                f"{len(items)} bytes are not a whole number of items of {cell.antennas} {self._datatype.name} "
                f"values; the sink's vlen must be {cell.antennas}, and its type that of --datatype",
            )
        samples = self._datatype.decode(items, cell.antennas)
        if header.first_item < self._next_index:  # a link keeps its order, so the flowgraph has started again
            self._restart()
        self._next_index = header.first_item + len(samples)
        start = header.first_item - self._first_block
        return Chunk(cell.id, self._stream, max(start, 0), samples[max(-start, 0) :])

    def _restart(self) -> None:
        self._stream = max(time.time_ns() // 1000, self._stream + 1)
        self._next_index = 0

    def _read_header(self, payload: bytes, item_bytes: int) -> Header:
        header = read_header(payload, item_bytes)
        if self._pass_tags and header is None:
            raise RejectedMessageError(
                "tags", "no valid tag header: set pass_tags=True on the sink, or give --no-gnuradio-pass-tags"
            )
        if not self._pass_tags and header is not None:
            raise RejectedMessageError(
                "tags", "the sink has pass_tags=True: leave out --no-gnuradio-pass-tags"
            )
        return header or Header(self._next_index, 0, [], None)
