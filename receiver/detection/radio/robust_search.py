"""The Python side of the robust search: memory in, Result out."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from receiver.array_types import ComplexArray, IntArray
from receiver.cell import Cell
from receiver.detection.checks import NOT_FINITE
from receiver.detection.covariance.dictionary import normalised
from receiver.detection.covariance.samples import new_samples
from receiver.detection.kernels.calls import direct
from receiver.detection.kernels.pool import Pool
from receiver.detection.radio.channels import new_channels
from receiver.detection.radio.paths import NOBODY, edge_candidates, new_paths
from receiver.detection.radio.proposals import new_grid, new_proposals
from receiver.detection.radio.pulse import grid_offsets
from receiver.detection.radio.residual import new_residual
from receiver.detection.radio.robust import Findings, Workspace, search_robustly
from receiver.detection.radio.steering import new_steering
from receiver.detection.radio.taps import Parts
from receiver.detection.radio.waveforms import new_pulse, padded_preambles
from receiver.detection.result import Result
from receiver.errors import NonFiniteWindowError

_USUAL_ROLLOFF = 0.35  # for the echoes of a cell that states no pulse
_PEAKS_A_SYMBOL = 4  # steering finds as many chance peaks as this many independent tests would
_SAMPLED = 256  # preambles that are enough to tell their alphabet
_REAL_ALPHABET = 0.7  # the likeness of the preambles' squares from which they count as real


def is_real(preambles: ComplexArray) -> bool:
    """Whether all devices choose only signs, as in BPSK, however each symbol is turned."""
    squares = (preambles[:_SAMPLED] / np.abs(preambles[:_SAMPLED]).max()) ** 2
    squares /= np.linalg.norm(squares, axis=1, keepdims=True) + 1e-300
    others = np.roll(squares, 1, axis=0) if len(squares) > 1 else np.abs(squares)
    return bool(np.mean(np.abs(np.sum(squares * others.conj(), axis=1))) > _REAL_ALPHABET)


class RobustSearch:
    def __init__(self, cell: Cell, false_alarm: float) -> None:
        preambles, self._gain = normalised(cell.preambles)
        self._cell, self._preambles = cell, padded_preambles(preambles)
        self._grid = new_grid(preambles, cell.max_delay, cell.rolloff, grid_offsets(cell))
        self._edges = edge_candidates(cell.window_length, cell.max_delay)
        tests = cell.device_count * (cell.max_delay + 1)
        if cell.rolloff is not None:
            tests *= _PEAKS_A_SYMBOL * len(self._grid.offsets)
        # A real preamble has half as many random numbers, so the same share is half as surprising.
        self._threshold = math.log(tests / false_alarm) * (2 if is_real(preambles) else 1)
        self._pool = Pool(self._new_workspace)

    def _new_workspace(self) -> tuple[Workspace, Callable[..., tuple[Any, ...]]]:
        cell, length = self._cell, self._cell.window_length
        residual, left, outside = new_residual(length, cell.antennas, cell.max_delay)
        pulse = new_pulse(self._preambles, length, _USUAL_ROLLOFF if cell.rolloff is None else cell.rolloff)
        paths = new_paths(pulse, outside, cell.max_echo or 0.0, self._edges)
        space = Workspace(
            new_samples(length, cell.antennas),
            residual,
            left,
            outside,
            self._grid,
            new_proposals(self._grid, cell.device_count),
            pulse,
            new_steering(outside, cell.rolloff is not None, cell.max_delay, cell.max_freq_offset or 0.0),
            paths,
            new_channels(paths, cell.antennas),
        )
        return space, direct(search_robustly, space, 0.0, 0.0, 0.0)

    def __call__(self, window: ComplexArray, deadline: float) -> tuple[Result, Findings, Parts | None]:
        cell, (space, search) = self._cell, self._pool.take()
        try:
            space.samples.window[:, : cell.antennas] = window
            findings = Findings(*search(space, cell.noise_power or 0.0, self._threshold, deadline))
            if math.isnan(findings.unit):
                raise NonFiniteWindowError(NOT_FINITE)
            order = space.paths.devices[: space.paths.found[0]].argsort()
            parts = None if cell.max_echo is None else self._parts(space, order, findings)
            return self._result(space, order, findings), findings, parts
        finally:
            self._pool.give_back((space, search))

    def _result(self, space: Workspace, order: IntArray, findings: Findings) -> Result:
        cell, paths, unit = self._cell, space.paths, findings.unit
        channels, delays = space.channels.channels[order, : cell.antennas], paths.delays[order]
        rails = channels.view(np.float64)
        powers = np.einsum("km,km->k", rails, rails) / (cell.antennas * findings.noise)
        result = Result(
            devices=paths.devices[order],
            delays=np.rint(delays).astype(np.int64),
            channels=channels * (unit / self._gain),
            status="ok" if findings.finished else "deadline",
            snr_db=10 * np.log10(powers + 1e-300) - 20 * math.log10(self._gain),
            noise_power=cell.noise_power or findings.noise * unit * unit,
            residual_ratio=findings.residual_ratio,
        )
        if cell.rolloff is not None:
            result.fine_delays, result.freq_offsets = delays, paths.offsets[order]
        return result

    def _parts(self, space: Workspace, order: IntArray, findings: Findings) -> Parts:
        cell, paths = self._cell, space.paths
        rows = np.flatnonzero(paths.owners[: findings.waveforms] != NOBODY)
        waveforms = paths.waveforms[rows, : cell.window_length]
        gains = space.channels.gains[rows, : cell.antennas]
        return Parts(order.argsort()[paths.owners[rows]], waveforms, gains * findings.unit)
