"""A link without encryption, read straight from the kernel.

libzmq would pass each message through a thread of its own, which costs time. Its heartbeats also count whole
messages, so they cut a link that is only slow, and they can abort the process when its queue is full.
"""

import contextlib
import socket
import struct
import time

from receiver.stream import sockets, zmtp
from receiver.stream.links.link import CONNECT_TIMEOUT_S, WAIT_S, HandshakeError, LinkError

PING_AFTER_S = 1.0  # of silence; a live sender answers even when it has no samples
DEAD_AFTER_S = 6.0
# A longer wait means that this host stood still, and perhaps the sender with it.
_LONGEST_COUNTED_WAIT_S = 0.25
_WAITS_A_MESSAGE = 2  # libzmq sends the first 8 KiB of a message, and then the rest
_KEPT_PARTS = 3  # one more than any input format has, so that its decoder can still refuse the message
_NO_WAIT = int(socket.MSG_DONTWAIT)


class OldProtocolError(HandshakeError):
    """The sender speaks a version of ZMTP before 3, which libzmq still understands."""


class DirectLink:
    """A SUB socket's end of one connection, or a PULL socket's if `subscription` is None."""

    def __init__(self, endpoint: str, subscription: bytes | None) -> None:
        self._frames = zmtp.FrameBuffer()
        self._parts: list[bytes] = []
        self._silent_s = 0.0
        try:
            self._socket = sockets.dial(endpoint, CONNECT_TIMEOUT_S)
        except (OSError, UnicodeError) as error:
            raise LinkError(str(error)) from None
        try:
            self._shake_hands(subscription)
        except (OSError, LinkError) as error:
            self.close()
            raise error if isinstance(error, HandshakeError) else HandshakeError(str(error)) from None
        # The kernel's own time-out, where Python's would add a poll to each read.
        self._socket.settimeout(None)
        self._socket.setsockopt(
            socket.SOL_SOCKET, socket.SO_RCVTIMEO, struct.pack("ll", 0, int(1e6 * WAIT_S))
        )

    def receive(self, may_wait: bool) -> list[bytes] | None:
        waits = _WAITS_A_MESSAGE if may_wait else 0
        while True:
            while frame := self._frames.take():
                flags, body = frame
                if flags & zmtp.COMMAND:
                    self._obey(body)
                    continue
                if len(self._parts) < _KEPT_PARTS:
                    self._parts.append(body)
                if not flags & zmtp.MORE:
                    parts, self._parts = self._parts, []
                    return parts
            if not self._read(may_wait=waits > 0):
                return None
            waits -= 1

    def close(self) -> None:
        self._socket.close()

    def _shake_hands(self, subscription: bytes | None) -> None:
        own_type, peer_types = (b"PULL", [b"PUSH"]) if subscription is None else (b"SUB", [b"PUB", b"XPUB"])
        self._socket.sendall(zmtp.GREETING)
        self._check_greeting()
        self._socket.sendall(zmtp.ready_frame(own_type))
        while not (frame := self._frames.take()):
            self._read(may_wait=True)
        if zmtp.announced_type(frame[1]) not in peer_types:
            raise HandshakeError("it is another kind of socket, or does not admit this receiver")
        if subscription is not None:
            self._socket.sendall(zmtp.short_frame(zmtp.SUBSCRIBE_BYTE + subscription))

    def _check_greeting(self) -> None:
        greeting = b""
        while len(greeting) < len(zmtp.GREETING):
            greeting += (more := self._socket.recv(len(zmtp.GREETING) - len(greeting)))
            if not more:
                raise HandshakeError("it hung up")
            if greeting[0] != zmtp.GREETING[0]:
                raise HandshakeError("it does not greet as ZeroMQ does")
            if len(greeting) > zmtp.VERSION_AT and greeting[zmtp.VERSION_AT] < zmtp.GREETING[zmtp.VERSION_AT]:
                raise OldProtocolError
        if greeting[zmtp.MECHANISM] != zmtp.GREETING[zmtp.MECHANISM]:
            raise HandshakeError("it asks for keys or a password")

    def _read(self, may_wait: bool) -> bool:
        began_at = time.monotonic()
        try:
            count = self._socket.recv_into(self._frames.room(), 0, 0 if may_wait else _NO_WAIT)
        except BlockingIOError:
            if may_wait:
                self._note_silence(time.monotonic() - began_at)
            return False
        except OSError as error:
            raise LinkError(str(error)) from None
        if not count:
            raise LinkError("the sender closed it")
        self._frames.filled(count)
        self._silent_s = 0.0
        return True

    def _note_silence(self, waited_s: float) -> None:
        """Only time spent listening in vain counts, and any byte ends it: a slow link or reader is not dead."""
        before_s = self._silent_s
        self._silent_s += min(waited_s, _LONGEST_COUNTED_WAIT_S)
        if self._silent_s > DEAD_AFTER_S:
            raise LinkError(f"no answer for {DEAD_AFTER_S:g} s")
        if before_s < PING_AFTER_S <= self._silent_s:
            self._send_command(zmtp.short_frame(zmtp.PING + bytes(2), zmtp.COMMAND))

    def _obey(self, command: bytes) -> None:
        if command.startswith(zmtp.PING):
            self._send_command(zmtp.pong_frame(command))

    def _send_command(self, frame: bytes) -> None:
        with contextlib.suppress(OSError):  # what has come can still be read, and reading finds the end
            self._socket.send(frame, _NO_WAIT)
