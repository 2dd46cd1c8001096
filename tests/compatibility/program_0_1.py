"""A researcher's script that ran with the first release. It is never edited; it writes into the working folder."""

import contextlib
import dataclasses
import io
import json
from pathlib import Path

import numpy as np

import receiver.cli
import sim_devices.cli
from receiver import Cell, Detector, InputError, solve_group_lasso
from sim_devices.fleet import Fleet
from sim_devices.scenario import SCENARIOS

fleet = Fleet(SCENARIOS["reference"], seed=1)
frame = fleet.frame(0)
dataclasses.replace(fleet.cell, id="north").save("north.toml")
cell = Cell.load("north.toml")
assert (cell.id, cell.device_count, cell.window_length) == (
    "north",
    100,
    cell.preamble_length + cell.max_delay,
)

for method in ("bcd", "covariance"):
    detector = Detector(cell, method, rho=None, delta=1.5, zeta=0.1, tol=None, false_alarm=1e-4)
    detector.warm_up()
    result = detector.detect(frame.window, budget_s=None)
    assert result.status == "ok" and result.fine_delays is None and 0.5 < result.residual_ratio < 2
    assert np.array_equal(result.devices, frame.devices) and np.array_equal(result.delays, frame.delays)
    assert np.linalg.norm(result.channels - frame.channels) < 0.1 * np.linalg.norm(frame.channels)

try:
    detector.detect(frame.window[1:])
    raise AssertionError("a short window was taken")
except InputError as error:
    assert isinstance(error, ValueError)

x = solve_group_lasso(cell, frame.window, rho=2 * (20 * 128 * cell.noise_power) ** 0.5, tol=1e-6)
assert x.shape == (100, cell.max_delay + 1, 128) and np.abs(x).sum(axis=(1, 2)).argmax() in frame.devices

assert sim_devices.cli.main(["record", "up", "--frames", "2", "--scenario", "reference", "--seed", "3"]) == 0
flags = ["--first-block", "0", "--scale", "1", "--method", "bcd", "--budget-ms", "60000"]
with contextlib.redirect_stdout(io.StringIO()) as printed:
    assert receiver.cli.main(["detect", "up.sigmf-meta", "--cell", "up.toml", "-o", "found.npz", *flags]) == 0
    assert receiver.cli.main(["detect", "--cell", "up.toml", "-q", "--output", "found.csv", "up"]) == 0
    assert receiver.cli.main(["detect", "--cell", "up.toml", "absent.npy"]) == 2
lines = [json.loads(line) for line in printed.getvalue().splitlines()]
truth = [json.loads(line) for line in Path("up.truth.jsonl").read_text().splitlines()]
FRAME_KEYS = ["frame", "status", "missing_before", "noise_power", "residual_ratio"]
for line, sent in zip(lines, truth, strict=True):
    assert {"v", "cell", "stream", "latency_s", *FRAME_KEYS} <= line.keys()
    for found, device in zip(line["detections"], sent["detections"], strict=True):
        assert (found["device"], found["delay"]) == (device["device"], device["delay"])
        assert np.shape(found["channel"]) == np.shape(device["channel"]) and found["snr_db"] > -20
with np.load("found.npz") as saved:
    assert {*FRAME_KEYS, "detection_frame", "device", "delay", "snr_db", "channel"} <= saved.keys()
titles = Path("found.csv").read_text().partition("\n")[0].split(",")
assert titles[:10] == [*FRAME_KEYS, "device", "delay", "snr_db", "channel_0_re", "channel_0_im"]
