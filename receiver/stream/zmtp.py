"""The framing of ZMTP, ZeroMQ's protocol on the wire (RFCs 23 and 37; 13 and 15 for old versions). No sockets."""

import struct

from receiver.limits import MAX_MESSAGE_BYTES
from receiver.stream.links.link import FramingError

MORE, LONG, COMMAND = 1, 2, 4  # the bits of a frame's first byte

SIGNATURE = b"\xff" + (1).to_bytes(8) + b"\x7f"
# Version 3.0, and no encryption. Every later version understands the subscriptions of 3.0.
GREETING = SIGNATURE + b"\x03\x00" + b"NULL".ljust(52, b"\0")
VERSION_AT = len(SIGNATURE)
VERSION_2_PUB = b"\x01\x00\x00"  # the rest of a greeting to version 2: the socket type and an empty identity
MECHANISM = slice(12, 32)
READY, PING, PONG = b"\x05READY", b"\x04PING", b"\x04PONG"
SUBSCRIBE, CANCEL = b"\x09SUBSCRIBE", b"\x06CANCEL"  # commands from version 3.1 on
SUBSCRIBE_BYTE, CANCEL_BYTE = b"\x01", b"\x00"  # before that, the first byte of a message

_PING_CONTEXT = slice(len(PING) + 2, len(PING) + 18)  # after the time to live; a PONG repeats it
_LONG_SIZE = struct.Struct(">Q")
_LONG_HEAD, _VERSION_1_HEAD = struct.Struct(">BQ"), struct.Struct(">BQB")
_USUAL_BUFFER_BYTES = 2**18  # small enough to stay in the processor's cache
_KEPT_BUFFER_BYTES = 2**22


def short_frame(body: bytes, flags: int = 0) -> bytes:
    return bytes([flags, len(body)]) + body


def ready_frame(socket_type: bytes) -> bytes:
    return short_frame(READY + b"\x0bSocket-Type" + len(socket_type).to_bytes(4) + socket_type, COMMAND)


def pong_frame(ping: bytes) -> bytes:
    return short_frame(PONG + ping[_PING_CONTEXT], COMMAND)


def message(topic: bytes, payload: bytes) -> bytes:
    """Two frames. The long form of a size is allowed for short frames too."""
    heads = _LONG_HEAD.pack(LONG | MORE, len(topic)), _LONG_HEAD.pack(LONG, len(payload))
    return b"".join((heads[0], topic, heads[1], payload))


def version_1_message(topic: bytes, payload: bytes) -> bytes:
    """There the size comes first, after 0xff in its long form, and counts the flags."""
    heads = _VERSION_1_HEAD.pack(0xFF, len(topic) + 1, MORE), _VERSION_1_HEAD.pack(0xFF, len(payload) + 1, 0)
    return b"".join((heads[0], topic, heads[1], payload))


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
