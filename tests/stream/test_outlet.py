"""Our own PUB socket. Tests that take `publisher` also run on libzmq's, so the two must behave alike."""

import contextlib
import itertools
import socket
import threading
import time

import pytest
import zmq
from hypothesis import given, settings
from hypothesis import strategies as st

from receiver import InputError
from receiver.service.publisher import LibzmqPublisher, open_publisher
from receiver.stream import sockets
from receiver.stream.outlet import Outlet, outlet
from receiver.stream.outlet.peer import BACKLOG_MESSAGES
from tests.support.peers import Listener, Peer
from tests.support.processes import PATIENCE_S, free_endpoint, free_port, wait_until

SIGNATURE = b"\xff" + bytes(7) + b"\x01\x7f"
READY = b"\x04\x19\x05READY\x0bSocket-Type\x00\x00\x00\x03SUB"
VERSION_3_1 = SIGNATURE + b"\x03\x01" + b"NULL".ljust(52, b"\0") + READY
# All that a subscriber to "a" says in each version, written from the RFCs.
OPENINGS = {
    "1.0": b"\x01\x00",
    "2.0": SIGNATURE + b"\x01\x02\x00\x00" + b"\x00\x02\x01a",
    "3.1": VERSION_3_1 + b"\x04\x0b\x09SUBSCRIBEa",
}


@contextlib.contextmanager
def publishing(endpoint, make=open_publisher):
    with zmq.Context() as context:
        publisher = make(context, endpoint, None)
        publisher.endpoint = endpoint
        try:
            yield publisher
        finally:
            publisher.close(0)


@pytest.fixture(params=[open_publisher, LibzmqPublisher])
def publisher(request):
    with publishing(free_endpoint(), request.param) as publisher:
        yield publisher


def until_heard(publisher, listener, topic=b"a"):
    """Send until the subscription to `topic` is in force. Returns the other messages that came meanwhile."""
    came = []

    def is_heard():
        publisher.send(topic, b"hello")
        while listener.socket.poll(10):
            came.append(listener.socket.recv_multipart())
        return [topic, b"hello"] in came

    wait_until(is_heard)
    publisher.send(topic, b"end")
    came += iter(listener.socket.recv_multipart, [topic, b"end"])
    return [parts for parts in came if parts[1] != b"hello"]


def dial(publisher, opening):
    connection = sockets.dial(publisher.endpoint, PATIENCE_S)
    connection.sendall(opening)
    return connection


def read_until(connection, end):
    came = b""
    while not came.endswith(end):
        byte = connection.recv(1)
        assert byte, f"hung up after {came}"
        came += byte
    return came


def is_hung_up_on(connection):
    with connection, contextlib.suppress(ConnectionResetError):
        while connection.recv(2**16):
            pass
    return True


@pytest.mark.parametrize("form", ["tcp://localhost:{port}", "ipc://{folder}/s", "ipc://@grantfree-{port}"])
def test_usual_endpoints_do_without_libzmq_and_cannot_be_taken_twice(form, tmp_path_factory):
    endpoint = form.format(port=free_port(), folder=tmp_path_factory.mktemp("s"))
    for _ in range(2):
        with publishing(endpoint) as publisher, Listener(endpoint, "a") as listener:
            assert isinstance(publisher, Outlet)
            assert until_heard(publisher, listener) == []
            with pytest.raises(InputError, match="address already in use"):
                sockets.listen(endpoint)


def test_other_endpoints_are_left_to_libzmq():
    ours = ["tcp://*:1", "tcp://0.0.0.0:1", "tcp://[::]:1", "tcp://[::1]:65535", "ipc://a"]
    others = [
        "tcp://lo:1",
        "tcp://127.0.0.1:*",
        "tcp://1.2.3:1",
        "tcp://*:65536",
        "ipc://*",
        "inproc://a",
        "a",
    ]
    assert [endpoint for endpoint in ours + others if sockets.can_listen(endpoint)] == ours


def test_a_subscriber_gets_each_topic_that_begins_with_a_subscription_once(publisher, keep):
    listener = keep(Peer(zmq.XSUB))  # unlike SUB, it does not filter what comes
    listener.socket.connect(publisher.endpoint)
    long = b"b" * 300
    for request in (b"\x01ca", b"\x01cat", b"\x01" + long, b"\x01dog", b"\x00dog", b"noise", b"", b"\x01a"):
        listener.socket.send(request)
    until_heard(publisher, listener)
    for topic in (b"c", b"cats", b"dog", long[1:], long, b""):
        publisher.send(topic, b"")
    assert until_heard(publisher, listener) == [[b"cats", b""], [long, b""]]
    listener.socket.send(b"\x00" + long)
    listener.socket.send(b"\x01e")
    until_heard(publisher, listener, b"e")
    publisher.send(long, b"")
    assert until_heard(publisher, listener) == []


def test_many_subscribers_get_whole_messages_in_order_from_two_threads(publisher, keep):
    listeners = [
        keep(Listener(publisher.endpoint, "", heartbeat_ivl=1, heartbeat_timeout=30_000)) for _ in range(7)
    ]
    for index, listener in enumerate(listeners):
        until_heard(publisher, listener, b"hello %d" % index)
    payloads = [
        bytes([index]) * size for index, size in enumerate([0, 1, 255, 256, 70_000] * 20 + [5_000_000, 9])
    ]
    senders = [
        threading.Thread(target=lambda topic=topic: [publisher.send(topic, one) for one in payloads])
        for topic in (b"x", b"y")
    ]
    for sender in senders:
        sender.start()
    for sender in senders:
        sender.join()
    publisher.send(b"last", b"")
    for listener in listeners:
        came = list(iter(listener.socket.recv_multipart, [b"last", b""]))
        for topic in (b"x", b"y"):
            assert [payload for its_topic, payload in came if its_topic == topic] == payloads


def test_a_subscriber_that_stops_reading_loses_the_newest_messages_and_harms_no_other(publisher, keep):
    stalled = keep(Listener(publisher.endpoint, "", rcvhwm=1, rcvbuf=4096))
    until_heard(publisher, stalled)
    until_heard(publisher, prompt := keep(Listener(publisher.endpoint, "a")))
    for index in range(count := 2 * BACKLOG_MESSAGES):
        publisher.send(b"a", payload := index.to_bytes(4) * 1000)
        assert prompt.socket.recv_multipart() == [b"a", payload]
    kept = []
    while (payload := stalled.socket.recv_multipart()[1]) != b"again":
        kept += [payload] if len(payload) == 4000 else []
        while not stalled.socket.poll(50):
            publisher.send(b"a", b"again")
    assert BACKLOG_MESSAGES / 2 <= len(kept) < count
    assert kept == [index.to_bytes(4) * 1000 for index in range(len(kept))]


def test_heartbeats_are_answered(publisher):
    with dial(publisher, VERSION_3_1) as connection:
        read_until(connection, READY.replace(b"SUB", b"PUB"))
        connection.sendall(b"\x04\x0a\x04PING\x00\x00abc")
        assert read_until(connection, b"abc") == b"\x04\x08\x04PONGabc"


@pytest.mark.parametrize("version", OPENINGS)
def test_every_version_of_the_protocol_is_served_however_its_bytes_trickle(publisher, version):
    payload = b"p" * 300
    frame = b"\xff" + (301).to_bytes(8) + b"\x00" if version == "1.0" else b"\x02" + (300).to_bytes(8)
    with dial(publisher, b"") as connection:
        came, opening = bytearray(), OPENINGS[version]
        for index, byte in enumerate(opening):
            if opening[:index] == VERSION_3_1:  # a subscriber must await the end of the handshake
                came += read_until(connection, b"PUB")
            connection.sendall(bytes([byte]))
            time.sleep(0.001)
        connection.setblocking(False)

        def has_come():
            publisher.send(b"a", payload)
            with contextlib.suppress(BlockingIOError):
                came.extend(connection.recv(2**16))
            return b"a" + frame + payload in came

        wait_until(has_come)
    after_signature = {"1.0": b"", "2.0": b"\x03\x01\x00\x00", "3.1": b"\x03"}[version]
    assert came.startswith(SIGNATURE + after_signature)


@pytest.mark.parametrize(
    "opening",
    [
        VERSION_3_1.replace(b"SUB", b"REQ"),
        VERSION_3_1.replace(b"NULL\0", b"CURVE"),
        VERSION_3_1 + b"\x02" + (4097).to_bytes(8),
    ],
    ids=["another socket", "keys", "a long subscription"],
)
def test_what_is_no_subscriber_is_hung_up_on(publisher, opening, keep):
    assert is_hung_up_on(dial(publisher, opening))
    assert until_heard(publisher, keep(Listener(publisher.endpoint, "a"))) == []


def test_silence_and_endless_subscriptions_are_hung_up_on(monkeypatch):
    with publishing(free_endpoint()) as publisher:
        many = b"".join(b"\x00\x03\x01" + index.to_bytes(2) for index in range(10_001))
        assert is_hung_up_on(dial(publisher, VERSION_3_1 + many))
        monkeypatch.setattr(outlet, "_HANDSHAKE_S", 0.05)
        assert is_hung_up_on(dial(publisher, SIGNATURE))


def test_no_bytes_disturb_another_subscriber_or_leave_a_connection_behind():
    with publishing(free_endpoint()) as publisher, Listener(publisher.endpoint, "a") as listener:
        until_heard(publisher, listener)
        numbers = itertools.count()

        @settings(max_examples=150)
        @given(st.sampled_from(list(OPENINGS.values())), st.integers(0, 110), st.binary(max_size=40))
        def check(opening, length, junk):
            with dial(publisher, opening[:length] + junk) as connection:
                with contextlib.suppress(OSError):
                    connection.shutdown(socket.SHUT_WR)
                publisher.send(b"a", payload := b"%d" % next(numbers))
                assert is_hung_up_on(connection)
            assert listener.socket.recv_multipart() == [b"a", payload]

        check()
        wait_until(lambda: len(publisher._peers) == 1)


def test_closing_first_writes_what_waits(keep):
    with publishing(free_endpoint()) as publisher:
        until_heard(publisher, listener := keep(Listener(publisher.endpoint, "a")))
        for _ in range(30):
            publisher.send(b"a", bytes(10**6))
        publisher.close(PATIENCE_S)
    assert [len(listener.socket.recv_multipart()[1]) for _ in range(30)] == [10**6] * 30
