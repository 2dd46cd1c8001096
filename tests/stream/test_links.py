import socket as plain

import pytest
import zmq.auth

from receiver import InputError
from receiver.stream import curve, sockets
from tests.support.peers import Listener, Sender


def test_key_files_are_private_never_overwritten_and_shared_with_pyzmq(tmp_path):
    public, secret = curve.write_key_pair(tmp_path / "keys" / "a")
    keys = curve.load_key_pair(secret)
    assert zmq.auth.load_certificate(secret) == (keys.public, keys.secret)
    assert zmq.auth.load_certificate(public) == (keys.public, None)
    assert secret.stat().st_mode & 0o777 == 0o600
    with pytest.raises(InputError, match="never overwritten"):
        curve.write_key_pair(tmp_path / "keys" / "a")
    theirs = zmq.auth.load_certificate(zmq.auth.create_certificates(tmp_path / "keys", "b")[0])[0]
    assert curve.load_allowed_keys([tmp_path / "keys"]) == {keys.public, theirs}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_key_file_saved_on_windows_gives_the_same_key(tmp_path, encoding):
    public, _ = curve.write_key_pair(tmp_path / "a")
    key = curve.load_public_key(public)
    public.write_text(public.read_text(), encoding, newline="\r\n")
    assert curve.load_public_key(public) == key


@pytest.mark.parametrize("key", ["short", "~" * 40, "#" * 40])
def test_a_broken_key_names_its_file(tmp_path, key):
    (tmp_path / "broken.key").write_text(f'curve\n    public-key = "{key}"\n')
    with pytest.raises(InputError, match=r"broken\.key holds no valid public key"):
        curve.load_allowed_keys([tmp_path])


@pytest.mark.parametrize("attach", [sockets.bind, sockets.connect])
@pytest.mark.parametrize(
    "endpoint", ["127.0.0.1:1", "tcp://127.0.0.1", "tcp://127.0.0.1:99999", "tcp://127.0.0.1:1x"]
)
def test_a_mistyped_endpoint_is_refused(attach, endpoint):
    with (
        zmq.Context() as context,
        context.socket(zmq.PUB) as socket,
        pytest.raises(InputError, match="looks like"),
    ):
        attach(socket, endpoint)


def test_only_loopback_and_ipc_count_as_local():
    local = ["tcp://127.0.0.1:1", "tcp://127.8.8.8:1", "tcp://[::1]:1", "tcp://localhost:1", "ipc:///run/gf"]
    beyond = ["tcp://*:1", "tcp://0.0.0.0:1", "tcp://[::]:1", "tcp://eth0:1", "tcp://:1"]
    assert [endpoint for endpoint in local + beyond if sockets.is_local(endpoint)] == local


def bind_once(endpoint):
    with zmq.Context() as context, context.socket(zmq.PUB) as socket:
        sockets.bind(socket, endpoint)


@pytest.mark.parametrize("name", ["{}/detections", "@{}"])
def test_an_ipc_endpoint_in_use_is_refused_and_keeps_working(keep, tmp_path, name):
    endpoint = "ipc://" + name.format(tmp_path)
    first = keep(Sender(endpoint))
    with pytest.raises(InputError, match="in use"):
        bind_once(endpoint)
    keep(Listener(endpoint))
    first.wait_for_receiver()


def test_only_a_socket_that_was_left_behind_is_deleted(tmp_path):
    with plain.socket(plain.AF_UNIX) as crashed:
        crashed.bind(str(tmp_path / "left"))
    bind_once(f"ipc://{tmp_path}/left")
    (tmp_path / "notes").write_text("precious")
    (tmp_path / "link").symlink_to("notes")
    for path in (tmp_path / "notes", tmp_path / "link", tmp_path):
        with pytest.raises(InputError, match="is not a socket"):
            bind_once(f"ipc://{path}")
    assert (tmp_path / "link").read_text() == "precious"
    with pytest.raises(InputError, match="no such file"):
        bind_once(f"ipc://{tmp_path}/absent/socket")


def test_the_kernel_is_asked_to_notice_a_dead_peer_within_ten_seconds():
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        sockets.detect_dead_peers(socket)
        assert socket.tcp_keepalive == 1
        assert socket.tcp_keepalive_idle + socket.tcp_keepalive_cnt * socket.tcp_keepalive_intvl < 10
