"""The compiled `paper` method against the plain numpy version."""

import math
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from receiver import Cell, Detector
from receiver.detection.lasso import paper, sweeps
from sim_devices.fleet import Fleet
from sim_devices.scenario import SCENARIOS


def small_fleet(**changes):
    few = {"devices": 16, "active": 4, "preamble_length": 8, "max_delay": 2, "min_distance_m": 100}
    return Fleet(replace(SCENARIOS["reference"], **few | changes), 3)


@pytest.mark.parametrize("xi", [0.999, 0.1, 1e-4, 1e-7])
@pytest.mark.parametrize("rows_a_symbol", [1, 16])
def test_stops_at_the_same_iterate(xi, rows_a_symbol, monkeypatch):
    monkeypatch.setattr(sweeps, "_ROWS_A_SYMBOL", rows_a_symbol)
    fleet = small_fleet(antennas=19, preamble_kind="gaussian")
    preambles, window = fleet.cell.preambles.astype(complex), fleet.frame(0).window / fleet.noise_power**0.5
    plain = paper.solve(paper.delayed_preambles(preambles, 2), window.astype(complex), 10.0, xi).reshape(
        -1, 19
    )
    columns, rows = sweeps.Solver(preambles, 2).solve(window, 10.0, xi, math.inf)
    assert np.array_equal(columns, np.flatnonzero(plain.any(axis=1)))
    assert len(columns) > len(window)
    np.testing.assert_allclose(rows, plain[columns], atol=1e-9)


@pytest.mark.parametrize(("antennas", "rho", "zeta"), [(32, 32.0, 0.1), (4, 11.0, 0.1), (32, 8.0, 1e-4)])
def test_detects_as_the_plain_version_does(antennas, rho, zeta):
    fleet = small_fleet(antennas=antennas)
    cell, unit, window = fleet.cell, fleet.noise_power**0.5, fleet.frame(0).window.astype(complex)
    columns, floor = paper.delayed_preambles(cell.preambles, 2), zeta * cell.rx_power / unit**2
    x, _ = paper.detect(columns, window / unit, floor, rho, 1.5, 1e-4, math.inf)
    result = Detector(cell, "paper", rho=rho, zeta=zeta, tol=1e-4).detect(window)
    assert len(result.devices) >= 3
    assert np.array_equal([result.devices, result.delays], np.nonzero(x.any(axis=2)))
    np.testing.assert_allclose(result.channels / unit, x[result.devices, result.delays], atol=1e-5)


def test_memory_does_not_grow_with_columns_times_symbols():
    preambles = np.exp(2j * np.pi * np.random.default_rng(0).random((2000, 839)))
    cell = Cell(preambles=preambles, antennas=4, max_delay=100, rx_power=np.ones(2000), noise_power=1.0)
    window = np.zeros((939, 4), complex)
    window[7:846] = preambles[0, :, None]
    small = small_fleet()
    Detector(small.cell, "paper").warm_up()
    tracemalloc.start()
    result = Detector(cell, "paper").detect(window, budget_s=0.3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200e6  # the columns alone would take 3 GB
    assert set(result.devices) <= {0}
