"""The quadratic form a^H H a for every column a of the dictionary at once.

All delays of a preamble p share the products conj(p[k]) p[l], and H is Hermitian, so this takes a fifth of
the arithmetic of a matrix product. Each vector lane holds one preamble.
"""

from typing import NamedTuple

import numpy as np

from receiver.array_types import ComplexArray, FloatArray, IntArray
from receiver.detection.kernels.clock import expired
from receiver.detection.kernels.jit import kernel
from receiver.detection.kernels.simd import LANES, fma, load, negated, padded_zeros, splat, store

_GROUP = 6  # delays whose sums stay in registers together


class Scanner(NamedTuple):
    patterns: FloatArray  # (blocks, length, real and imaginary, LANES)
    energies: FloatArray  # of each pattern
    variants: int  # patterns a device: pattern p belongs to device p % N
    lead: int  # symbols by which a pattern starts before its delay
    shifts: int  # D + 1
    bands: ComplexArray  # bands[k, t] = H[t + k, t], doubled for k > 0, with zeros outside the window
    q: FloatArray  # room for two results, indexed [delay, pattern]
    s: FloatArray


class Patterns:
    """Waveforms (variants, N, length) packed for the scan. Built once, and shared by all threads."""

    def __init__(self, waveforms: ComplexArray, lead: int, shifts: int) -> None:
        variants, _, length = waveforms.shape
        rows = waveforms.reshape(-1, length)
        blocks = np.pad(rows, ((0, -len(rows) % LANES), (0, 0))).reshape(-1, LANES, length).transpose(0, 2, 1)
        packed = padded_zeros(len(blocks), length, 2, LANES, dtype=np.float64)
        packed[:, :, 0], packed[:, :, 1] = blocks.real, blocks.imag
        self.columns = len(rows) * shifts
        self._shared = (packed, np.sum(np.abs(rows) ** 2, axis=1), variants, lead, shifts)

    def new_scanner(self) -> Scanner:
        packed, *_, shifts = self._shared
        blocks, length = packed.shape[:2]
        q, s = padded_zeros(2, shifts + _GROUP, blocks * LANES, dtype=np.float64)
        return Scanner(*self._shared, padded_zeros(length, length + shifts + _GROUP), q, s)


@kernel
def _scan_block(block: FloatArray, bands: ComplexArray, first: int, scores: FloatArray, at: int) -> None:
    s0 = s1 = s2 = s3 = s4 = s5 = splat(0.0)
    for lag in range(len(block)):
        for t in range(len(block) - lag):
            early_re, early_im = load(block[t, 0], 0), load(block[t, 1], 0)
            late_re, late_im = load(block[t + lag, 0], 0), load(block[t + lag, 1], 0)
            re = fma(late_re, early_re, fma(late_im, early_im, splat(-0.0)))
            im = fma(late_im, early_re, fma(negated(late_re), early_im, splat(-0.0)))
            h = bands[lag, np.uintp(first + t) :]
            s0 = fma(re, splat(h[0].real), fma(im, splat(h[0].imag), s0))
            s1 = fma(re, splat(h[1].real), fma(im, splat(h[1].imag), s1))
            s2 = fma(re, splat(h[2].real), fma(im, splat(h[2].imag), s2))
            s3 = fma(re, splat(h[3].real), fma(im, splat(h[3].imag), s3))
            s4 = fma(re, splat(h[4].real), fma(im, splat(h[4].imag), s4))
            s5 = fma(re, splat(h[5].real), fma(im, splat(h[5].imag), s5))
    store(scores[first], at, s0)
    store(scores[first + 1], at, s1)
    store(scores[first + 2], at, s2)
    store(scores[first + 3], at, s3)
    store(scores[first + 4], at, s4)
    store(scores[first + 5], at, s5)


@kernel
def scan(scanner: Scanner, form: ComplexArray, scores: FloatArray, deadline: float) -> bool:
    """Fill `scores` from the lower triangle of `form` (T rows). False if the deadline came first."""
    for lag in range(min(len(form), len(scanner.bands))):
        for t in range(len(form) - lag):
            scanner.bands[lag, scanner.lead + t] = form[t + lag, t] * (2.0 if lag else 1.0)
    for block in range(len(scanner.patterns)):
        for first in range(0, scanner.shifts, _GROUP):
            if expired(deadline):
                return False
            _scan_block(scanner.patterns[block], scanner.bands, first, scores, block * LANES)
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
