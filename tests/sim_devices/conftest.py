from concurrent.futures import ThreadPoolExecutor

import pytest

from sim_devices.evaluation import executors


@pytest.fixture
def in_process(monkeypatch):
    """Saves a test of `evaluate` the start of a worker."""
    monkeypatch.setattr(executors, "local_processes", lambda _: ThreadPoolExecutor(1))
