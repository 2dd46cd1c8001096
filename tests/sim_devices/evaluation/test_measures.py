"""Scoring and intervals, on results whose errors are known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from receiver import Result
from sim_devices.evaluation import intervals
from sim_devices.evaluation.measures import summarise
from sim_devices.evaluation.trials import Point, informed_channels, run_trials
from sim_devices.fleet import Fleet
from sim_devices.scenario import SCENARIOS, Scenario
from sim_devices.scoring import count_errors


@pytest.mark.parametrize(
    ("found", "fractional", "expected"),
    [
        ({1: 0, 5: 3}, False, (0, 0, 0, False)),
        ({}, False, (2, 0, 0, True)),
        ({1: 0, 5: 3, 6: 0}, True, (0, 1, 0, True)),
        ({1: 0, 5: 2}, False, (0, 0, 1, True)),
        ({1: 0.4, 5: 2}, True, (0, 0, 1, False)),
    ],
)
def test_errors_of_each_kind(found, fractional, expected):
    assert count_errors({1: 0, 5: 3}, found, fractional) == expected


def test_every_measure_of_a_detector_with_planted_errors(monkeypatch):
    point = Point(
        scenario=replace(SCENARIOS["radio"], antennas=256), method="bcd", frames=20, seed=0, redraw_every=5
    )

    class Planted:
        """Loses the first device of every fourth frame, and is off by fixed amounts on all the others."""

        index = 0

        def warm_up(self):
            pass

        def detect(self, window, budget_s):
            truth = point.fleet(self.index).frame(self.index)
            kept = slice(int(self.index % 4 == 0), None)
            self.index += 1
            delays, offsets = truth.delays[kept] + 0.1, truth.freq_offsets[kept] - 1e-4
            return Result(
                truth.devices[kept],
                delays.round(),
                truth.channels[kept] * 1.1,
                "ok",
                delays,
                1,
                1,
                delays,
                offsets,
            )

    planted = Planted()
    monkeypatch.setattr(Point, "detector", lambda *_: planted)
    row = summarise(point, run_trials(point, range(20)))
    counts = {
        "wrong_frames": 5,
        "missed": 5,
        "false_alarms": 0,
        "found_devices": 195,
        "inactive_devices": 1800,
    }
    assert counts.items() <= row.items()
    assert (row["wrong_frame_rate"], row["missed_rate"]) == (0.25, 0.025)
    assert (row["delay_rms"], row["freq_rms"]) == pytest.approx((0.1, 1e-4))
    assert row["nmse_db"] == pytest.approx(-20, abs=0.1)
    assert row["nmse_gap_db"] == pytest.approx(row["nmse_db"] - row["bound_nmse_db"])


@pytest.mark.parametrize("rolloff", [None, 0.35])
def test_the_bound_has_the_error_that_theory_gives(rolloff):
    fleet = Fleet(Scenario(antennas=4096, snr_db=-10, dc_offset_db=20, rolloff=rolloff), 0)
    frame = fleet.frame(0)
    prior = 10 * np.eye(10) if rolloff is None else 0
    expected = np.diag(np.linalg.inv(frame.signatures.conj().T @ frame.signatures + prior)).real
    error = np.mean(np.abs(informed_channels(fleet, frame) - frame.channels) ** 2, axis=1)
    assert error / fleet.noise_power == pytest.approx(expected, rel=0.07)


@pytest.mark.parametrize("count", [0, 1, 17, 200])
def test_independent_trials_get_the_exact_binomial_interval(count):
    estimate = intervals.proportion(np.arange(200) < count, np.ones(200))
    assert estimate[1:] == pytest.approx(tuple(stats.binomtest(count, 200).proportion_ci()), rel=0.02)


@pytest.mark.parametrize(
    ("estimate", "truth"),
    [
        (lambda rng: intervals.proportion(rng.binomial(100, rng.beta(1, 9, 100)), np.full(100, 100)), 0.1),
        (lambda rng: intervals.ratio(rng.exponential(6, 100), np.full(100, 2)), 3),
        (lambda rng: intervals.quantile(rng.random(100), 0.5), 0.5),
    ],
    ids=["bunched events", "ratio", "median"],
)
def test_intervals_cover_the_truth_about_95_times_in_100(estimate, truth):
    rng = np.random.default_rng(0)
    _, low, high = np.array([estimate(rng) for _ in range(1000)]).T
    assert 0.92 < np.mean((low <= truth) & (truth <= high)) < 0.985


def test_what_cannot_be_measured_is_nan():
    assert np.isnan(intervals.proportion(np.zeros(3), np.zeros(3))).all()
    assert np.isnan(intervals.ratio(np.ones(1), np.ones(1))[1:]).all()
    assert np.isnan(intervals.quantile(np.arange(50.0), 0.99).high)
