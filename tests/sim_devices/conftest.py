import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from sim_devices.cli import main
from sim_devices.evaluation import executors


@pytest.fixture
def in_process(monkeypatch):
    """Saves a test of `evaluate` the start of a worker."""
    monkeypatch.setattr(executors, "local_processes", lambda _: ThreadPoolExecutor(1))


@pytest.fixture
def gf_sim():
    """Saves the start of a process, for the commands that take over signals."""
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)}
    yield lambda *arguments: main(list(map(str, arguments)))
    for number, handler in handlers.items():
        signal.signal(number, handler)
