"""Too much input, and peers that stall. A detector that sleeps sets the daemon's capacity on any machine."""

import socket
import time

import psutil

from tests.support import troubled_receiver
from tests.support.peers import Listener
from tests.support.rig import assert_right, make_fleet
from tests.support.troubled_receiver import PAUSE, requesting

SEARCH_S = 0.02


def flood(rig, frames, pause_s=0.0, search_s=SEARCH_S):
    slow = requesting(PAUSE + 1j * search_s, rig.fleet.frame(0).window)
    for frame in frames:
        rig.send(25 * frame, slow)
        time.sleep(pause_s)


def test_tenfold_overload_is_shed_and_starves_no_other_cell(start_rig, fleet):
    quiet = make_fleet(seed=3, antennas=64)
    rig = start_rig(fleets={"busy": fleet, "quiet": quiet}, budget_ms=400, command=troubled_receiver.COMMAND)
    for turn in range(20):
        flood(rig, range(40 * turn, 40 * turn + 40), pause_s=SEARCH_S / 10)
        rig.send_frames([turn], "quiet")
    records = rig.listener.take(820)
    assert_right([record for record in records if record["cell"] == "quiet"], quiet, range(20))
    busy = [record for record in records if record["cell"] == "busy"]
    assert [record["frame"] for record in busy] == list(range(800))
    assert {record["status"] for record in busy} == {"ok", "dropped"}
    assert sum(record["status"] == "ok" for record in busy[400:]) >= 10
    dropped = [record for record in busy if record["status"] == "dropped"]
    assert len(dropped) == rig.daemon.metric("receiver_frames_total", status="dropped")
    assert not any(record["detections"] for record in dropped)
    rig.round_trip([800, 801])


def test_the_queue_is_bounded_however_long_the_budget(start_rig):
    rig = start_rig(command=troubled_receiver.COMMAND)
    memory = psutil.Process(rig.daemon.pid).memory_info
    before = memory().rss
    flood(rig, range(12_000))  # 300 MB
    records = rig.listener.take_until(lambda record: record["frame"] == 9000)
    assert memory().rss - before < 200e6
    assert sum(record["status"] == "dropped" for record in records) > 4000


def test_a_budget_that_ends_the_search_is_marked_deadline(start_rig):
    rig = start_rig("--method", "paper", "--tol", 1e-12, fleets={"c": make_fleet(1, "large")}, budget_ms=200)
    rig.send_frames([0])
    assert rig.listener.take(1)[0]["status"] == "deadline"


def test_a_stalled_subscriber_and_scraper_delay_nobody(rig, keep):
    keep(Listener(rig.daemon.publish, rcvhwm=1, rcvbuf=4096))
    host, port = rig.daemon.http.split(":")
    keep(socket.create_connection((host, int(port)))).sendall(b"GET /metr")
    window = rig.fleet.frame(0).window
    for batch in range(0, 5000, 500):  # more than the socket and the kernel together hold for a subscriber
        for frame in range(batch, batch + 500):
            rig.send(25 * frame, window)
        assert [record["frame"] for record in rig.listener.take(500)] == list(range(batch, batch + 500))
        assert rig.daemon.get("/healthz")[0] == 200
