"""The quadratic form a^H H a for every column a of the dictionary at once.

All delays of a preamble p share the products conj(p[k]) p[l], and H is Hermitian, so this takes a fifth of
the arithmetic of a matrix product. Each vector lane holds one preamble. In single precision it takes half the time,
and is right to about SINGLE_ROUNDING of the form's trace, for a preamble of unit mean power.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from receiver.array_types import ComplexArray, FloatArray, IntArray
from receiver.detection.kernels.clock import expired
from receiver.detection.kernels.jit import kernel
from receiver.detection.kernels.simd import (
    fma,
    lanes,
    load,
    multiply,
    negated,
    padded_zeros,
    splat,
    splat_like,
    store,
)

SINGLE_ROUNDING = 1e-4  # a bound with room to spare: the errors are nearer to 1e-6
_GROUP = 6  # delays whose sums stay in registers together
_SYMBOLS_A_ROW = 4  # with fewer rows than one for this many symbols, `row_scan.py` takes less arithmetic


class Scanner(NamedTuple):
    patterns: NDArray[np.floating[Any]]  # (blocks, length, real and imaginary, a vector's lanes)
    energies: FloatArray  # of each pattern
    variants: int  # patterns a device: pattern p belongs to device p % N
    lead: int  # symbols by which a pattern starts before its delay
    shifts: int  # D + 1
    bands: ComplexArray  # bands[k, t] = H[t + k, t], doubled for k > 0, with zeros outside the window
    rows: ComplexArray  # for `row_scan.py`: room for as many rows of R^H as are worth it, placed like bands
    sums: NDArray[np.floating[Any]]  # one block's results for a group of delays
    q: FloatArray  # room for two results, indexed [delay, pattern]
    s: FloatArray


class Patterns:
    """Waveforms (variants, N, length) packed for the scan. Built once, and shared by all threads."""

    def __init__(
        self, waveforms: ComplexArray, lead: int, shifts: int, precision: type[np.floating[Any]] = np.float64
    ) -> None:
        variants, _, length = waveforms.shape
        rows, width = waveforms.reshape(-1, length), len(padded_zeros(1, dtype=precision))
        blocks = np.pad(rows, ((0, -len(rows) % width), (0, 0))).reshape(-1, width, length).transpose(0, 2, 1)
        packed = padded_zeros(len(blocks), length, 2, width, dtype=precision)
        packed[:, :, 0], packed[:, :, 1] = blocks.real, blocks.imag
        self.columns = len(rows) * shifts
        self._shared = (packed, np.sum(np.abs(rows) ** 2, axis=1), variants, lead, shifts)

    def new_scanner(self) -> Scanner:
        packed, *_, shifts = self._shared
        blocks, length, _, width = packed.shape
        bands = padded_zeros(length, length + shifts + _GROUP, dtype=np.result_type(packed, np.complex64))
        rows = padded_zeros(length // _SYMBOLS_A_ROW, bands.shape[1], dtype=bands.dtype)
        q, s = padded_zeros(2, shifts, blocks * width, dtype=np.float64)
        return Scanner(*self._shared, bands, rows, padded_zeros(_GROUP, width, dtype=packed.dtype), q, s)


@kernel
def _scan_block(scanner: Scanner, block: int, first: int, delays: int) -> None:
    """Fill `scanner.sums` for up to _GROUP delays from `first`."""
    patterns, bands = scanner.patterns, scanner.bands
    length, width = len(bands), lanes(patterns)
    s0 = s1 = s2 = s3 = s4 = s5 = splat_like(patterns, 0.0)
    for lag in range(length - 1, -1, -1):  # the diagonal comes last, so that the sums stay small until then
        h = bands[lag, first:]
        for t in range(length - lag):
            early, late = 2 * width * (block * length + t), 2 * width * (block * length + t + lag)
            early_re, early_im = load(patterns, early), load(patterns, early + width)
            late_re, late_im = load(patterns, late), load(patterns, late + width)
            re = fma(late_re, early_re, multiply(late_im, early_im))
            im = fma(negated(late_re), early_im, multiply(late_im, early_re))
            s0 = fma(re, splat(h[t].real), fma(im, splat(h[t].imag), s0))
            s1 = fma(re, splat(h[t + 1].real), fma(im, splat(h[t + 1].imag), s1))
            if delays > 2:
                s2 = fma(re, splat(h[t + 2].real), fma(im, splat(h[t + 2].imag), s2))
                s3 = fma(re, splat(h[t + 3].real), fma(im, splat(h[t + 3].imag), s3))
            if delays > 4:
                s4 = fma(re, splat(h[t + 4].real), fma(im, splat(h[t + 4].imag), s4))
                s5 = fma(re, splat(h[t + 5].real), fma(im, splat(h[t + 5].imag), s5))
    store(scanner.sums, 0, s0)
    store(scanner.sums, width, s1)
    store(scanner.sums, 2 * width, s2)
    store(scanner.sums, 3 * width, s3)
    store(scanner.sums, 4 * width, s4)
    store(scanner.sums, 5 * width, s5)


@kernel
def _pack_bands(scanner: Scanner, form: ComplexArray) -> float:
    """Fill `scanner.bands`, divided by the size that is returned, so that singles can hold them."""
    size = 1e-300
    for t in range(len(form)):
        size = max(size, abs(form[t, t].real))
    for lag in range(min(len(form), len(scanner.bands))):
        scale, band = (2 if lag else 1) / size, scanner.bands[lag, scanner.lead :]
        for t in range(len(form) - lag):
            entry = form[t + lag, t]
            band[t] = complex(scale * entry.real, scale * entry.imag)
    return size


@kernel
def copy_sums(scanner: Scanner, scores: FloatArray, block: int, size: float) -> None:
    """Put one block's results, times `size`, in the rows of their delays."""
    width = lanes(scanner.patterns)
    for delay in range(len(scores)):
        row = scores[delay, block * width :]
        for lane in range(width):
            row[lane] = size * scanner.sums[delay, lane]


@kernel
def scan(scanner: Scanner, form: ComplexArray, scores: FloatArray, deadline: float) -> bool:
    """Fill `scores` from the lower triangle of `form` (T rows). False if the deadline came first."""
    size = _pack_bands(scanner, form)
    for block in range(len(scanner.patterns)):
        for first in range(0, scanner.shifts, _GROUP):
            if expired(deadline):
                return False
            _scan_block(scanner, block, first, min(scanner.shifts - first, _GROUP))
            copy_sums(scanner, scores[first : first + _GROUP], block, size)
    return True


@kernel
def keep_best(best: IntArray, merits: FloatArray, count: int, item: int, merit: float) -> int:
    """Insert `item` among the `count` best so far, kept in descending order of merit. Returns the new count."""
    if count == len(best):
        if merit <= merits[count - 1]:
            return count
        count -= 1
    place = count
    while place > 0 and merits[place - 1] < merit:
        best[place], merits[place] = best[place - 1], merits[place - 1]
        place -= 1
    best[place], merits[place] = item, merit
    return count + 1
