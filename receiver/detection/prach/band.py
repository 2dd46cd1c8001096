"""From a window to the subcarriers of each repetition: the preamble's own, a margin, and some beside them.

A subcarrier is scaled to carry the noise power of one input sample.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from receiver.array_types import ComplexArray, FloatArray, IntArray
from receiver.cell import Cell, Prach
from receiver.cell.prach_standards import LONG
from receiver.detection.kernels import fft
from receiver.detection.kernels.bundles import WIDTH, Singles, fetch, put, total
from receiver.detection.kernels.calls import direct
from receiver.detection.kernels.fft import FORWARD, singles, transform_rows
from receiver.detection.kernels.jit import entry_point
from receiver.detection.kernels.linalg import energy

_FLAT_SHARE = 0.42  # of the sample rate, on each side of DC: further out, a radio's filters lower the noise


class Layout(NamedTuple):
    """A repetition is kept as `width` bins, of which the preamble starts at `margin`, and then 2 * `beside`."""

    margin: int
    width: int
    beside: int
    transform_size: int

    @property
    def subcarriers(self) -> IntArray:
        """Of each bin, counted from the preamble's first."""
        below, above = np.arange(-self.beside, 0), self.width + np.arange(self.beside)
        return np.concatenate([np.arange(self.width), below, above]) - self.margin


def layout_of(prach: Prach) -> Layout:
    return Layout(12, 864, 64, 1024) if prach.sequence_length == LONG else Layout(10, 160, 32, 256)


def side_shares(prach: Prach) -> FloatArray:
    """(2, beside): the weights that average the noise below and above the band. Zeros where it is not seen."""
    layout = layout_of(prach)
    if prach.sample_rate is None or prach.first_subcarrier_hz is None:
        return np.zeros((2, layout.beside))
    hertz = prach.first_subcarrier_hz + prach.subcarrier_spacing_hz * layout.subcarriers[layout.width :]
    seen = np.abs(hertz.reshape(2, -1)) < _FLAT_SHARE * prach.sample_rate
    counts = seen.sum(axis=1, keepdims=True)
    return np.asarray(seen * (counts >= layout.beside / 2) / np.maximum(counts, 1))


class _Pruned(NamedTuple):
    """Every 16th sample makes one lane of a short transform; only the wanted bins are summed across the lanes."""

    start: int
    radices: IntArray
    roots: Singles
    row_turns: Singles  # that move the subcarriers onto the transform's bins; empty if they are there
    places: IntArray  # (bins,) the row that holds each bin
    twiddles: Singles  # (bins, 16)
    repetition_turns: ComplexArray
    work: Singles  # (M, samples of a repetition and spare rows)


@entry_point
def _extract(window: Singles, plan: _Pruned, bins: Singles) -> bool:
    antennas, size = window.shape[1], len(plan.roots) * WIDTH
    for repetition in range(bins.shape[1]):
        samples = window[plan.start + repetition * size :]
        for i in range(0, size, WIDTH):
            if antennas == 1:
                put(plan.work, i, fetch(samples, i))
                continue
            for antenna in range(antennas):
                for lane in range(WIDTH):
                    plan.work[antenna, np.uint64(i + lane)] = samples[np.uint64(i + lane), antenna]
        for antenna in range(antennas):
            work, out = plan.work[antenna], bins[antenna, repetition]
            for row in range(len(plan.row_turns)):
                put(work, row * WIDTH, fetch(work, row * WIDTH) * plan.row_turns[row])
            transform_rows(work, plan.radices, plan.roots, FORWARD)
            turn = plan.repetition_turns[repetition]
            for k in range(len(out)):
                out[k] = total(fetch(work, plan.places[k]) * fetch(plan.twiddles, k * WIDTH)) * turn
    prefix = 0.0
    for antenna in range(antennas):
        prefix += energy(window[: plan.start, antenna])
    return math.isfinite(prefix)


class Band:
    """`bins` (M, repetitions, bins) of one window at a time."""

    def __init__(self, cell: Cell, prach: Prach) -> None:
        self._prach, self._layout = prach, layout_of(prach)
        subcarriers = self._layout.subcarriers
        self.bins = singles(np.zeros((cell.antennas, prach.repetitions, len(subcarriers))))
        # Takes a complex64 window. Returns False if what it left out is not finite.
        self.read = self._read_subcarriers
        if prach.sample_rate is None or prach.first_subcarrier_hz is None:
            return
        size = prach.sample_rate / prach.subcarrier_spacing_hz
        first = prach.first_subcarrier_hz / prach.subcarrier_spacing_hz
        exact_starts = prach.prefix_s * prach.sample_rate + size * np.arange(prach.repetitions)
        self._size = round(size)
        self._starts = np.minimum(np.ceil(exact_starts - 1e-6), cell.window_length - self._size).astype(int)
        # Undo a start between two samples, and the turn of the first subcarrier from one repetition to the next.
        turns = np.outer(self._starts - exact_starts, first + subcarriers) / size
        turns += first * np.arange(prach.repetitions)[:, None]
        self._corrections = np.exp(-2j * np.pi * turns) / math.sqrt(size)
        radices = fft.radices_of(self._size // WIDTH) if size % WIDTH == 0 else None
        if radices is None:
            from scipy.signal import CZT  # slow to import, and seldom needed

            lowest = np.exp(2j * np.pi * (first + subcarriers.min()) / size)
            self._chirp_z = CZT(self._size, len(subcarriers), np.exp(-2j * np.pi / size), lowest)
            self.read = self._read_at_any_rate
        else:
            self._plan = self._pruned(radices, first, cell.antennas)
            self._extract: Any = direct(_extract, np.zeros((1, 1), np.complex64), self._plan, self.bins)
            self.read = self._read_pruned

    def _pruned(self, radices: IntArray, first: float, antennas: int) -> _Pruned:
        rows, subcarriers, off_grid = self._size // WIDTH, self._layout.subcarriers, first - round(first)
        lane_turns = np.outer(first + subcarriers, np.arange(WIDTH)) / self._size
        return _Pruned(
            int(self._starts[0]),
            radices,
            fft.unit_roots(rows, FORWARD),
            np.exp(-2j * np.pi * off_grid * np.arange(rows if off_grid else 0) / rows).astype(np.complex64),
            fft.row_places(radices)[(round(first) + subcarriers) % rows],
            singles(np.exp(-2j * np.pi * lane_turns) * self._corrections[0, :, None]),
            self._corrections[:, 0] / self._corrections[0, 0],
            singles(np.zeros((antennas, self._size + fft.LARGEST_RADIX * WIDTH))),
        )

    def _read_pruned(self, window: Singles) -> bool:
        return bool(self._extract(window, self._plan, self.bins))

    def _read_at_any_rate(self, window: Singles) -> bool:
        if not np.isfinite(window).all():
            return False
        order = self._layout.subcarriers - self._layout.subcarriers.min()
        for repetition, start in enumerate(self._starts):
            spectrum = self._chirp_z(window[start : start + self._size].T)[:, order]
            with np.errstate(over="ignore"):
                self.bins[:, repetition] = spectrum * self._corrections[repetition]
        return True

    def _read_subcarriers(self, window: Singles) -> bool:
        margin, length = self._layout.margin, self._prach.sequence_length
        self.bins[:, :, margin : margin + length] = window.T.reshape(window.shape[1], -1, length)
        return True
