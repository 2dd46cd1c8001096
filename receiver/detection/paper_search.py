"""The `paper` method: the paper's algorithms on a cell's units, and their answer as a Result."""

import math

import numpy as np

from receiver.array_types import ComplexArray
from receiver.cell import Cell
from receiver.detection.checks import NOT_FINITE
from receiver.detection.compiled import WholeSymbolSearch
from receiver.detection.covariance.dictionary import normalised
from receiver.detection.lasso import paper
from receiver.detection.lasso.descent import Tuning
from receiver.detection.result import Result
from receiver.errors import InputError, NonFiniteWindowError


class PaperSearch:
    """The channels are the LASSO's own, shrunk towards zero, and delays are whole symbols in any cell."""

    def __init__(self, cell: Cell, tuning: Tuning, false_alarm: float) -> None:
        if cell.rx_power is None:
            raise InputError("the paper method needs the cell's rx_power; bcd and covariance do not")
        preambles, self._gain = normalised(cell.preambles)
        self._cell, self._tuning = cell, tuning
        self._columns = paper.delayed_preambles(preambles, cell.max_delay)
        self._floor = tuning.zeta * cell.rx_power * self._gain * self._gain
        # The paper takes the noise power as known. Where it is not, `covariance` estimates it.
        if cell.noise_power is None:
            self._estimator = WholeSymbolSearch(cell, tuning, false_alarm, lasso=False)

    def __call__(self, window: ComplexArray, deadline: float) -> Result:
        if not np.isfinite(window).all():
            raise NonFiniteWindowError(NOT_FINITE)
        noise_power = self._cell.noise_power or self._estimator(window, deadline).noise_power
        unit, (rho, delta, _, xi) = math.sqrt(noise_power) or 1.0, self._tuning
        window = window.astype(np.complex128) / unit
        x, finished = paper.detect(self._columns, window, self._floor / unit**2, rho, delta, xi, deadline)
        powers = np.mean(np.abs(x) ** 2, axis=2)
        devices = np.flatnonzero(powers.any(axis=1))
        delays = powers[devices].argmax(axis=1)
        result = Result(
            devices=devices,
            delays=delays,
            channels=x[devices, delays] * (unit / self._gain),
            status="ok" if finished else "deadline",
            snr_db=10 * np.log10(powers[devices, delays]) - 20 * math.log10(self._gain),
            noise_power=noise_power,
            residual_ratio=_residual_power(self._columns[devices, delays].T, window),
        )
        if self._cell.rolloff is not None:
            result.fine_delays, result.freq_offsets = delays.astype(np.float64), np.zeros(len(devices))
        return result


def _residual_power(basis: ComplexArray, window: ComplexArray) -> float:
    """After least squares, since the shrinkage would otherwise count as unexplained."""
    residual = window - basis @ np.linalg.lstsq(basis, window)[0]
    return float(np.sum(np.abs(residual) ** 2) / window.shape[1] / max(basis.shape[0] - basis.shape[1], 1))
