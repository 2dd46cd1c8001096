"""`bcd` and `covariance`: the likelihood search and the robust search, and which of them to believe.

The likelihood search is the sharper one on signals that obey its model, and reports false devices on any others.
The robust search is right on any signal, but needs more of it. Most windows need only one of them.
"""

from dataclasses import fields
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from receiver.array_types import ComplexArray
from receiver.cell import Cell
from receiver.detection.compiled import FractionalSearch, Verdict, WholeSymbolSearch
from receiver.detection.covariance.criteria import weakest_share
from receiver.detection.kernels.clock import now
from receiver.detection.misfit import residual_limit
from receiver.detection.radio.evidence import Referee, signatures
from receiver.detection.radio.images import find_images, mirror_partners
from receiver.detection.radio.paths import AMPLE_RANK
from receiver.detection.radio.robust import Findings
from receiver.detection.radio.robust_search import RobustSearch
from receiver.detection.radio.taps import Parts, add_taps
from receiver.detection.result import Result
from receiver.detection.second_core import compiling_robust_search_meanwhile

_CLEAR_FLAW = 18.0  # a surprise that flawless devices seldom reach, and nearly every flawed window does
_STRONG_SIGNAL = 8.0  # times the noise's largest eigenvalue: a device so strong is not missed for weakness
_AMPLE_DIMENSIONS, _AMPLE_ANTENNAS = 10, 6  # beside the signals
_CRAMPED = 20  # dimensions left
_NEAR_MISS = 4.0  # two devices in one direction come so near the threshold; chance seldom does
_CROWDED = 0.75  # devices a symbol of the window, from which the robust search has no room
_JUDGING_S = 1e-3  # about what the referee takes
_NOBODY = np.zeros(0, np.int64)


class CombinedSearch:
    def __init__(
        self,
        cell: Cell,
        likelihood: WholeSymbolSearch | FractionalSearch,
        zeta: float | None,
        false_alarm: float,
    ) -> None:
        self._cell, self._likelihood = cell, likelihood
        self._false_alarm, self._referee = false_alarm, Referee(cell, false_alarm)
        self._weakest = 0.0 if zeta is None else weakest_share(cell.antennas, zeta)
        # With few antennas the likelihood search starts badly, and fractional delays make that slow.
        self._likelihood_first = cell.rolloff is None or cell.antennas > cell.window_length + 3
        self._partners = mirror_partners(cell.preambles)
        self._crowd = _CROWDED * cell.window_length
        self._expects_crowds = cell.device_count * (cell.activity or 0) > self._crowd

    @cached_property
    def _robust(self) -> RobustSearch:
        return RobustSearch(self._cell, self._false_alarm)

    def warm_up(self, window: ComplexArray, budget_s: float) -> None:
        with compiling_robust_search_meanwhile():
            self._likelihood.attempt(window, now() + budget_s, False)
        self._robust(window, now() + budget_s)

    def __call__(self, window: ComplexArray, deadline: float) -> Result:
        result = self._choose(window, deadline)
        if self._partners is not None:
            _drop(result, find_images(self._partners, result))
        return result

    def _choose(self, window: ComplexArray, deadline: float) -> Result:
        likely = None
        if self._expects_crowds:
            likely, verdict = self._likelihood.attempt(window, _leaving_time_to_judge(deadline), True)
        elif self._likelihood_first:
            likely, verdict = self._likelihood.attempt(window, deadline, False)
        if likely is not None:
            if verdict == Verdict.CERTAIN or likely.status == "deadline":
                return self._with_taps(likely, None)
            if verdict == Verdict.GAVE_UP:
                likely = None
            elif len(likely.devices) > self._crowd and self._referee.prefers(likely, _NOBODY, 0, window):
                return self._with_taps(likely, None)
        robust, findings, parts = self._robust(window, deadline)
        if likely is None and self._wants_second_opinion(robust, findings):
            likely = self._second_opinion(window, _leaving_time_to_judge(deadline), robust)
        if likely is not None:
            flawless = findings.flaw < _CLEAR_FLAW and not findings.signals
            if (flawless and _same_devices(likely, robust)) or self._referee.prefers(
                likely, robust.devices, findings.signals, window
            ):
                likely.status = likely.status if findings.finished else "deadline"
                return self._with_taps(likely, None)
            robust.status = likely.status if findings.finished else "deadline"
        return self._above_floor(self._with_taps(robust, parts))

    def _wants_second_opinion(self, robust: Result, findings: Findings) -> bool:
        explained = robust.residual_ratio <= residual_limit(self._cell, len(robust.devices))
        # With few antennas and few symbols to spare, devices blur each other's delays, which looks like echoes.
        cramped = (
            self._cell.antennas < AMPLE_RANK and self._cell.window_length - findings.waveforms < _CRAMPED
        )
        only_flaws_left = explained and findings.flaw > _CLEAR_FLAW and findings.shortfall > 0
        settled = only_flaws_left or self._leaves_only_foreign_signal(findings)
        return findings.finished and (cramped or not settled)

    def _second_opinion(self, window: ComplexArray, deadline: float, robust: Result) -> Result:
        if isinstance(self._likelihood, FractionalSearch) and len(robust.devices):
            return self._likelihood.attempt(window, deadline, True, start=robust)[0]
        return self._likelihood.attempt(window, deadline, True)[0]

    def _leaves_only_foreign_signal(self, findings: Findings) -> bool:
        """Whether a few strong signals are left, with so much room beside them that a device's would be known."""
        dimensions = self._cell.window_length - findings.waveforms
        rank = min(dimensions, self._cell.antennas)
        return (
            findings.peak > _STRONG_SIGNAL
            and rank - findings.signals >= max(_AMPLE_ANTENNAS, rank / 2)
            and findings.shortfall > _NEAR_MISS
            and dimensions - findings.signals >= _AMPLE_DIMENSIONS
        )

    def _with_taps(self, result: Result, parts: Parts | None) -> Result:
        if self._cell.max_echo is not None:
            owners = np.arange(len(result.devices))
            add_taps(
                self._cell, result, parts or Parts(owners, signatures(self._cell, result), result.channels)
            )
        return result

    def _above_floor(self, result: Result) -> Result:
        """Without the devices that are too far under their `rx_power`, whose signal then counts as unexplained."""
        cell = self._cell
        if cell.rx_power is None or not self._weakest:
            return result
        weak = np.mean(np.abs(result.channels) ** 2, axis=1) < self._weakest * cell.rx_power[result.devices]
        if weak.any():
            energies = np.sum(np.abs(cell.preambles[result.devices[weak]]) ** 2, axis=1)
            result.residual_ratio += float(energies @ 10 ** (result.snr_db[weak] / 10)) / cell.window_length
            _drop(result, weak)
        return result


def _drop(result: Result, unwanted: NDArray[np.bool_]) -> None:
    for field in fields(result) if unwanted.any() else ():
        if isinstance(values := getattr(result, field.name), np.ndarray):
            setattr(result, field.name, values[~unwanted])


def _leaving_time_to_judge(deadline: float) -> float:
    return deadline - min(_JUDGING_S, max(deadline - now(), 0.0) / 4)


def _same_devices(first: Result, second: Result) -> bool:
    return len(first.devices) == len(second.devices) and bool((first.devices == second.devices).all())
