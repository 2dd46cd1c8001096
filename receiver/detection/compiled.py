"""The Python side of the compiled detectors: memory in, Result out."""

from functools import partial

import numpy as np

from receiver.array_types import ComplexArray
from receiver.cell import Cell
from receiver.detection.checks import NOT_FINITE
from receiver.detection.covariance.criteria import new_criteria
from receiver.detection.covariance.dictionary import normalised, whole_symbol_dictionary
from receiver.detection.covariance.model import allocate
from receiver.detection.covariance.scan import Patterns
from receiver.detection.kernels.pool import Pool
from receiver.detection.lasso.descent import Tuning
from receiver.detection.radio.alignment import Alignment, new_alignment
from receiver.detection.radio.fractional import search_fractional
from receiver.detection.radio.pulse import Radio, grid_patterns, new_radio
from receiver.detection.result import Result
from receiver.detection.search.refit import new_fit
from receiver.detection.search.stages import Outcome, Workspace
from receiver.detection.search.whole_symbol import search
from receiver.errors import NonFiniteWindowError


def _new_workspace(cell: Cell, waveforms: ComplexArray, shifts: int, patterns: Patterns) -> Workspace:
    fit = new_fit(cell.device_count, cell.window_length, cell.antennas)
    return Workspace(*allocate(waveforms, shifts, cell.antennas), patterns.new_scanner(), fit)


def _new_fractional_workspace(
    cell: Cell, preambles: ComplexArray, patterns: Patterns
) -> tuple[Workspace, Radio, Alignment]:
    waveforms = np.ones((cell.device_count + 1, cell.window_length), np.complex128)
    space = _new_workspace(cell, waveforms, 1, patterns)
    return space, new_radio(cell, preambles), new_alignment(space.model)


def _result(space: Workspace, antennas: int, outcome: Outcome) -> Result:
    count, finished, noise_power, residual_ratio = outcome
    if count < 0:
        raise NonFiniteWindowError(NOT_FINITE)
    fit = space.fit
    devices, delays = np.divmod(fit.columns[:count], space.model.shifts)
    channels, snr_db = fit.channels[:count, :antennas].copy(), fit.powers[:count].copy()
    return Result(
        devices, delays, channels, "ok" if finished else "deadline", snr_db, noise_power, residual_ratio
    )


class WholeSymbolSearch:
    """`bcd` with `lasso`, and `covariance` without."""

    def __init__(self, cell: Cell, tuning: Tuning, false_alarm: float, lasso: bool) -> None:
        preambles, self._gain = normalised(cell.preambles)
        self._cell, self._tuning, self._lasso = cell, tuning, lasso
        waveforms, patterns = whole_symbol_dictionary(preambles, cell.max_delay)
        tests = cell.device_count * (cell.max_delay + 1)
        self._criteria = new_criteria(cell, self._gain, tests, tuning.zeta, false_alarm)
        self._pool = Pool(partial(_new_workspace, cell, waveforms, cell.max_delay + 1, patterns))

    def __call__(self, window: ComplexArray, deadline: float) -> Result:
        cell, space = self._cell, self._pool.take()
        try:
            space.samples.window[:, : cell.antennas] = window
            outcome = search(space, self._criteria, self._gain, self._tuning, self._lasso, deadline)
            return _result(space, cell.antennas, outcome)
        finally:
            self._pool.give_back(space)


class FractionalSearch:
    """Both compiled methods, for a cell with `rolloff`."""

    def __init__(self, cell: Cell, zeta: float, false_alarm: float) -> None:
        self._cell = cell
        preambles, self._gain = normalised(cell.preambles)
        patterns = grid_patterns(cell, preambles)
        # Refinement finds peaks of the noise between the grid's points too.
        self._criteria = new_criteria(cell, self._gain, 2 * patterns.columns, zeta, false_alarm)
        self._pool = Pool(partial(_new_fractional_workspace, cell, preambles, patterns))

    def __call__(self, window: ComplexArray, deadline: float) -> Result:
        cell = self._cell
        space, radio, alignment = self._pool.take()
        try:
            space.samples.window[:, : cell.antennas] = window
            outcome = search_fractional(space, self._criteria, radio, alignment, self._gain, deadline)
            result = _result(space, cell.antennas, outcome)
            result.fine_delays, result.freq_offsets = (
                radio.delays[result.devices],
                radio.offsets[result.devices],
            )
            result.delays = np.rint(result.fine_delays).astype(np.int64)
            return result
        finally:
            self._pool.give_back((space, radio, alignment))
