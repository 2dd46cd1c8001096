"""Binding and connecting ZeroMQ sockets, with errors that a user can act on."""

import contextlib
import errno
import fcntl
import ipaddress
import itertools
import os
import re
import socket as plain
import stat
import time
from collections.abc import Iterator
from pathlib import Path

import zmq
from zmq.utils.monitor import recv_monitor_message

from receiver.errors import InputError

Socket = zmq.Socket[bytes]
_EXAMPLE = "an endpoint looks like tcp://127.0.0.1:5555"
_CONNECTABLE = re.compile(r"ipc://.+|tcp://([^;]+;)?[\w\[][\w.:%\[\]-]*:(?P<port>[0-9]{1,5})", re.ASCII)
_IPC = "ipc://"
_LISTENABLE = re.compile(r"tcp://(?P<host>\*|localhost|[0-9.]+|\[[0-9a-fA-F:]+\]):(?P<port>[0-9]{1,5})")
# Probes of a silent link: the seconds before the first, the seconds between them, and how many may go unanswered.
_KEEPALIVE = {"TCP_KEEPIDLE": 3, "TCP_KEEPINTVL": 1, "TCP_KEEPCNT": 5}
_monitor_numbers = itertools.count()


def bind(socket: Socket, endpoint: str) -> None:
    port = endpoint.rpartition(":")[2]
    if endpoint.startswith("tcp:") and port != "*" and not (port.isdecimal() and int(port) < 2**16):
        raise InputError(f"cannot bind {endpoint}: {_EXAMPLE}")  # libzmq would quietly take another port
    socket.ipv6 = "[" in endpoint
    try:
        with _claiming_path(endpoint) if endpoint.startswith(_IPC) else contextlib.nullcontext():
            # libzmq resolves names only when it connects.
            socket.bind(endpoint.replace("tcp://localhost:", "tcp://127.0.0.1:"))
    except (zmq.ZMQError, OSError) as error:
        raise InputError(f"cannot bind {endpoint}: {_cause(error)}") from None


def can_listen(endpoint: str) -> bool:
    """Whether `listen` understands it. libzmq also takes the names of interfaces, and wildcards."""
    if endpoint.startswith(_IPC):
        return endpoint.removeprefix(_IPC)[:1] not in ("", "*") and _fits_ipc(endpoint)
    if not (match := _LISTENABLE.fullmatch(endpoint)) or int(match["port"]) >= 2**16:
        return False
    with contextlib.suppress(ValueError):
        return bool(ipaddress.ip_address(_listening_host(match["host"])))
    return False


def listen(endpoint: str) -> plain.socket:
    """A listening socket at `endpoint` without ZeroMQ."""
    try:
        if endpoint.startswith(_IPC):
            with _claiming_path(endpoint):
                if not (path := _ipc_address(endpoint)).startswith("\0"):
                    Path(path).unlink(missing_ok=True)
                return plain.create_server(path, family=plain.AF_UNIX, backlog=plain.SOMAXCONN)
        host, _, port = endpoint.removeprefix("tcp://").rpartition(":")
        is_ipv6 = host.startswith("[")
        return plain.create_server(
            (_listening_host(host), int(port)),
            family=plain.AF_INET6 if is_ipv6 else plain.AF_INET,
            backlog=plain.SOMAXCONN,
            dualstack_ipv6=is_ipv6 and plain.has_dualstack_ipv6(),
        )
    except OSError as error:
        raise InputError(f"cannot bind {endpoint}: {_cause(error)}") from None


def _listening_host(host: str) -> str:
    return {"*": "0.0.0.0", "localhost": "127.0.0.1"}.get(host, host.strip("[]"))


def _ipc_address(endpoint: str) -> str:
    return re.sub("^@", "\0", endpoint.removeprefix(_IPC))  # @ marks Linux's abstract names


def _fits_ipc(endpoint: str) -> bool:
    return not len(os.fsencode(endpoint)) - len(_IPC) > zmq.IPC_PATH_MAX_LEN > 0


def prepare_accepted(connection: plain.socket) -> None:
    """Never wait, send at once, and probe a silent link as `detect_dead_peers` does."""
    connection.setblocking(False)
    if connection.family != plain.AF_UNIX:
        connection.setsockopt(plain.IPPROTO_TCP, plain.TCP_NODELAY, 1)
        connection.setsockopt(plain.SOL_SOCKET, plain.SO_KEEPALIVE, 1)
        for name, value in _KEEPALIVE.items():
            if hasattr(plain, name):
                connection.setsockopt(plain.IPPROTO_TCP, getattr(plain, name), value)


@contextlib.contextmanager
def _claiming_path(endpoint: str) -> Iterator[None]:
    """libzmq deletes whatever lies at an ipc path. Let it delete only a socket on which nothing listens."""
    path = Path(endpoint.removeprefix(_IPC))
    with contextlib.ExitStack() as stack:
        # Of two programs that start together, one then sees the other's socket. Not every folder can be locked.
        with contextlib.suppress(OSError):
            stack.callback(os.close, folder := os.open(path.parent, os.O_RDONLY))
            _lock_patiently(folder)
        with contextlib.suppress(FileNotFoundError, ConnectionRefusedError):
            if not stat.S_ISSOCK(path.lstat().st_mode):
                raise InputError(f"cannot bind {endpoint}: {path} exists and is not a socket")
            with contextlib.suppress(BlockingIOError):  # a listener that is too busy to answer
                dial(endpoint, timeout_s=0).close()
            raise InputError(f"cannot bind {endpoint}: address already in use")
        yield


def _lock_patiently(descriptor: int) -> None:
    """Gives up after a second, since any other program may hold the lock for good."""
    for _ in range(100):
        with contextlib.suppress(BlockingIOError):
            return fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        time.sleep(0.01)


def connect(socket: Socket, endpoint: str) -> None:
    check_connectable(endpoint)
    socket.ipv6 = "[" in endpoint
    try:
        socket.connect(endpoint)
    except zmq.ZMQError as error:
        raise InputError(f"cannot connect to {endpoint}: {_cause(error)}") from None


def dial(endpoint: str, timeout_s: float) -> plain.socket:
    """A connection to `endpoint` without ZeroMQ. Raises OSError."""
    if not endpoint.startswith(_IPC):
        host, _, port = endpoint.removeprefix("tcp://").rpartition(":")
        connection = plain.create_connection((host.strip("[]"), int(port)), timeout_s)
        connection.setsockopt(plain.IPPROTO_TCP, plain.TCP_NODELAY, 1)
        return connection
    connection = plain.socket(plain.AF_UNIX)
    try:
        connection.settimeout(timeout_s)
        connection.connect(_ipc_address(endpoint))
    except OSError:
        connection.close()
        raise
    return connection


def check_connectable(endpoint: str) -> None:
    """libzmq accepts some endpoints that can never connect, and then stays silent."""
    match = _CONNECTABLE.fullmatch(endpoint)
    if not match or not 0 < int(match["port"] or 1) < 2**16:
        raise InputError(f"cannot connect to {endpoint}: {_EXAMPLE}")
    if endpoint.startswith(_IPC) and not _fits_ipc(endpoint):
        raise InputError(f"cannot connect to {endpoint}: the path is over {zmq.IPC_PATH_MAX_LEN} bytes long")


def _cause(error: zmq.ZMQError | OSError) -> str:
    cause = os.strerror(error.errno or 0).lower()
    return f"{cause}; {_EXAMPLE}" if error.errno in (zmq.EINVAL, zmq.EPROTONOSUPPORT, errno.ENODEV) else cause


def detect_dead_peers(socket: Socket) -> None:
    """Close a link whose other end has vanished, within 10 s.

    Unlike ZeroMQ's heartbeats, the kernel's probes spare a peer that is merely slow to read.
    """
    socket.tcp_keepalive = 1
    socket.tcp_keepalive_idle, socket.tcp_keepalive_intvl, socket.tcp_keepalive_cnt = _KEEPALIVE.values()


class Monitor:
    """The `events` (zmq.EVENT_*) of a socket's connections. Make it before the socket connects."""

    def __init__(self, socket: Socket, events: int) -> None:
        address = f"inproc://monitor-{next(_monitor_numbers)}"
        socket.monitor(address, events)
        self._watched = socket
        self.socket: Socket = socket.context.socket(zmq.PAIR)
        self.socket.rcvhwm = 0  # a full queue of events would block libzmq's thread, and so every socket
        self.socket.connect(address)

    def next_event(self, timeout_ms: int = 0) -> int | None:
        return recv_monitor_message(self.socket)["event"] if self.socket.poll(timeout_ms) else None

    def close(self) -> None:
        """Before its socket closes: an event that nobody can take would block libzmq's thread too."""
        if not self._watched.closed:
            self._watched.disable_monitor()
        self.socket.close(0)

    def __del__(self) -> None:
        with contextlib.suppress(zmq.ZMQError, AttributeError):
            self.close()


def names_source_address(endpoint: str) -> bool:
    """As in tcp://eth1:0;radio:5555."""
    return endpoint.startswith("tcp:") and ";" in endpoint


def is_local(endpoint: str) -> bool:
    """Whether traffic on `endpoint` stays on this machine."""
    transport, _, address = endpoint.partition("://")
    host = address.rpartition(":")[0].strip("[]")
    if transport in ("ipc", "inproc") or host in ("localhost", "lo"):
        return True
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False
