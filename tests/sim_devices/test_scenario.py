import argparse
import math

import numpy as np
import pytest

from receiver import Cell, InputError
from sim_devices.cli.scenario_flags import add_scenario_flags, fleet_from_args, scenario_arguments
from sim_devices.fleet import Fleet
from sim_devices.scenario import SCENARIOS, Scenario


def parse(*flags):
    parser = argparse.ArgumentParser()
    add_scenario_flags(parser)
    return parser.parse_args([str(flag) for flag in flags])


@pytest.fixture
def own_cell(tmp_path):
    def save(**keys):
        preambles = np.random.default_rng(0).standard_normal((7, 12)).view(complex) * 3
        Cell(id="mine", preambles=preambles, antennas=4, max_delay=2, **keys).save(tmp_path / "cell.toml")
        return tmp_path / "cell.toml"

    return save


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"devices": 0}, "--devices"),
        ({"devices": 10**12}, "--devices"),
        ({"antennas": 2.5}, "whole number"),
        ({"antennas": None}, "--antennas"),
        ({"active": 101}, "only 100 devices"),
        ({"activity": 1.5}, "--activity"),
        ({"block_length": 24}, "shorter than the window"),
        ({"min_distance_m": 300}, "beyond --radius-m"),
        ({"snr_db": math.nan}, "--snr-db"),
        ({"preamble_kind": "zc"}, "phase or gaussian"),
        ({"devices": 100_000, "preamble_length": 1024}, "limit"),
    ],
)
def test_a_bad_scenario_names_the_cause(changes, cause):
    with pytest.raises(InputError, match=cause):
        Scenario(**changes)


def test_flags_change_the_named_scenario_and_can_be_passed_on():
    args = parse("--scenario=short", "--antennas=8", "--snr-db=-3", "--no-tell-rx-power", "--seed=4")
    fleet = fleet_from_args(args)
    assert fleet.scenario == Scenario(preamble_length=10, antennas=8, snr_db=-3, tell_rx_power=False)
    assert parse(*scenario_arguments(args)) == args


@pytest.mark.parametrize("name", ["reference", "overloaded", "radio"])
def test_a_saved_cell_gives_the_same_frames_as_its_scenario(name, tmp_path):
    fleet = Fleet(SCENARIOS[name], 5)
    fleet.cell.save(tmp_path / "cell.toml")
    from_file = fleet_from_args(parse("--cell", tmp_path / "cell.toml", "--seed=5"))
    assert np.array_equal(from_file.frame(2).window, fleet.frame(2).window)


@pytest.mark.parametrize("keys", [{}, {"noise_power": 40.0}, {"rx_power": np.arange(1.0, 8) * 1e6}])
def test_a_cell_without_powers_gets_the_weakest_device_no_lower_than_the_cell_edge(own_cell, keys):
    fleet = fleet_from_args(parse("--cell", own_cell(**keys)))
    assert fleet.cell.id == "mine"
    assert 15.9 < 10 * np.log10(fleet.rx_power.min() / fleet.noise_power) < 25
    assert all(np.array_equal(getattr(fleet, name), value) for name, value in keys.items())
    assert fleet.frame(0).window.shape == (8, 4)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--antennas=8"], "--antennas cannot be changed"),
        (["--snr-db=3"], "--snr-db cannot be changed"),
        (["--active=2", "--activity=0.1"], "not both"),
        (["--seed=-1"], "--seed"),
    ],
)
def test_flags_that_would_be_ignored_are_refused(own_cell, flags, cause):
    with pytest.raises(InputError, match=cause):
        fleet_from_args(parse("--cell", own_cell(noise_power=1.0, rx_power=np.ones(7)), *flags))
