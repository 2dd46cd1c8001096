"""A link through libzmq: for CURVE, a chosen source address, or a sender that predates ZMTP 3.

libzmq 4.3 aborts the process if, while the receive queue is full, it reconnects or sends a heartbeat on a link
that has been reset. So it may do neither, and the kernel's keepalive probes find a dead link.
"""

import zmq

from receiver.limits import MAX_MESSAGE_BYTES
from receiver.stream import curve, sockets
from receiver.stream.links.link import CONNECT_TIMEOUT_S, WAIT_S, FramingError, HandshakeError, LinkError

_BACKLOG_MESSAGES = 16  # few, since they may be large and age unseen
# With reconnection turned off outright, the end of a link would discard its unread messages.
_NEVER_MS = 2**30
_WAIT_MS = int(1000 * WAIT_S)
_RETRY_NOTICE_MS = 500
_EVENTS = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED


class LibzmqLink:
    """A SUB socket with one connection, or a PULL socket if `subscription` is None."""

    def __init__(
        self,
        context: "zmq.Context[sockets.Socket]",
        endpoint: str,
        subscription: bytes | None,
        keys: tuple[curve.KeyPair, bytes] | None,
    ) -> None:
        socket = self._socket = context.socket(zmq.PULL if subscription is None else zmq.SUB)
        socket.maxmsgsize = MAX_MESSAGE_BYTES
        socket.rcvhwm = _BACKLOG_MESSAGES
        socket.reconnect_ivl = _NEVER_MS
        socket.handshake_ivl = socket.connect_timeout = int(1000 * CONNECT_TIMEOUT_S)
        sockets.detect_dead_peers(socket)
        if subscription is not None:
            socket.subscribe(subscription)
        if keys:
            curve.secure_client(socket, *keys)
        self._monitor = sockets.Monitor(socket, _EVENTS)
        sockets.connect(socket, endpoint)
        while (event := self._monitor.next_event(_WAIT_MS)) is None and not socket.poll(0):
            pass  # before ZMTP 3 there is no news of a handshake, only the first message
        if event not in (None, zmq.EVENT_HANDSHAKE_SUCCEEDED):
            self.close()
            if event == zmq.EVENT_DISCONNECTED:
                raise HandshakeError("it hung up")
            raise LinkError("nothing listens there")
        self._has_ended = False

    def receive(self, may_wait: bool) -> list[bytes] | None:
        if self._socket.poll(_WAIT_MS if may_wait else 0):
            return self._socket.recv_multipart()
        if self._has_ended:
            # libzmq's only sign of a protocol error is that it plans no retry.
            if self._monitor.next_event(_RETRY_NOTICE_MS) is None:
                raise FramingError(f"it is over {MAX_MESSAGE_BYTES} bytes or broke ZeroMQ's framing")
            raise LinkError("the sender closed it or stopped answering")
        # The last messages may be just behind this news, so the link ends at the next call.
        self._has_ended = may_wait and self._monitor.next_event() == zmq.EVENT_DISCONNECTED
        return None

    def close(self) -> None:
        self._monitor.close()
        self._socket.close(0)
