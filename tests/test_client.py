"""A subscriber that is refused, or reads late."""

import time

import msgpack
import pytest
import zmq

from receiver import InputError
from receiver.client import Subscriber
from receiver.stream import curve, subscription
from tests.support.peers import Peer, Sender
from tests.support.processes import PATIENCE_S, free_endpoint, wait_until


def message(frame, age_s=0.0, missing_before=0):
    body = {
        "v": 1,
        "cell": "c",
        "stream": 1,
        "frame": frame,
        "status": "ok",
        "latency_s": 0,
        "detections": [],
    }
    if age_s is not None:
        body["published_ns"] = time.time_ns() - int(1e9 * age_s)
    return [b"detections/c/", msgpack.packb(body | {"missing_before": missing_before})]


@pytest.fixture
def guarded(keep, tmp_path, monkeypatch):
    """A publisher that admits nobody yet."""
    monkeypatch.setattr(subscription, "_REOPEN_S", 0.2)
    for name in ("server", "client"):
        curve.write_key_pair(tmp_path / name)
    publisher = keep(Peer(zmq.PUB))
    publisher.gate = curve.Gatekeeper(
        publisher.context, curve.load_key_pair(tmp_path / "server.key_secret"), set()
    )
    publisher.gate.secure(publisher.socket)
    publisher.endpoint = free_endpoint()
    publisher.socket.bind(publisher.endpoint)
    yield publisher
    publisher.gate.close()


def test_a_refused_subscriber_says_so_once_and_connects_when_it_is_allowed(guarded, keep, tmp_path, caplog):
    keys = {"secret_key": tmp_path / "client.key_secret", "server_key": tmp_path / "server.key"}
    subscriber = keep(Subscriber(guarded.endpoint, **keys))
    wait_until(lambda: subscriber.receive(0) or guarded.gate.refused >= 3)
    assert "--allowed-keys" in subscriber.refusal
    assert caplog.text.count("--allowed-keys") == 1
    guarded.gate.allowed = {curve.load_public_key(tmp_path / "client.key")}
    assert wait_until(lambda: guarded.socket.send_multipart(message(7)) or subscriber.receive(0)).frame == 7
    assert subscriber.refusal is None


@pytest.mark.parametrize("server_key", [None, "client.key"])
def test_missing_or_wrong_keys_are_told_and_a_later_receiver_is_heard(guarded, keep, tmp_path, server_key):
    keys = (
        {"secret_key": tmp_path / "client.key_secret", "server_key": tmp_path / server_key}
        if server_key
        else {}
    )
    subscriber = keep(Subscriber(guarded.endpoint, **keys))
    assert "key" in wait_until(lambda: subscriber.receive(0) or subscriber.refusal)
    guarded.socket.close()
    secret = curve.load_key_pair(tmp_path / "client.key_secret").secret
    successor = keep(Peer(zmq.PUB, **{"curve_server": True, "curve_secretkey": secret} if server_key else {}))

    def has_bound():
        try:
            return successor.socket.bind(guarded.endpoint)
        except zmq.ZMQError:  # the old one closes in the background
            return None

    wait_until(has_bound)
    wait_until(lambda: successor.socket.send_multipart(message(1)) or subscriber.receive(0))


def test_stale_frames_are_skipped_and_counted_as_lost(keep):
    publisher = keep(Sender(endpoint := free_endpoint()))
    subscriber = keep(Subscriber(endpoint, max_age_s=500))
    publisher.wait_for_receiver()
    for parts in [message(0, 900), message(3, 900, 2), message(4, 100), message(6, 900), message(7, None)]:
        publisher.send(parts)
    fresh, undated = subscriber.receive(PATIENCE_S), subscriber.receive(PATIENCE_S)
    assert (fresh.frame, fresh.lost_before, undated.frame, undated.lost_before) == (4, 2, 7, 2)
    assert (fresh.age_s, undated.age_s, subscriber.stale) == (pytest.approx(100, abs=PATIENCE_S), None, 3)


@pytest.mark.parametrize("max_age_s", [0, -1, float("nan")])
def test_an_age_that_no_frame_could_meet_is_refused(max_age_s):
    with pytest.raises(InputError, match="max_age_s"):
        Subscriber(free_endpoint(), max_age_s=max_age_s)
