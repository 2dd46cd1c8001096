"""Where in a stretch of symbols a preamble starts, whatever the powers and whatever else is on the air.

Over the L symbols from each position, the r strongest spatial components span r of L dimensions. The preamble
of a device that starts there lies almost wholly inside that span. For noise or data of any power and direction,
the share of a preamble that lies inside follows a Beta(r, L - r) law, which gives the threshold.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import betainc, betaincinv

from receiver.array_types import ComplexArray, FloatArray
from receiver.cell import Cell
from receiver.frontend.matched_filter import raised_cosine

_FALSE_ALARM = 1e-3  # for one call; timing rests on many sightings, never on one
_MAX_RANK = 16  # the cost grows with it, and the strongest devices are enough to time by
_SHORT_PREAMBLE = 40  # below this, the fifth of the energy that a half-symbol grid can lose is too much
_TURNS_PER_STEP = 0.4  # between frequency offsets that are tried, over a preamble: loses an eighth at most
_MAX_PRODUCTS = 2**21  # held at once
_MAX_SIGHTINGS = 24


class Sighting(NamedTuple):
    position: float  # symbols
    device: int
    evidence: float  # minus the logarithm of the chance that noise would have given as much
    freq_offset: float  # cycles per symbol, on the grid that is tried


class _Peak(NamedTuple):
    evidence: float
    share: float
    rank: int
    device: int
    offset: int  # an index
    step: int  # on the grid of positions
    nudge: float  # from there to the peak, in steps


def offset_grid(cell: Cell, largest: float) -> FloatArray:
    count = max(math.ceil(2 * largest * cell.preamble_length / _TURNS_PER_STEP), 1)
    return largest * ((2 * np.arange(count) + 1) / count - 1)


def phase_count(cell: Cell) -> int:
    """How many positions are tried in each symbol."""
    return 1 if cell.rolloff is None else 4 if cell.preamble_length < _SHORT_PREAMBLE else 2


class Sighter:
    """Tries every preamble of a cell at `offsets`, which by default cover its `max_freq_offset`."""

    def __init__(self, cell: Cell, offsets: FloatArray | None = None) -> None:
        self._length = length = cell.preamble_length
        self._phases = phase_count(cell)
        self._offsets = offset_grid(cell, cell.max_freq_offset or 0.0) if offsets is None else offsets
        most = max(min(cell.antennas, length // 2, _MAX_RANK), 1)
        self._ranks = np.unique([*(2**power for power in range(most.bit_length())), most])
        self._nesting = (np.arange(most) < self._ranks[:, None]).astype(np.float32)
        t = np.arange(length)
        lags = t[:, None] - t - (np.arange(self._phases) / self._phases)[:, None, None]
        shaped = raised_cosine(lags, cell.rolloff or 0.0) @ (cell.preambles / np.abs(cell.preambles).max()).T
        shaped /= np.linalg.norm(shaped, axis=1, keepdims=True)
        turns = np.exp(2j * np.pi * np.outer(t, self._offsets)).astype(np.complex64)
        # (L, phase, offset, device)
        self._waveforms = shaped.astype(np.complex64).transpose(1, 0, 2)[:, :, None] * turns[:, None, :, None]
        self._waveforms = np.ascontiguousarray(self._waveforms)

    def sight(self, symbols: ComplexArray, rounds: int = 1, repeats: float = 1) -> list[Sighting]:
        """The preambles that lie whole in `symbols` (n, M), the clearest first.

        Each further round takes out what was found and looks again, for devices that stronger ones hid.
        `repeats` is how many such calls share one chance of a false alarm.
        """
        symbols = _normalised(symbols)
        tests = repeats * (len(symbols) - self._length + 1) * self._waveforms[0].size * len(self._ranks)
        peaks: list[_Peak] = []
        for _ in range(rounds if symbols.any() else 0):
            known = len(peaks)
            for peak in self._peaks(self._without(peaks, symbols), tests):
                if len(peaks) < _MAX_SIGHTINGS and self._stands_alone(peak, peaks, len(symbols), tests):
                    peaks.append(peak)
            if len(peaks) == known:
                break
        return [
            Sighting((p.step + p.nudge) / self._phases, p.device, p.evidence, float(self._offsets[p.offset]))
            for p in peaks
        ]

    def _peaks(self, symbols: ComplexArray, tests: float) -> list[_Peak]:
        """Each device's best place, if that is over the threshold."""
        components = _strongest_components(symbols, self._ranks[-1])
        segments = sliding_window_view(components, self._length, axis=0).transpose(0, 2, 1)
        spans = np.linalg.qr(segments).Q.transpose(2, 0, 1).conj().astype(np.complex64, order="C")
        ranks = self._ranks
        least = 1 - betaincinv(self._length - ranks, ranks, _FALSE_ALARM / tests)
        devices = self._waveforms.shape[3]
        batch = max(_MAX_PRODUCTS * devices // (spans[..., 0].size * self._waveforms[0].size), 1)
        peaks = []
        for first in range(0, devices, batch):
            shares = self._shares(spans, self._waveforms[..., first : first + batch])
            best = shares.max(axis=(1, 2))
            for device in np.flatnonzero((best > least[:, None]).any(axis=0)).tolist():
                evidence = self._evidence(best[:, device], ranks, tests)
                level = len(ranks) - 1 - int(evidence[::-1].argmax())
                place = _summit(shares[level, :, :, device], self._phases > 1)
                share = float(best[level, device])
                peaks.append(_Peak(float(evidence[level]), share, ranks[level], first + device, *place))
        return sorted(peaks, reverse=True)

    def _shares(self, spans: ComplexArray, waveforms: ComplexArray) -> FloatArray:
        """How much of each waveform lies in each span: (rank, step, offset, device)."""
        energies = np.abs(spans.reshape(-1, self._length) @ waveforms.reshape(self._length, -1))
        energies *= energies
        shares = np.asarray(self._nesting @ energies.reshape(len(spans), -1))
        return shares.reshape(len(self._ranks), -1, *waveforms.shape[2:])

    def _evidence(self, share: FloatArray | float, rank: np.ndarray | int, tests: float) -> FloatArray:
        outside = np.clip(1 - np.asarray(share, float), 1e-6, 1)
        return np.asarray(-np.log(betainc(self._length - rank, rank, outside) * tests + 1e-300))

    def _stands_alone(self, peak: _Peak, others: Sequence[_Peak], count: int, tests: float) -> bool:
        """False if it may only resemble one of `others`, as the shifts of a Zadoff-Chu sequence do."""
        if any(other.device == peak.device for other in others):
            return False
        if not others:
            return True
        own = self._placed(peak, count)
        alike = max(abs(np.vdot(own, self._placed(other, count))) ** 2 for other in others)
        rest = (peak.share - alike) / max(1 - alike, 1e-6)
        return bool(self._evidence(rest, peak.rank, tests) > -math.log(_FALSE_ALARM))

    def _without(self, peaks: Sequence[_Peak], symbols: ComplexArray) -> ComplexArray:
        if not peaks:
            return symbols
        # The steps beside a peak take up its fraction and near echoes, where there are dimensions to spare.
        shifts = (-1, 0, 1) if 9 * len(peaks) <= self._length else (0,)
        basis = np.stack([self._placed(peak, len(symbols), shift) for peak in peaks for shift in shifts], 1)
        return np.asarray(symbols - basis @ np.linalg.lstsq(basis, symbols, rcond=1e-4)[0])

    def _placed(self, peak: _Peak, count: int, shift: int = 0) -> ComplexArray:
        start, phase = divmod(peak.step + shift, self._phases)
        waveform = np.zeros(count, np.complex128)
        if 0 <= start <= count - self._length:
            waveform[start : start + self._length] = self._waveforms[:, phase, peak.offset, peak.device]
        return waveform


def _normalised(symbols: ComplexArray) -> ComplexArray:
    """Without DC, NaN or infinity, and of a size that can be squared."""
    symbols = symbols.astype(np.complex128)
    if not math.isfinite(largest := np.abs(symbols).max()):
        symbols[~np.isfinite(symbols)] = 0
        largest = np.abs(symbols).max()
    symbols /= largest or 1
    return np.asarray(symbols - symbols.mean(axis=0))


def _strongest_components(symbols: ComplexArray, count: int) -> ComplexArray:
    """(n, count), the strongest first."""
    if symbols.shape[1] > len(symbols):
        return np.asarray(np.linalg.eigh(symbols @ symbols.conj().T).eigenvectors[:, : -count - 1 : -1])
    return np.asarray(symbols @ np.linalg.eigh(symbols.conj().T @ symbols).eigenvectors[:, : -count - 1 : -1])


def _summit(shares: FloatArray, between_steps: bool) -> tuple[int, int, float]:
    """The offset and step of the largest of `shares` (step, offset), and the way to the top of a parabola."""
    step, offset = divmod(int(shares.argmax()), shares.shape[1])
    if not (between_steps and 0 < step < len(shares) - 1):
        return offset, step, 0.0
    before, top, after = shares[step - 1 : step + 2, offset].tolist()
    return offset, step, (after - before) / (2 * (2 * top - before - after) or 1)
