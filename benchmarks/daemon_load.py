"""Frames made beforehand, so that the load costs little of the cores it shares with the daemon."""

import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil

from tests.support.rig import Rig, found_pairs, make_fleet, true_pairs

DISTINCT_FRAMES = 500
SEED = 2024
BUDGET_MS = 5


class Load:
    """Frame f carries window f modulo DISTINCT_FRAMES of the scenario."""

    def __init__(self, rig):
        self.rig = rig
        frames = [rig.fleet.frame(index) for index in range(DISTINCT_FRAMES)]
        self._windows = [frame.window for frame in frames]
        self._has_whole_delays = rig.fleet.cell.rolloff is None
        self._truths = [
            true_pairs(frame) if self._has_whole_delays else frame.devices.tolist() for frame in frames
        ]
        self._process = psutil.Process(rig.daemon.pid)

    def window(self, frame):
        return self._windows[frame % DISTINCT_FRAMES]

    def message(self, frame, windows=1):
        """Several windows need a cell whose blocks hold no data."""
        symbols = self.window(frame)
        if windows > 1:
            symbols = np.concatenate([self.window(index) for index in range(frame, frame + windows)])
        return self.rig.message(frame * self.rig.fleet.cell.block_length, symbols)

    def is_right(self, record):
        """The devices, and their delays if those are whole symbols."""
        found = (
            found_pairs(record) if self._has_whole_delays else [one["device"] for one in record["detections"]]
        )
        return record["status"] == "ok" and found == self._truths[record["frame"] % DISTINCT_FRAMES]

    def memory_mb(self):
        return self._process.memory_info().rss / 1e6

    def cpu_s(self):
        return sum(self._process.cpu_times()[:2])


@contextmanager
def daemon_under_load(*flags, scenario="reference"):
    with (
        tempfile.TemporaryDirectory() as folder,
        Rig(Path(folder), {"cell-0": make_fleet(SEED, scenario)}, *flags, budget_ms=BUDGET_MS) as rig,
    ):
        yield Load(rig)
