"""One subscriber's connection: its handshake, its subscriptions, and the messages that wait for it."""

import contextlib
import socket
import threading
import time
from collections import deque
from collections.abc import Generator
from typing import TypeVar

from receiver.stream import sockets, zmtp
from receiver.stream.links.link import FramingError, HandshakeError, LinkError

BACKLOG_MESSAGES = 4096  # past it, this subscriber alone loses messages
MAX_SUBSCRIPTION_BYTES = 4096
_MOST_SUBSCRIPTIONS = 10_000
_BYTES_AT_ONCE = 2**16  # of the backlog, since a sender may be waiting for the lock
_MESSAGES_AT_ONCE = 512  # the kernel takes 1,024 buffers in one call
_READ_BYTES = 4096
_NO_SIGNAL = int(getattr(socket, "MSG_NOSIGNAL", 0))
_MORE = int(getattr(socket, "MSG_MORE", 0))  # lets the kernel put several messages in one packet

Outcome = TypeVar("Outcome")
Reading = Generator[int, bytes, Outcome]  # yields how many bytes it needs, and is sent those


class Peer:
    """Any thread may call `wants` and `offer`; one thread calls the rest."""

    def __init__(self, connection: socket.socket) -> None:
        self.socket, self.came_at = connection, time.monotonic()
        self.has_greeted = self.speaks_version_1 = False
        self._prefixes: set[bytes] = set()
        self._lock = threading.Lock()  # for writing
        self._backlog: deque[bytes | memoryview] = deque([zmtp.SIGNATURE])
        self._unread = bytearray()
        self._listening = self._listen()
        self._needed = next(self._listening)
        sockets.prepare_accepted(connection)

    @property
    def has_backlog(self) -> bool:
        return bool(self._backlog)

    def wants(self, topic: bytes) -> bool:
        return any(topic[:length] in self._prefixes for length in range(len(topic) + 1))

    def offer(self, message: bytes, at_once: bool = True, more_follows: bool = False) -> bool:
        """Write or queue a whole message, or drop it if the backlog is full. True if a backlog has now begun."""
        with self._lock:
            if self._backlog:
                if len(self._backlog) < BACKLOG_MESSAGES:
                    self._backlog.append(message)
                return False
            try:
                written = self.socket.send(message, _NO_SIGNAL | more_follows * _MORE) if at_once else 0
            except OSError:  # full or broken, and `write_backlog` will find out which
                written = 0
            if written == len(message):
                return False
            self._backlog.append(memoryview(message)[written:])
            return True

    def write_backlog(self) -> None:
        """Write a part of it, if the kernel has room. Raises OSError."""
        with self._lock, contextlib.suppress(BlockingIOError):
            backlog, batch, size = self._backlog, list[bytes | memoryview](), 0
            for message in backlog:
                batch.append(message)
                if (size := size + len(message)) > _BYTES_AT_ONCE or len(batch) == _MESSAGES_AT_ONCE:
                    break
            written = self.socket.sendmsg(batch, (), _NO_SIGNAL) if batch else 0
            while written and written >= len(backlog[0]):
                written -= len(backlog.popleft())
            if written:
                backlog[0] = memoryview(backlog[0])[written:]

    def read(self) -> None:
        """Take in what has come. Raises OSError or LinkError when the connection is over."""
        with contextlib.suppress(BlockingIOError):
            if not (data := self.socket.recv(_READ_BYTES)):
                raise LinkError("the subscriber closed it")
            self._unread += data
        while len(self._unread) >= self._needed:
            piece = bytes(self._unread[: self._needed])
            del self._unread[: self._needed]
            self._needed = self._listening.send(piece)

    def close(self) -> None:
        with self._lock:
            self.socket.close()
            self._backlog.clear()

    def _listen(self) -> Reading[None]:
        yield from self._shake_hands()
        self.has_greeted = True
        if self.speaks_version_1:  # which filters topics itself, and has nothing to say
            self._prefixes.add(b"")
            while True:
                yield _READ_BYTES
        continues = False
        while True:
            flags, body = yield from _next_frame()
            if flags & zmtp.COMMAND:
                self._obey(body)
                continue
            if body[:1] in (zmtp.SUBSCRIBE_BYTE, zmtp.CANCEL_BYTE) and not continues:
                self._subscribe(body[1:], body[:1] == zmtp.SUBSCRIBE_BYTE)
            continues = bool(flags & zmtp.MORE)

    def _shake_hands(self) -> Reading[None]:
        """Each side gives away its version a few bytes at a time, so that the newer can adapt (RFC 23)."""
        opening = yield 1
        if opening[0] == zmtp.SIGNATURE[0]:
            opening += yield len(zmtp.SIGNATURE) - 1
        if len(opening) == 1 or not opening[-1] & 1:
            self.speaks_version_1 = True  # to which our signature is an empty identity
            return
        self.offer(zmtp.GREETING[zmtp.VERSION_AT : zmtp.VERSION_AT + 1])
        opening += yield 1
        if opening[-1] < zmtp.GREETING[zmtp.VERSION_AT]:
            self.offer(zmtp.VERSION_2_PUB)
            yield 1  # its socket type
            yield from _next_frame()  # its identity
            return
        self.offer(zmtp.GREETING[len(opening) :])
        opening += yield len(zmtp.GREETING) - len(opening)
        if opening[zmtp.MECHANISM] != zmtp.GREETING[zmtp.MECHANISM]:
            raise HandshakeError("it asks for keys or a password")
        self.offer(zmtp.ready_frame(b"PUB"))
        if zmtp.announced_type((yield from _next_frame())[1]) not in (b"SUB", b"XSUB"):
            raise HandshakeError("it is no subscriber")

    def _obey(self, command: bytes) -> None:
        if command.startswith(zmtp.PING):
            self.offer(zmtp.pong_frame(command))
        elif command.startswith(zmtp.SUBSCRIBE):
            self._subscribe(command.removeprefix(zmtp.SUBSCRIBE), True)
        elif command.startswith(zmtp.CANCEL):
            self._subscribe(command.removeprefix(zmtp.CANCEL), False)

    def _subscribe(self, prefix: bytes, is_wanted: bool) -> None:
        (self._prefixes.add if is_wanted else self._prefixes.discard)(prefix)
        if len(self._prefixes) > _MOST_SUBSCRIPTIONS:
            raise LinkError(f"it has over {_MOST_SUBSCRIPTIONS} subscriptions")


def _next_frame() -> Reading[tuple[int, bytes]]:
    (flags,) = yield 1
    size = int.from_bytes((yield 8 if flags & zmtp.LONG else 1))
    if size > MAX_SUBSCRIPTION_BYTES:
        raise FramingError(f"it announces a part of {size} bytes")
    return flags, (yield size)
