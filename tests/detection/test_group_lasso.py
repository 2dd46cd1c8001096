"""Both solvers of the convex problem against scikit-learn, and against the optimality conditions."""

import numpy as np
import pytest
from sklearn.linear_model import MultiTaskLasso

from receiver import Cell, InputError, solve_group_lasso
from receiver.detection.lasso import paper
from sim_devices.fleet import Fleet
from sim_devices.scenario import SCENARIOS

CASES = {
    "more antennas than symbols": {},
    "one antenna": {"antennas": 1},
    "fewer antennas than symbols": {"antennas": 4},
    "as many antennas as symbols": {"antennas": 10},
    "no delay": {"max_delay": 0},
    "more delays than a scan group": {"max_delay": 7},
    "one device": {"devices": 1, "active": 1},
    "nobody active": {"active": 0},
    "uneven preambles": {"uneven": True},
}


def gaussian(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def dictionary(cell):
    """Built apart from the product's, one column at a time."""
    a = np.zeros((cell.window_length, cell.device_count, cell.max_delay + 1), complex)
    for delay in range(cell.max_delay + 1):
        a[delay : delay + cell.preamble_length, :, delay] = cell.preambles.T
    return a.reshape(cell.window_length, -1)


def problem(devices=12, active=3, antennas=16, max_delay=2, uneven=False, seed=0):
    rng = np.random.default_rng(seed)
    preambles = np.exp(2j * np.pi * rng.random((devices, 8)))
    if uneven:
        preambles = gaussian(rng, devices, 8) * rng.uniform(0.3, 3, (devices, 1))
    cell = Cell(preambles=preambles, antennas=antennas, max_delay=max_delay)
    columns = np.arange(active) * (max_delay + 1) + rng.integers(0, max_delay + 1, active)
    window = dictionary(cell)[:, columns] @ (3 * gaussian(rng, active, antennas))
    return cell, window + gaussian(rng, *window.shape), 1.2 * np.sqrt(8 * antennas)


def objective(cell, window, rho, x):
    rows = x.reshape(-1, cell.antennas)
    return (
        0.5 * np.linalg.norm(window - dictionary(cell) @ rows) ** 2 + rho * np.linalg.norm(rows, axis=1).sum()
    )


def duality_gap(cell, window, rho, x):
    a = dictionary(cell)
    residual = window - a @ x.reshape(-1, cell.antennas)
    dual_point = residual / max(1, np.linalg.norm(a.conj().T @ residual, axis=1).max() / rho)
    dual = np.vdot(window, dual_point).real - 0.5 * np.linalg.norm(dual_point) ** 2
    return 1 - dual / objective(cell, window, rho, x)


def scikit_learn_optimum(cell, window, rho):
    a, y = (np.block([[z.real, -z.imag], [z.imag, z.real]]) for z in (dictionary(cell), window))
    model = MultiTaskLasso(alpha=rho / len(a), fit_intercept=False, tol=1e-12, max_iter=100_000).fit(a, y)
    rows = model.coef_.T
    return (0.5 * np.linalg.norm(y - a @ rows) ** 2 + rho * np.linalg.norm(rows, axis=1).sum()) / 2


def compiled(cell, window, rho):
    return solve_group_lasso(cell, window, rho, tol=1e-9)


def as_in_the_paper(cell, window, rho):
    return paper.solve(paper.delayed_preambles(cell.preambles, cell.max_delay), window, rho, xi=1e-14)


@pytest.mark.parametrize("solver", [compiled, as_in_the_paper])
@pytest.mark.parametrize("case", CASES)
def test_reaches_the_optimum(case, solver):
    cell, window, rho = problem(**CASES[case])
    x = solver(cell, window, rho)
    assert x.shape == (cell.device_count, cell.max_delay + 1, cell.antennas)
    assert objective(cell, window, rho, x) == pytest.approx(scikit_learn_optimum(cell, window, rho), rel=1e-8)

    a, rows = dictionary(cell), x.reshape(-1, cell.antennas)
    pull, norms = a.conj().T @ (window - a @ rows), np.linalg.norm(rows, axis=1)
    used = norms > 0
    assert used.any()
    assert np.linalg.norm(pull, axis=1).max() <= rho * (1 + 1e-4)
    np.testing.assert_allclose(pull[used], rho * rows[used] / norms[used, None], atol=1e-4 * rho)


@pytest.mark.parametrize("solver", [compiled, as_in_the_paper])
def test_gives_zero_for_a_zero_window_or_a_huge_rho(solver):
    cell, window, rho = problem()
    assert not solver(cell, 0 * window, rho).any()
    assert not solver(cell, window, 1e6 * rho).any()


@pytest.mark.parametrize("tol", [1e-2, 1e-6, 1e-9])
@pytest.mark.parametrize("rho_factor", [0.05, 1, 30])
def test_meets_the_stated_gap_at_a_50_db_power_spread(rho_factor, tol):
    fleet = Fleet(SCENARIOS["reference"], seed=3)
    rho = rho_factor * 2 * np.sqrt(20 * 128 * fleet.noise_power)
    for index in range(3):
        window = fleet.frame(index).window.astype(complex)
        assert duality_gap(fleet.cell, window, rho, solve_group_lasso(fleet.cell, window, rho, tol)) <= tol


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(40))
def test_meets_the_gap_on_random_shapes(seed):
    rng = np.random.default_rng(seed)
    devices, antennas, max_delay = rng.integers(1, 40), rng.choice([1, 2, 3, 9, 17, 40]), rng.integers(0, 9)
    cell, window, rho = problem(devices, rng.integers(0, devices + 1), antennas, max_delay, seed % 2, seed)
    rho *= 10 ** rng.uniform(-2.5, 1)
    assert duality_gap(cell, window, rho, solve_group_lasso(cell, window, rho)) <= 1e-6


@pytest.mark.parametrize("scale", [1e-200, 1e-15, 1e15, 1e200])
def test_scales_with_the_window(scale):
    cell, window, rho = problem()
    scaled = compiled(cell, window * scale, rho * scale)
    np.testing.assert_allclose(scaled / scale, compiled(cell, window, rho), atol=1e-6)


def test_warns_of_a_gap_that_rounding_cannot_reach():
    cell, window, rho = problem()
    with pytest.warns(RuntimeWarning, match="stalled"):
        x = solve_group_lasso(cell, window, rho, tol=1e-300)
    assert duality_gap(cell, window, rho, x) < 1e-10


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rho": 0}, "rho"),
        ({"rho": float("nan")}, "rho"),
        ({"tol": -1}, "tol"),
        ({"window": np.zeros((16, 10))}, "transposed"),
        ({"window": np.full((10, 16), np.inf)}, "infinity"),
    ],
)
def test_names_a_bad_argument(change, message):
    cell, window, rho = problem()
    with pytest.raises(InputError, match=message):
        solve_group_lasso(cell, **{"window": window, "rho": rho} | change)
