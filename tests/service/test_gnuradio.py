"""The daemon against GNU Radio's own sinks."""

import signal as signals
import struct
import subprocess
from pathlib import Path

import numpy as np
import pytest
import zmq

from sim_devices.cli import main as simulate
from tests.support.daemon import Daemon
from tests.support.peers import Listener, Peer, Sender
from tests.support.processes import Process, free_endpoint, wait_until
from tests.support.raw import devices_of
from tests.support.rig import assert_right, found_pairs, signal, true_pairs

PYTHON = "/usr/bin/python3"
ROOT = Path(__file__).parents[2]
FRAMES = 12


@pytest.fixture(scope="module", autouse=True)
def gnuradio():
    probe = [PYTHON, "-c", "import importlib.util as u; assert u.find_spec('gnuradio')"]
    if not Path(PYTHON).exists() or subprocess.run(probe, capture_output=True).returncode:
        pytest.skip(f"{PYTHON} has no gnuradio")


@pytest.fixture
def recording(fleet, tmp_path):
    signal(fleet, range(FRAMES)).tofile(tmp_path / "samples.cf32")
    return tmp_path / "samples.cf32"


@pytest.fixture
def start(keep, cell_file):
    def start(*flags):
        daemon = keep(Daemon("--cell", cell_file, "--input-format", "gnuradio", *flags))
        listener = keep(Listener(daemon.publish))
        return daemon.ready(), listener

    return start


@pytest.fixture
def play(keep, recording):
    def play(endpoint, key, pass_tags, wait_for_link):
        script = ROOT / "tests" / "support" / "tagged_flowgraph.py"
        flowgraph = keep(Process(PYTHON, script, recording, 128, endpoint, key, pass_tags))
        flowgraph.wait_for_log("waiting for SIGUSR1")
        wait_for_link()
        flowgraph.popen.send_signal(signals.SIGUSR1)
        return flowgraph

    return play


def linked(daemon, state=1):
    return lambda: wait_until(lambda: daemon.metric("receiver_input_connected") == state)


@pytest.mark.parametrize("push", [False, True])
def test_the_example_flowgraph(start, keep, fleet, recording, push):
    daemon, listener = start(*["--gnuradio-push"] * push)
    flags = ["--endpoint", daemon.samples, "--repeat", *["--push"] * push]
    keep(Process(PYTHON, ROOT / "examples" / "gnuradio_flowgraph.py", recording, *flags))
    for record in listener.take(2 * FRAMES)[1:]:
        assert found_pairs(record) == true_pairs(fleet.frame(record["frame"] % FRAMES))


@pytest.mark.parametrize("pass_tags", [True, False])
def test_keys_tags_mismatches_and_restarts(start, play, fleet, recording, pass_tags):
    np.concatenate([np.ones((9, 128), np.complex64), signal(fleet, range(FRAMES))]).tofile(recording)
    daemon, listener = start("--gnuradio-first-block", 9, *["--no-gnuradio-pass-tags"] * (not pass_tags))
    streams = set()
    for key, sink_passes_tags in [("", pass_tags), ("", not pass_tags), ("antennas", pass_tags)]:
        flowgraph = play(daemon.samples, key, sink_passes_tags, linked(daemon))
        if sink_passes_tags == pass_tags:
            records = listener.take(FRAMES)
            assert_right(records, fleet, range(FRAMES))
            streams |= {record["stream"] for record in records}
        else:
            daemon.wait_for_log("pass_tags=True")
        flowgraph.stop()
        linked(daemon, 0)()
    assert len(streams) == 2


def test_a_lost_message_marks_its_frames_and_shifts_none(start, keep, fleet, recording):
    daemon, listener = start()
    endpoint = free_endpoint()
    tap, lossy = keep(Peer(zmq.SUB)).socket, keep(Sender(daemon.samples))
    lossy.wait_for_receiver()
    tap.subscribe(b"")
    tap.connect(endpoint)
    example = ROOT / "examples" / "gnuradio_flowgraph.py"
    keep(Process(PYTHON, example, recording, "--endpoint", endpoint, "--repeat"))
    messages = [tap.recv() for _ in range(20)]
    starts = [struct.unpack_from("<Q", message, 3)[0] for message in messages]
    for message in messages[:8] + messages[10:]:
        lossy.send([message])
    records = listener.take_until(lambda record: record["frame"] > starts[10] // 25)
    hurt = set(range(starts[8] // 25, (starts[10] - 1) // 25 + 1))
    for record in records[1:]:
        if record["frame"] in hurt:
            assert record["status"] == "incomplete"
        else:
            assert found_pairs(record) == true_pairs(fleet.frame(record["frame"] % FRAMES))
    marked = sum(record["missing_before"] + (record["frame"] in hurt) for record in records[1:])
    assert marked == len(hurt)


def test_rx_time_tags_keep_the_frames_after_an_overflow_right(start, keep, fleet, tmp_path):
    samples = np.delete(signal(fleet, range(FRAMES)), slice(110, 147), axis=0)
    samples.tofile(tmp_path / "overflow.cf32")
    daemon, listener = start()
    script = ROOT / "tests" / "support" / "tagged_flowgraph.py"
    flowgraph = keep(
        Process(PYTHON, script, tmp_path / "overflow.cf32", 128, daemon.samples, "", True, 110, 37)
    )
    flowgraph.wait_for_log("waiting for SIGUSR1")
    linked(daemon)()
    flowgraph.popen.send_signal(signals.SIGUSR1)
    records = listener.take(FRAMES)
    assert [record["status"] for record in records[4:6]] == ["incomplete"] * 2
    assert_right(records[:4] + records[6:], fleet, [*range(4), *range(6, FRAMES)])
    assert daemon.metric("receiver_overflow_samples_total") == 37


def test_air_from_stock_blocks_with_an_unknown_start(keep, tmp_path):
    cell, devices = tmp_path / "cell.toml", [7, 31, 58]
    shape = ["--scenario", "small-array", "--block-length", "160", "--samples-per-symbol", "4"]
    assert simulate(["cell", *shape, str(cell)]) == 0
    files = [tmp_path / f"{device}.cf32" for device in devices]
    for device, path in zip(map(str, devices), files, strict=True):
        flags = ["--device", device, "--data", "--seed", device]
        assert simulate(["waveform", "--cell", str(cell), *flags, str(path)]) == 0
    daemon = keep(Daemon("--cell", cell, "--input-format", "gnuradio", "--first-block", "auto"))
    listener = keep(Listener(daemon.publish))
    daemon.ready()
    flags = ["--endpoint", daemon.samples, "--sample-rate", 128e3, "--clock-ppm", 50, "--clock-spread-ppm", 2]
    keep(Process(PYTHON, ROOT / "examples" / "gnuradio_air.py", *files, *flags))
    assert len(listener.take_until(lambda record: record["status"] == "ok")) <= 10
    records = listener.take(300)
    assert sum(record["status"] == "ok" and devices_of(record) == devices for record in records) >= 297
    assert daemon.metric("receiver_timing_clock_error_ppm") == pytest.approx(-50, abs=10)
