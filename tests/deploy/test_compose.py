import json
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack
from urllib.parse import urlencode

import msgpack
import pytest
import yaml
import zmq

from tests.deploy.containers import ROOT, Network, demo_cell_command
from tests.support.processes import COMPILE_PATIENCE_S, PATIENCE_S, Process, http_get

SERVICES = yaml.safe_load((ROOT / "compose.yaml").read_text())["services"]
ENTRYPOINTS = {"prometheus": ["prometheus"]}
COMMANDS = {name: ENTRYPOINTS.get(name, []) + service["command"] for name, service in SERVICES.items()}


class Stack:
    """The services of compose.yaml, each started on first use."""

    def __init__(self, root, resources):
        self._root, self._resources, self._started = root, resources, {}
        self.network = Network(COMMANDS)
        subprocess.run(self.network.command("build", demo_cell_command(), root), check=True)

    def is_healthy(self, name):
        check = self.network.command(name, SERVICES[name]["healthcheck"]["test"][1:], self._root)
        return subprocess.run(check, capture_output=True).returncode == 0

    def up(self, name):
        if name not in self._started:
            assert not self.is_healthy(name)
            self._mount(name)
            command = self.network.command(name, COMMANDS[name], self._root)
            process = self._started[name] = self._resources.enter_context(Process(*command))
            process.wait_for(lambda: self.is_healthy(name), f"a healthy {name}", COMPILE_PATIENCE_S)
        return self._started[name]

    def _mount(self, name):
        for source, target, *_ in (volume.split(":") for volume in SERVICES[name].get("volumes", [])):
            if source.startswith("./"):
                for file in shutil.copytree(ROOT / source, self._root / target.lstrip("/")).iterdir():
                    text = file.read_text().replace("_interval: 5s", "_interval: 200ms")
                    file.write_text(text if ".test." in file.name else self.network.rewrite(name, text))


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    with ExitStack() as resources:
        stack = Stack(tmp_path_factory.mktemp("root"), resources)
        stack.up("fleet")
        stack.up("receiver")
        yield stack


def documented_query(page):
    return re.search(r"```promql\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)[1]


def test_it_fits_the_compose_schema():
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    subprocess.run([*check, ROOT / "compose.yaml"], check=True)


@pytest.mark.parametrize("name", SERVICES)
def test_a_service_is_confined_and_publishes_on_loopback_only(name):
    service = SERVICES[name]
    assert service["read_only"] and service["cap_drop"] == ["ALL"]
    for host, _, port in (entry.split(":") for entry in service.get("ports", [])):
        assert host == "127.0.0.1" and f"0.0.0.0:{port}" in " ".join(service["command"])


def test_the_fleet_reaches_a_subscriber_through_the_receiver(stack):
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.linger, socket.rcvtimeo = 0, int(1000 * PATIENCE_S)
        socket.connect(f"tcp://{stack.network.address('receiver', 5556)}")
        socket.subscribe("detections/cell-0/")
        frames = (msgpack.unpackb(socket.recv_multipart()[1]) for _ in range(1000))
        assert any(frame["status"] == "ok" and len(frame["detections"]) == 10 for frame in frames)
    assert http_get(f"http://{stack.network.address('receiver', 9108)}/")[0] == 200


def test_the_documented_reload_signals_the_daemon_from_inside_its_container(stack):
    page = (ROOT / "docs" / "deployment.md").read_text()
    script = re.search(r"^docker compose exec receiver sh -c '(.*) 1'$", page, re.MULTILINE)[1]
    assert not SERVICES["receiver"].keys() & {"init", "entrypoint"}  # so the daemon is process 1
    receiver = stack.up("receiver")
    subprocess.run(["sh", "-c", f"{script} {receiver.pid}"], check=True)
    receiver.wait_for_log("reloaded cell")


@pytest.mark.skipif(not (shutil.which("prometheus") and shutil.which("promtool")), reason="needs Prometheus")
def test_prometheus_answers_the_documented_latency_query_and_has_what_the_alerts_need(stack):
    prometheus, api = stack.up("prometheus"), f"http://{stack.network.address('prometheus', 9090)}/api/v1"

    def series(query):
        return json.loads(http_get(f"{api}/query?{urlencode({'query': query})}")[1])["data"]["result"]

    latency_query = documented_query("metrics.md")
    (latency,) = prometheus.wait_for(
        lambda: [one for one in series(latency_query) if one["value"][1] != "NaN"], "a latency"
    )
    assert latency["metric"] == {"cell": "cell-0"} and 0 < float(latency["value"][1]) <= 10

    prometheus.wait_for(lambda: series(documented_query("deployment.md")), "the CPU time of a frame")

    (group,) = json.loads(http_get(f"{api}/rules")[1])["data"]["groups"]
    for rule in group["rules"]:
        measure = re.sub(r" (>|==) [\d.]+$", "", rule["query"])
        prometheus.wait_for(lambda measure=measure: series(measure), f"data for {rule['name']}")
