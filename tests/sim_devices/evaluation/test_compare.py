"""Other people's detectors, scored beside the receiver's."""

import runpy
import sys
from pathlib import Path

import pytest

from receiver import Detector, InputError
from sim_devices.evaluation import compare
from sim_devices.evaluation.comparison import Comparison

COUNTS = ("wrong_frames", "missed", "false_alarms", "delay_errors", "active_devices")


def test_the_example_prints_a_row_for_each_detector(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["compare_detectors.py", "20"])
    names = runpy.run_path(
        str(Path(__file__).parents[3] / "examples" / "compare_detectors.py"), run_name="__main__"
    )
    _, ours, theirs = capsys.readouterr().out.splitlines()
    assert ours.split()[:2] == ["bcd", "0/20"]
    assert theirs.startswith("matching pursuit")
    assert isinstance(names["comparison"], Comparison)
    assert names["comparison"].rows["matching pursuit"]["found_devices"] > 150


def test_a_copy_of_the_receiver_gets_the_receivers_counts():
    def copy(cell):
        detector = Detector(cell)
        return lambda window: dict(zip((found := detector.detect(window)).devices, found.delays, strict=True))

    rows = compare(
        {"copy": copy, "deaf": lambda cell: lambda window: {}}, frames=30, antennas=4, snr_db=3
    ).rows
    assert [rows["copy"][name] for name in COUNTS] == [rows["bcd"][name] for name in COUNTS]
    assert 0 < rows["copy"]["missed"] < rows["deaf"]["missed"] == 300


def test_any_detection_in_foreign_signal_is_false():
    [row] = compare(
        {"eager": lambda cell: lambda window: {3: 0, 4: 1}}, methods=(), frames=5, foreign="conjugate"
    ).rows.values()
    assert (row["false_frames"], row["false_alarms"], row["missed_frames"], row["active_devices"]) == (
        5,
        10,
        0,
        0,
    )


@pytest.mark.parametrize(
    ("found", "arguments", "cause"),
    [
        ([1, 2], {}, "must return a dict"),
        ({100: 0}, {}, "0 to 99"),
        ({1: float("nan")}, {}, "finite"),
        ({}, {"antenas": 4}, "'antenas'"),
        ({}, {"scenario": "radoi"}, "'radoi'"),
        ({}, {"methods": ("mine",)}, "another name"),
        ({}, {"scenario": "radio", "clock_ppm": 50}, "shapes a stream"),
    ],
)
def test_a_mistake_is_named(found, arguments, cause):
    with pytest.raises(InputError, match=cause):
        compare({"mine": lambda cell: lambda window: found}, **{"methods": (), "frames": 1} | arguments)
