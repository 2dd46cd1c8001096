"""The Python side of the compiled detectors: memory in, Result out."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from receiver.array_types import ComplexArray
from receiver.cell import Cell
from receiver.detection import checks
from receiver.detection.covariance.criteria import Criteria, new_criteria
from receiver.detection.covariance.dictionary import normalised, whole_symbol_dictionary
from receiver.detection.covariance.scan import Patterns
from receiver.detection.kernels.calls import direct
from receiver.detection.kernels.pool import Pool
from receiver.detection.lasso.descent import Tuning
from receiver.detection.radio.alignment import new_alignment
from receiver.detection.radio.fractional import search_fractional
from receiver.detection.radio.pulse import Radio, grid_patterns, new_radio
from receiver.detection.result import Result
from receiver.detection.search.stages import FINISHED, NOT_FINITE, Outcome, Verdict, Workspace, new_workspace
from receiver.detection.search.whole_symbol import search
from receiver.errors import NonFiniteWindowError

__all__ = ["FractionalSearch", "Verdict", "WholeSymbolSearch"]

_VERDICTS = tuple(Verdict)


class _Runner:
    """An entry point bound to one workspace, and to whatever else it takes before `thorough` and the deadline."""

    def __init__(self, entry: Callable[..., Outcome], space: Workspace, *more: Any) -> None:
        self._search = partial(direct(entry, space, *more, True, 0.0), space, *more)
        self._window = space.samples.window[:, : space.samples.antennas]
        found: tuple[Any, ...] = (*space.detections, space.fit.channels[:, : space.samples.antennas])
        # With cold caches, making a view takes as long as copying from it.
        self._first = cache(lambda count: [array[:count] for array in found])

    def run(self, window: ComplexArray, deadline: float, thorough: bool) -> tuple[Result, Verdict]:
        self._window[...] = window
        ending, verdict, count, noise_power, residual_ratio = self._search(thorough, deadline)
        if ending == NOT_FINITE:
            raise NonFiniteWindowError(checks.NOT_FINITE)
        devices, delays, snr_db, channels = self._first(count)
        result = Result(
            devices.copy(),
            delays.copy(),
            channels.copy(),
            "ok" if ending == FINISHED else "deadline",
            snr_db.copy(),
            noise_power,
            residual_ratio,
        )
        return result, _VERDICTS[verdict]


class _Search(ABC):
    @abstractmethod
    def attempt(self, window: ComplexArray, deadline: float, thorough: bool) -> tuple[Result, Verdict]:
        """Unless `thorough`, give up early on a window that does not seem to obey the model.

        After an attempt that does not give up, a thorough one has nothing to add.
        """

    def __call__(self, window: ComplexArray, deadline: float) -> Result:
        return self.attempt(window, deadline, True)[0]


class WholeSymbolSearch(_Search):
    """`bcd` with `lasso`, and `covariance` without. The likelihood's `floor` is the LASSO's zeta by default."""

    def __init__(
        self, cell: Cell, tuning: Tuning, false_alarm: float, lasso: bool, floor: float | None = None
    ) -> None:
        preambles, gain = normalised(cell.preambles)
        waveforms, patterns = whole_symbol_dictionary(preambles, cell.max_delay, np.float32)
        criteria = new_criteria(cell, gain, patterns.columns, floor or tuning.zeta, false_alarm)
        make_workspace = partial(new_workspace, criteria, gain, waveforms, cell.max_delay + 1, patterns)
        self._pool = Pool(partial(_whole_symbol_runner, make_workspace, tuning if lasso else None))

    def attempt(self, window: ComplexArray, deadline: float, thorough: bool) -> tuple[Result, Verdict]:
        runner = self._pool.take()
        try:
            return runner.run(window, deadline, thorough)
        finally:
            self._pool.give_back(runner)


def _whole_symbol_runner(make_workspace: Callable[[], Workspace], lasso: Tuning | None) -> _Runner:
    return _Runner(search, make_workspace(), lasso)


class FractionalSearch(_Search):
    """Both compiled methods, for a cell with `rolloff`."""

    def __init__(self, cell: Cell, floor: float, false_alarm: float) -> None:
        preambles, gain = normalised(cell.preambles)
        patterns = grid_patterns(cell, preambles)
        # Refinement finds peaks of the noise between the grid's points too.
        criteria = new_criteria(cell, gain, 2 * patterns.columns, floor, false_alarm)
        self._gain = gain
        self._pool = Pool(partial(_fractional_runner, cell, criteria, gain, preambles, patterns))

    def attempt(
        self, window: ComplexArray, deadline: float, thorough: bool, start: Result | None = None
    ) -> tuple[Result, Verdict]:
        """`start` holds detections in the same window to begin with, in place of a first scan."""
        runner, radio = self._pool.take()
        try:
            radio.given_powers.fill(0)
            if start is not None:
                radio.given_powers[start.devices] = np.mean(np.abs(start.channels * self._gain) ** 2, axis=1)
                radio.delays[start.devices], radio.offsets[start.devices] = (
                    start.fine_delays,
                    start.freq_offsets,
                )
            result, verdict = runner.run(window, deadline, thorough)
            result.fine_delays = radio.delays[result.devices]
            result.freq_offsets = radio.offsets[result.devices]
            result.delays = np.rint(result.fine_delays).astype(np.int64)
            return result, verdict
        finally:
            self._pool.give_back((runner, radio))


def _fractional_runner(
    cell: Cell, criteria: Criteria, gain: float, preambles: ComplexArray, patterns: Patterns
) -> tuple[_Runner, Radio]:
    waveforms = np.ones((cell.device_count + 1, cell.window_length), np.complex128)
    space, radio = new_workspace(criteria, gain, waveforms, 1, patterns), new_radio(cell, preambles)
    return _Runner(search_fractional, space, radio, new_alignment(space.model)), radio
