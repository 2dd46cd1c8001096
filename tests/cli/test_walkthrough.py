"""The commands of docs/walkthrough.md, as they stand there."""

import json
import re
import shlex
from pathlib import Path

from receiver.cli import main as receive
from sim_devices.cli import main as simulate
from tests.support.daemon import Daemon
from tests.support.processes import RECEIVER, SIM, Process, free_endpoint
from tests.support.raw import devices_of

PAGE = (Path(__file__).parents[2] / "docs" / "walkthrough.md").read_text()
BLOCKS = re.findall(r"```sh\n(.*?)```", PAGE.replace("\\\n", ""), re.DOTALL)
*STEPS, SERVE, WATCH, RUN = [shlex.split(line) for block in BLOCKS for line in block.splitlines()]


def test_from_nothing_to_detections(keep, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    printed = {}
    for program, *arguments in STEPS:
        assert {"gf-sim": simulate, "gf-receiver": receive}[program](arguments) == 0
        printed[arguments[0]] = capsys.readouterr().out
    assert [remedy[:18] for remedy in re.findall(r"-> (.*)", printed["inspect"])] == ["--first-block auto"]
    found = [devices_of(json.loads(line)) for line in printed["detect"].splitlines()]
    truth = [devices_of(json.loads(line)) for line in Path("capture.truth.jsonl").read_text().splitlines()]
    assert sum(one != other for one, other in zip(found, truth, strict=True)) <= 1
    assert all(
        Path(name).stat().st_size for name in ("device7.cf32", "device31.sc16", "capture.png", "found.csv")
    )

    # Only the ports, and the budget of a busy test machine, differ from the page.
    daemon = keep(Daemon(*SERVE[2:])).ready()
    watch = keep(Process(*RECEIVER, *WATCH[1:], "--endpoint", daemon.publish))
    keep(Process(*SIM, *RUN[1:], "--samples", daemon.samples, "--truth", free_endpoint()))
    watch.wait_for(lambda: watch.stdout.count(" ok ") >= 5, "frames that are ok")
    assert daemon.metric("receiver_detections_total") >= 10
