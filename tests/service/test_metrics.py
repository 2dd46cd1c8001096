import collections
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import gamma

from receiver.cell import Cell
from receiver.detection.misfit import residual_limit
from receiver.stream.wire import STATUSES
from tests.support.rig import make_fleet

DOCS = Path(__file__).parents[2] / "docs"


def test_the_metrics_agree_with_what_was_published(rig):
    def read():
        metric = rig.daemon.metric
        totals = {
            status: metric("receiver_frames_total", cell="cell-10", status=status) for status in STATUSES
        }
        for name in ("frames_missing_total", "detections_total", "frame_latency_seconds_count"):
            totals[name] = metric(f"receiver_{name}", cell="cell-10")
        totals["latency"] = metric("receiver_frame_latency_seconds_sum", cell="cell-10")
        totals["searched"] = metric("receiver_stage_duration_seconds_count", cell="cell-10", stage="detect")
        return totals

    before, window = read(), rig.fleets["cell-10"].frame(0).window
    rig.send(0, window[:3], "cell-10")
    rig.send(40, window * np.nan, "cell-10")
    rig.send_frames(range(5, 20), "cell-10")
    records = rig.listener.take(17)
    published = collections.Counter(record["status"] for record in records)
    assert published == {"ok": 15, "incomplete": 1, "invalid": 1}
    assert {name: total - before[name] for name, total in read().items()} == {
        **{status: published[status] for status in STATUSES},
        "frames_missing_total": 3,
        "detections_total": sum(len(record["detections"]) for record in records),
        "frame_latency_seconds_count": 17,
        "latency": pytest.approx(sum(record["latency_s"] for record in records)),
        "searched": 15,
    }


@pytest.mark.skipif(not shutil.which("promtool"), reason="promtool is not installed")
def test_promtool_accepts_a_live_scrape(rig):
    text = rig.daemon.get("/metrics")[1]
    check = subprocess.run(["promtool", "check", "metrics"], input=text, capture_output=True, text=True)
    assert (check.returncode, check.stdout + check.stderr) == (0, "")


def test_the_page_on_metrics_lists_exactly_those_served(rig):
    served = re.findall(r"^# TYPE (receiver_\w+) (\w+)", rig.daemon.get("/metrics")[1], re.MULTILINE)
    listed = re.findall(r"^\| `(receiver_\w+)` \| (\w+)", (DOCS / "metrics.md").read_text(), re.MULTILINE)
    assert sorted(served) == sorted(listed)


def test_http_is_read_only(rig):
    assert rig.daemon.get("/healthz?verbose") == (200, "ok\n")
    assert rig.daemon.get("/live.py")[0] == 404
    assert rig.daemon.get("/", "HEAD") == (200, "")
    assert rig.daemon.get("/", "POST")[0] == 501


def test_noise_is_estimated_and_only_unexplained_signal_warns(start_rig):
    unknown_noise = make_fleet(tell_noise_power=False)
    one_antenna = make_fleet(antennas=1, active=0, devices=3, preamble_length=3, max_delay=0)
    rig = start_rig(fleets={"known": make_fleet(), "unknown": unknown_noise, "single": one_antenna})
    rig.round_trip(range(32))
    rig.send_frames(range(32), "unknown")
    rig.send_frames(range(1000), "single")
    assert max(record["residual_ratio"] for record in rig.listener.take(1032)) > 2
    noise_power = rig.daemon.metric("receiver_noise_power", cell="unknown")
    assert noise_power / unknown_noise.noise_power == pytest.approx(1, rel=0.1)
    assert rig.daemon.metric("receiver_residual_ratio", cell="known") == pytest.approx(1, rel=0.1)
    assert rig.daemon.metric("receiver_frames_unexplained_total") == 0
    assert "unexplained" not in rig.daemon.stderr

    strangers = make_fleet(seed=9)
    for frame in range(32, 64):
        rig.send(25 * frame, strangers.frame(frame).window)
    assert min(record["residual_ratio"] for record in rig.listener.take(32)) > 2
    assert rig.daemon.metric("receiver_residual_ratio", cell="known") > 2
    assert rig.daemon.metric("receiver_frames_unexplained_total") > 16
    rig.daemon.wait_for_log("unexplained signal")
    assert rig.daemon.stderr.count("unexplained signal") == 1


def test_noise_alone_stays_under_the_residual_limit_at_any_size():
    for values in range(1, 2000):
        cell = Cell(preambles=[[1, 1j]], antennas=values, max_delay=0)  # one device, one spare symbol
        assert gamma.sf(residual_limit(cell, 1), values, scale=1 / values) < 1e-7
