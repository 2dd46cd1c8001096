"""The `reference` group-LASSO problem as real-valued solvers take it, and their time to a given accuracy."""

import time

import numpy as np
import skglm
import sklearn.linear_model

from receiver import solve_group_lasso
from receiver.detection.lasso import paper

ACCURACY = 1e-6  # relative objective
TOLERANCES = 10 ** np.arange(0, -12, -0.5)

PEERS = {
    "skglm": lambda alpha, tol: skglm.MultiTaskLasso(alpha, fit_intercept=False, tol=tol),
    "scikit-learn": lambda alpha, tol: sklearn.linear_model.MultiTaskLasso(
        alpha, fit_intercept=False, tol=tol, max_iter=100_000
    ),
}


def as_real(matrix):
    return np.asfortranarray(np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]]))


def objective(a, y, rho, x):
    return 0.5 * np.linalg.norm(y - a @ x) ** 2 + rho * np.linalg.norm(x, axis=1).sum()


class Problem:
    """One frame at unit noise. The peers are handed its reduction to T columns, which they are not timed on."""

    def __init__(self, fleet, index):
        self.cell = cell = fleet.cell
        self.window = fleet.frame(index).window.astype(complex) / np.sqrt(fleet.noise_power)
        self.rho = 2 * np.sqrt(cell.preamble_length * cell.antennas)
        self.a = paper.delayed_preambles(cell.preambles, cell.max_delay).reshape(-1, cell.window_length).T
        self.reduced = np.linalg.cholesky(self.window @ self.window.conj().T)
        self.optimum = self.objective(solve_group_lasso(cell, self.window, self.rho, tol=1e-9))

    def objective(self, x):
        return objective(self.a, self.window, self.rho, x.reshape(-1, self.cell.antennas))

    def time_peer(self, name):
        """The time of the one fit at the loosest tolerance that is accurate enough, found with hindsight."""
        a, y = as_real(self.a), as_real(self.reduced)
        for tol in TOLERANCES:
            model = PEERS[name](self.rho / len(a), tol)
            started_at = time.perf_counter()
            model.fit(a, y)
            elapsed = time.perf_counter() - started_at
            if objective(a, y, self.rho, model.coef_.T) / 2 <= self.optimum * (1 + ACCURACY):
                return elapsed
        raise RuntimeError(f"{name} did not come within {ACCURACY} of the optimum")
