"""The detections socket."""

import threading
from typing import Protocol

import zmq

from receiver.stream import curve, sockets
from receiver.stream.outlet import Outlet
from receiver.stream.outlet.peer import BACKLOG_MESSAGES, MAX_SUBSCRIPTION_BYTES

_MORE = int(zmq.SNDMORE)


class Publisher(Protocol):
    """A PUB socket that any thread may use. It never waits for a subscriber."""

    def send(self, topic: bytes, payload: bytes, more_follows: bool = False) -> None:
        """With `more_follows`, the message may wait for the next of its topic, which must come at once."""

    def close(self, linger_s: float) -> None: ...


def open_publisher(
    context: "zmq.Context[sockets.Socket]", endpoint: str, gatekeeper: curve.Gatekeeper | None
) -> Publisher:
    if gatekeeper is None and sockets.can_listen(endpoint):
        return Outlet(sockets.listen(endpoint))
    return LibzmqPublisher(context, endpoint, gatekeeper)


class LibzmqPublisher:
    """For CURVE, and for endpoints that only libzmq understands."""

    def __init__(
        self, context: "zmq.Context[sockets.Socket]", endpoint: str, gatekeeper: curve.Gatekeeper | None
    ) -> None:
        self._lock = threading.Lock()
        self._socket = context.socket(zmq.PUB)
        self._socket.sndhwm = BACKLOG_MESSAGES
        self._socket.maxmsgsize = MAX_SUBSCRIPTION_BYTES
        sockets.detect_dead_peers(self._socket)
        if gatekeeper:
            gatekeeper.secure(self._socket)
        sockets.bind(self._socket, endpoint)

    def send(self, topic: bytes, payload: bytes, more_follows: bool = False) -> None:
        with self._lock:
            self._socket.send(topic, _MORE)
            self._socket.send(payload)

    def tend(self) -> None:
        """Let the socket notice subscribers that came and went, which it does only while it is used."""
        with self._lock:
            self._socket.getsockopt(zmq.EVENTS)

    def close(self, linger_s: float) -> None:
        with self._lock:
            self._socket.close(round(1000 * linger_s))
