"""Both kinds of link to a sender, against real libzmq peers."""

import socket
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import zmq
from hypothesis import given, settings
from hypothesis import strategies as st

from receiver.limits import MAX_MESSAGE_BYTES
from receiver.service.source import Source
from receiver.stream import curve, zmtp
from receiver.stream.links import direct
from receiver.stream.links.direct import DirectLink
from receiver.stream.links.libzmq import LibzmqLink
from receiver.stream.links.link import FramingError, HandshakeError, LinkError
from tests.support.peers import Peer, Sender
from tests.support.processes import PATIENCE_S, free_endpoint, wait_until
from tests.support.relay import Relay

SERVER_PUBLIC, SERVER_SECRET = zmq.curve_keypair()
AS_SERVER = {"curve_server": True, "curve_secretkey": SERVER_SECRET}
KEYS = curve.KeyPair(*zmq.curve_keypair()), SERVER_PUBLIC


class Kind:
    def __init__(self, is_encrypted, keep, request):
        self._is_encrypted, self._keep, self._request = is_encrypted, keep, request

    def sender(self, endpoint, **options):
        return self._keep(Sender(endpoint, **(AS_SERVER if self._is_encrypted else {}) | options))

    def link(self, endpoint, subscription=b""):
        if self._is_encrypted:
            link = LibzmqLink(zmq.Context.instance(), endpoint, subscription, KEYS)
        else:
            link = DirectLink(endpoint, subscription)
        self._request.addfinalizer(link.close)
        return link

    def pair(self, endpoint=None, **sender_options):
        endpoint = endpoint or free_endpoint()
        sender, link = self.sender(endpoint, **sender_options), self.link(endpoint)
        sender.wait_for_receiver()
        return sender, link


@pytest.fixture(params=["direct", "libzmq"])
def kind(request, keep):
    return Kind(request.param == "libzmq", keep, request)


@pytest.fixture
def plain(request, keep, monkeypatch):
    """A direct link that gives up after a second, not six."""
    monkeypatch.setattr(direct, "PING_AFTER_S", 0.05)
    monkeypatch.setattr(direct, "DEAD_AFTER_S", 1.0)
    return Kind(False, keep, request)


def next_message(link):
    deadline = time.monotonic() + PATIENCE_S
    while not (parts := link.receive(may_wait=True)):
        assert time.monotonic() < deadline
    return parts


@pytest.mark.parametrize("endpoint", ["tcp", "ipc://{}/samples", "ipc://@{}"])
def test_messages_of_every_size_arrive_whole_and_in_order(kind, endpoint, tmp_path):
    sender, link = kind.pair(None if endpoint == "tcp" else endpoint.format(tmp_path))
    sizes = [0, 1, 255, 256, 2**18 - 9, 2**18, 5 * 2**20, 3, 70_000, 70_000, 70_000, 70_000, 0]
    messages = [[b"topic", (bytes(range(251)) * (size // 251 + 1))[:size]] for size in sizes]
    for message in messages:
        sender.send(message)
    assert [next_message(link) for _ in messages] == messages
    assert link.receive(may_wait=False) is None


@settings(max_examples=30)
@given(
    st.lists(st.sampled_from([0, 5, 255, 256, 100_000, 300_000]), max_size=6),
    st.randoms(use_true_random=True),
)
def test_frames_do_not_depend_on_how_the_bytes_are_cut(sizes, random):
    bodies = [random.randbytes(size) for size in sizes]
    data = b"".join(zmtp.short_frame(b) if len(b) < 256 else b"\x02" + len(b).to_bytes(8) + b for b in bodies)
    frames, taken = zmtp.FrameBuffer(), []
    while data:
        room = frames.room()
        count = min(len(room), len(data), random.choice([1, 3, 8, 50_000, 10**6]))
        assert count
        room[:count], data = data[:count], data[count:]
        frames.filled(count)
        taken += [body for _, body in iter(frames.take, None)]
    assert taken == bodies


def test_what_was_sent_before_the_sender_closed_is_read_before_the_end(kind):
    sender, link = kind.pair(linger=int(1000 * PATIENCE_S))
    for index in range(10):
        sender.send([bytes([index])])
    sender.close()
    assert [next_message(link) for _ in range(10)] == [[bytes([index])] for index in range(10)]
    with pytest.raises(LinkError) as ended:
        next_message(link)
    assert ended.type is LinkError


def test_a_part_over_the_limit_ends_the_link_as_a_fault_of_framing(kind):
    sender, link = kind.pair()
    sender.send([b"small"])
    sender.socket.send(bytes(MAX_MESSAGE_BYTES + 1), copy=False)
    assert next_message(link) == [b"small"]
    with pytest.raises(FramingError):
        next_message(link)


def test_a_full_queue_cuts_no_link_and_a_reset_behind_it_aborts_nothing(keep, request):
    """With heartbeats, libzmq cut the first link after 5 s, and either kind of trouble then aborted it."""
    pairs = [Kind(is_encrypted, keep, request).pair() for is_encrypted in (False, True, False, True)]
    message = [bytes(20_000)]
    for sender, _ in pairs:
        for _ in range(400):
            sender.send(message)
    time.sleep(0.3)
    for sender, _ in pairs[2:]:
        sender.close()
    time.sleep(direct.DEAD_AFTER_S + 0.2)
    for _, link in pairs[:2]:
        assert all(next_message(link) == message for _ in range(400))
    for _, link in pairs[2:]:
        with pytest.raises(LinkError):
            while next_message(link) == message:
                pass


def test_a_message_may_take_longer_than_a_dead_link_is_given(plain, keep):
    sender = plain.sender(endpoint := free_endpoint())
    link = plain.link(keep(Relay(endpoint, bytes_per_s=250_000)).endpoint)
    sender.wait_for_receiver()
    sender.send([bytes(500_000)])
    assert next_message(link) == [bytes(500_000)]


@pytest.mark.parametrize("socket_type", [zmq.PUB, zmq.PUSH])
def test_a_silent_sender_is_alive_while_it_answers_and_dead_when_it_does_not(plain, keep, socket_type):
    keep(Peer(socket_type)).socket.bind(endpoint := free_endpoint())
    relay = keep(Relay(endpoint))
    link = plain.link(relay.endpoint, b"" if socket_type == zmq.PUB else None)
    quiet_until = time.monotonic() + 1.5
    while time.monotonic() < quiet_until:
        assert link.receive(may_wait=True) is None
    relay.cut()
    with pytest.raises(LinkError, match="no answer"):
        next_message(link)


def test_a_senders_own_heartbeats_are_answered(plain, monkeypatch):
    monkeypatch.setattr(direct, "PING_AFTER_S", 60)  # or ours would keep the sender content
    sender, link = plain.pair(heartbeat_ivl=20, heartbeat_timeout=700)
    quiet_until = time.monotonic() + 1.2
    while time.monotonic() < quiet_until:
        assert link.receive(may_wait=True) is None
    sender.send([b"still here"])
    assert next_message(link) == [b"still here"]


def test_only_the_first_parts_of_an_endless_message_are_held(plain):
    sender, link = plain.pair()
    sender.send([b"part"] * 1000)
    sender.send([b"next"])
    assert [next_message(link), next_message(link)] == [[b"part"] * 3, [b"next"]]


@pytest.mark.parametrize(
    ("socket_type", "options", "cause"), [(zmq.PUSH, {}, "another kind"), (zmq.PUB, AS_SERVER, "keys")]
)
def test_the_wrong_kind_of_sender_is_named(plain, keep, socket_type, options, cause):
    keep(Peer(socket_type, **options)).socket.bind(endpoint := free_endpoint())
    with pytest.raises(
        HandshakeError, match=f"{cause}|hung up|closed|reset|pipe"
    ):  # the peer may hang up first
        plain.link(endpoint)


def test_another_protocol_fails_the_handshake_and_no_listener_does_not(kind, keep):
    with pytest.raises(LinkError) as absent:
        kind.link(free_endpoint())
    assert absent.type is LinkError
    server = keep(socket.create_server(("127.0.0.1", 0)))
    with ThreadPoolExecutor(1) as pool:
        attempt = pool.submit(kind.link, f"tcp://127.0.0.1:{server.getsockname()[1]}")
        with server.accept()[0] as connection:
            connection.sendall(b"HTTP/1.1 400 Bad Request\r\n\r\n")
        assert isinstance(attempt.exception(PATIENCE_S), HandshakeError)


def first_message(endpoint, act):
    messages = []
    source = Source(endpoint, b"", None, lambda parts, _: messages.append(parts))
    source.start()
    try:
        act()
        return wait_until(lambda: messages)[0]
    finally:
        source.stop()
        source.join()


def test_a_sender_that_speaks_zmtp_2_is_still_heard(keep):
    server = keep(socket.create_server(("127.0.0.1", 0)))
    server.settimeout(PATIENCE_S)
    greeting = b"\xff" + bytes(7) + b"\x01\x7f" + b"\x01\x01" + b"\0\0"  # revision 1, PUB, no identity

    def greet_both_attempts():
        for _ in range(2):
            keep(server.accept()[0]).sendall(greeting + b"\0\x03old")

    assert first_message(f"tcp://127.0.0.1:{server.getsockname()[1]}", greet_both_attempts) == [b"old"]


@pytest.mark.parametrize("host", ["localhost", "127.0.0.1:0;127.0.0.1"])
def test_a_host_name_and_a_source_address_both_connect(keep, host):
    sender = keep(Sender(endpoint := free_endpoint()))
    act = lambda: sender.wait_for_receiver() or sender.send([b"hello"])  # noqa: E731
    assert first_message(endpoint.replace("127.0.0.1", host), act) == [b"hello"]
