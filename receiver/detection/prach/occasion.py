"""The Python side of the search: a window in, a Result out."""

import math
from typing import Literal

import numpy as np

from receiver.array_types import ComplexArray
from receiver.cell import Cell
from receiver.detection.checks import NOT_FINITE
from receiver.detection.kernels.calls import direct
from receiver.detection.kernels.pool import Pool
from receiver.detection.prach.band import Band
from receiver.detection.prach.dictionary import new_dictionary
from receiver.detection.prach.evidence import thresholds
from receiver.detection.prach.search import LEAST_POWER, search
from receiver.detection.prach.workspace import Report, Workspace, new_workspace
from receiver.detection.result import Result
from receiver.errors import NonFiniteWindowError


class _Searcher:
    """The memory that one thread needs."""

    def __init__(self, band: Band, space: Workspace) -> None:
        self.band, self.space = band, space
        self._search = direct(search, space, band.bins, 0.0, 0.0)

    def run(
        self, window: ComplexArray, stated_noise: float, deadline: float
    ) -> tuple[float, bool, float, float]:
        if window.dtype != np.complex64 or not window.flags.c_contiguous:
            with np.errstate(over="ignore"):
                window = np.ascontiguousarray(window, np.complex64)
        if not self.band.read(window):
            return math.nan, True, 0.0, 0.0
        return self._search(self.space, self.band.bins, stated_noise, deadline)


class PrachSearch:
    """`bcd` and `covariance` alike, for a cell with `[prach]`."""

    def __init__(self, cell: Cell, false_alarm: float) -> None:
        assert cell.prach is not None
        self._prach = prach = cell.prach
        self._stated_noise = cell.noise_power or math.inf
        self._lag_s = 1 / (prach.sequence_length * prach.subcarrier_spacing_hz)
        self._delay_rate = prach.delay_rate
        book = new_dictionary(prach)
        shares = thresholds(book, cell.antennas, false_alarm)
        self._pool = Pool(lambda: _Searcher(Band(cell, prach), new_workspace(book, cell.antennas, shares)))

    def __call__(self, window: ComplexArray, deadline: float) -> Result:
        searcher = self._pool.take()
        try:
            outcome, scale = searcher.run(window, self._stated_noise, deadline), 1.0
            if not LEAST_POWER < outcome[0] < math.inf:  # silence, NaN, or out of single precision's range
                if not np.isfinite(window).all():
                    raise NonFiniteWindowError(NOT_FINITE)
                scale = float(max(np.abs(window.real).max(), np.abs(window.imag).max())) or 1.0
                scaled = window.astype(np.complex128) / scale
                outcome = searcher.run(scaled, self._stated_noise / scale / scale, deadline)
            return self._result(searcher.space.report, scale, *outcome)
        finally:
            self._pool.give_back(searcher)

    def _result(
        self, report: Report, scale: float, power: float, finished: bool, noise: float, unexplained: float
    ) -> Result:
        noise = max(noise, 1e-30)
        noise_power = noise * power * scale * scale if math.isinf(self._stated_noise) else self._stated_noise
        status: Literal["ok", "deadline"] = "ok" if finished else "deadline"
        devices = report.powers[: None if power > LEAST_POWER else 0].nonzero()[0]
        if not devices.size:  # the usual occasion, which is worth a short way
            none = np.empty(0)
            return Result(
                devices,
                devices,
                report.channels[:0],
                status,
                none,
                noise_power,
                unexplained / noise,
                delays_s=none,
                freq_offsets_hz=none,
                timing_advances=devices,
            )
        delays_s = report.delays[devices] * self._lag_s
        # A preamble of unit power a sample has delay_rate * lag_s in each subcarrier.
        to_channel = scale * math.sqrt(power / (self._delay_rate * self._lag_s))
        return Result(
            devices,
            np.maximum(np.rint(delays_s * self._delay_rate), 0).astype(np.int64),
            report.channels[devices] * to_channel,
            status,
            10 * np.log10(report.powers[devices] / noise),
            noise_power,
            unexplained / noise,
            delays_s=delays_s,
            freq_offsets_hz=report.offsets[devices] * self._prach.subcarrier_spacing_hz,
            timing_advances=self._prach.timing_advances(delays_s),
        )
