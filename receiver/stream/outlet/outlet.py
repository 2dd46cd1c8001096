"""Publishes on the caller's thread, and leaves to a thread of its own whatever might take long."""

import contextlib
import selectors
import socket
import threading
import time

from receiver.stream import zmtp
from receiver.stream.outlet.peer import Peer

# Subscribers that the caller writes a message to. More would hold up its next search.
_MOST_WRITTEN_AT_ONCE = 4
_TICK_S = 0.05
_HANDSHAKE_S = 30.0


class Outlet:
    """Serves the subscribers that connect to `listener`. Any thread may `send`, which never waits for them."""

    def __init__(self, listener: socket.socket) -> None:
        self._listener = listener
        self._peers: list[Peer] = []
        self._audiences: dict[bytes, list[Peer]] = {}  # by topic; a new dict after every change
        self._bell, self._bell_push = socket.socketpair()
        self._selector = selectors.DefaultSelector()
        self._close_at: float | None = None
        for end in (listener, self._bell, self._bell_push):
            end.setblocking(False)
        self._selector.register(listener, selectors.EVENT_READ)
        self._selector.register(self._bell, selectors.EVENT_READ)
        self._thread = threading.Thread(target=self._run, name="outlet", daemon=True)
        self._thread.start()

    def send(self, topic: bytes, payload: bytes, more_follows: bool = False) -> None:
        audiences = self._audiences
        if (audience := audiences.get(topic)) is None:
            audience = audiences[topic] = [peer for peer in self._peers if peer.wants(topic)]
        message, old_message, needs_thread = zmtp.message(topic, payload), b"", False
        for place, peer in enumerate(audience):
            if peer.speaks_version_1:
                old_message = old_message or zmtp.version_1_message(topic, payload)
            framed = old_message if peer.speaks_version_1 else message
            needs_thread |= peer.offer(framed, place < _MOST_WRITTEN_AT_ONCE, more_follows)
        if needs_thread:
            self._ring()

    def close(self, linger_s: float) -> None:
        """Go on writing what waits, for that long at most."""
        self._close_at = time.monotonic() + linger_s
        self._ring()
        self._thread.join()

    def _ring(self) -> None:
        with contextlib.suppress(OSError):  # a full bell is ringing already
            self._bell_push.send(b"\0")

    def _run(self) -> None:
        while not self._may_close():
            for key, events in self._selector.select(_TICK_S):
                if key.fileobj is self._listener:
                    self._accept()
                elif key.fileobj is self._bell:
                    self._bell.recv(4096)
                else:
                    self._serve(key.data, events)
            overdue_at = time.monotonic() - _HANDSHAKE_S
            for peer in self._peers:
                if not peer.has_greeted and peer.came_at < overdue_at:
                    self._drop(peer)
                elif peer.has_backlog and not self._is_awaited(peer):
                    self._serve(peer, selectors.EVENT_WRITE)
        for peer in self._peers:
            peer.close()
        for resource in (self._selector, self._listener, self._bell, self._bell_push):
            resource.close()

    def _may_close(self) -> bool:
        if self._close_at is None:
            return False
        return time.monotonic() > self._close_at or not any(peer.has_backlog for peer in self._peers)

    def _accept(self) -> None:
        try:
            peer = Peer(self._listener.accept()[0])
            self._selector.register(peer.socket, selectors.EVENT_READ, peer)
        except (BlockingIOError, ConnectionError):
            pass  # it gave up meanwhile
        except OSError:
            time.sleep(_TICK_S)  # out of descriptors: the caller waits on, and must not make this loop spin
        else:
            self._peers = [*self._peers, peer]

    def _is_awaited(self, peer: Peer) -> bool:
        """Whether the selector will say when the peer has room again."""
        return bool(self._selector.get_key(peer.socket).events & selectors.EVENT_WRITE)

    def _serve(self, peer: Peer, events: int) -> None:
        try:
            if events & selectors.EVENT_READ:
                peer.read()
                self._audiences = {}
            peer.write_backlog()
        except Exception:  # an OSError or a LinkError, but no subscriber may end this thread
            self._drop(peer)
        else:
            wanted = selectors.EVENT_READ | (selectors.EVENT_WRITE if peer.has_backlog else 0)
            self._selector.modify(peer.socket, wanted, peer)

    def _drop(self, peer: Peer) -> None:
        self._selector.unregister(peer.socket)
        peer.close()
        self._peers = [other for other in self._peers if other is not peer]
        self._audiences = {}
