"""The scan of `scan.py` for a form R R^H, through the columns of R. That is less work where the antennas are few."""

import math

from receiver.array_types import ComplexArray, FloatArray
from receiver.detection.covariance.model import Scratch, trace
from receiver.detection.covariance.scan import Scanner, copy_sums, scan
from receiver.detection.kernels.clock import expired
from receiver.detection.kernels.jit import kernel
from receiver.detection.kernels.simd import fma, lanes, load, negated, splat, splat_like, store


@kernel
def _scan_block(scanner: Scanner, rows: ComplexArray, block: int, first: int) -> None:
    """Fill `scanner.sums` for two delays from `first`."""
    patterns, length, width = scanner.patterns, len(scanner.bands), lanes(scanner.patterns)
    sum0 = sum1 = zero = splat_like(patterns, 0.0)
    for k in range(len(rows)):
        re0 = im0 = re1 = im1 = zero
        z = rows[k, first:]
        for t in range(length):
            at = 2 * width * (block * length + t)
            re, im = load(patterns, at), load(patterns, at + width)
            re0 = fma(re, splat(z[t].real), fma(negated(im), splat(z[t].imag), re0))
            im0 = fma(im, splat(z[t].real), fma(re, splat(z[t].imag), im0))
            re1 = fma(re, splat(z[t + 1].real), fma(negated(im), splat(z[t + 1].imag), re1))
            im1 = fma(im, splat(z[t + 1].real), fma(re, splat(z[t + 1].imag), im1))
        sum0, sum1 = fma(re0, re0, fma(im0, im0, sum0)), fma(re1, re1, fma(im1, im1, sum1))
    store(scanner.sums, 0, sum0)
    store(scanner.sums, width, sum1)


@kernel
def scan_residual(scanner: Scanner, scratch: Scratch, scores: FloatArray, deadline: float) -> bool:
    """Fill `scores` with |a^H R|^2, given a current `residual_form`. False if the deadline came first."""
    if len(scratch.residual_h) > len(scanner.rows):
        return scan(scanner, scratch.form, scores, deadline)
    rows, size = scanner.rows[: len(scratch.residual_h)], max(trace(scratch.form), 1e-300)
    scale = 1 / math.sqrt(size)  # so that singles can hold them
    for k in range(len(rows)):
        for t in range(len(scratch.form)):
            entry = scratch.residual_h[k, t]
            rows[k, scanner.lead + t] = complex(scale * entry.real, scale * entry.imag)
    for block in range(len(scanner.patterns)):
        for first in range(0, scanner.shifts, 2):
            if expired(deadline):
                return False
            _scan_block(scanner, rows, block, first)
            copy_sums(scanner, scores[first : first + 2], block, size)
    return True
