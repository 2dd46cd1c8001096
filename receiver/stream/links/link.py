"""What a link to a sender offers, and how it ends."""

from typing import Protocol

CONNECT_TIMEOUT_S = 3.0  # for the connection, and again for the handshake
WAIT_S = 0.02  # the longest that `receive` waits for bytes, so that its caller can stop promptly


class LinkError(Exception):
    """The link could not be made, or has ended. A link never reconnects: close it and make another."""


class HandshakeError(LinkError):
    """Something answered, but not the right kind of socket with the right keys."""


class FramingError(LinkError):
    """The sender announced a part that is over the limit, or broke ZeroMQ's framing."""


class Link(Protocol):
    """Construction connects, or raises LinkError. One thread at a time may use a link."""

    def receive(self, may_wait: bool) -> list[bytes] | None:
        """The parts of the next message, if one has come. Raises LinkError only after the last whole one."""

    def close(self) -> None: ...
