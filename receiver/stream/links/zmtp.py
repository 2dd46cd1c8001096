"""The framing of ZMTP 3, ZeroMQ's protocol on the wire (ZeroMQ RFCs 23 and 37). No sockets."""

import struct

from receiver.limits import MAX_MESSAGE_BYTES
from receiver.stream.links.link import FramingError

MORE, LONG, COMMAND = 1, 2, 4  # the bits of a frame's first byte

# The signature, version 3.0, and no encryption. Every later version understands the subscriptions of 3.0.
GREETING = b"\xff" + bytes(8) + b"\x7f\x03\x00" + b"NULL".ljust(52, b"\0")
VERSION_AT = 10
MECHANISM = slice(12, 32)
READY, PING, PONG = b"\x05READY", b"\x04PING", b"\x04PONG"

_LONG_SIZE = struct.Struct(">Q")
_USUAL_BUFFER_BYTES = 2**18  # small enough to stay in the processor's cache
_KEPT_BUFFER_BYTES = 2**22


def short_frame(body: bytes, flags: int = 0) -> bytes:
    return bytes([flags, len(body)]) + body


def ready_frame(socket_type: bytes) -> bytes:
    return short_frame(READY + b"\x0bSocket-Type" + len(socket_type).to_bytes(4) + socket_type, COMMAND)


def announced_type(command: bytes) -> bytes | None:
    """The socket type in a READY command, whose body is a list of names and values, each after its length."""
    position = len(READY) if command.startswith(READY) else len(command)
    while position < len(command):
        name_end = position + 1 + command[position]
        value_end = name_end + 4 + int.from_bytes(command[name_end : name_end + 4])
        if command[position + 1 : name_end].lower() == b"socket-type":
            return command[name_end + 4 : value_end]
        position = value_end
    return None


class FrameBuffer:
    """Write bytes into `room()` and say how many with `filled`; `take` gives the frames that are whole."""

    def __init__(self) -> None:
        self._bytes = memoryview(bytearray(_USUAL_BUFFER_BYTES))
        self._start = self._end = 0
        self._frame_bytes = 0  # of the unfinished frame, once its header has come

    def room(self) -> memoryview:
        """Call it only when `take` has no more frames."""
        held, size = self._bytes[self._start : self._end], len(self._bytes)
        if self._frame_bytes > size or (size > _KEPT_BUFFER_BYTES and not held):
            self._bytes = memoryview(bytearray(self._frame_bytes + _USUAL_BUFFER_BYTES))
        elif not self._start:
            return self._bytes[self._end :]
        self._start, self._end = 0, len(held)
        self._bytes[: self._end] = held
        return self._bytes[self._end :]

    def filled(self, count: int) -> None:
        self._end += count

    def take(self) -> tuple[int, bytes] | None:
        """The flags and the body of the next frame."""
        data, start, end = self._bytes, self._start, self._end
        if start == end:
            return None
        flags = data[start]
        body_start = start + (1 + _LONG_SIZE.size if flags & LONG else 2)
        if body_start > end:
            return None
        size = _LONG_SIZE.unpack_from(data, start + 1)[0] if flags & LONG else data[start + 1]
        if size > MAX_MESSAGE_BYTES:
            raise FramingError(f"it announces a part of {size} bytes, over the limit of {MAX_MESSAGE_BYTES}")
        if (body_end := body_start + size) > end:
            self._frame_bytes = body_end - start
            return None
        self._start, self._frame_bytes = body_end, 0
        return flags, data[body_start:body_end].tobytes()
