"""What is left of a window after the waveforms accepted so far, and which waveforms lie inside that.

P projects the accepted waveforms out, which leaves R = P F of the window's factor F. The matrix
W = P (I + R R^H / loading)^-1 P also shrinks every direction in which R is well over the noise. So a waveform a
has a small *outside share* a^H W a / a^H P a only if it lies inside what is left, however strong that is and from
wherever it comes.
"""

import math
from typing import NamedTuple

import numpy as np

from receiver.array_types import ComplexArray, FloatArray
from receiver.detection.kernels.complement import (
    RESOLUTION,
    Complement,
    apply,
    keep_next,
    measure,
    new_complement,
)
from receiver.detection.kernels.eigenvalues import eigenvalues
from receiver.detection.kernels.jit import kernel
from receiver.detection.kernels.linalg import CONJUGATED, add_outer, combine, energy
from receiver.detection.kernels.matrices import (
    LOWER,
    WHOLE,
    adjoint,
    copy_rows,
    factor_upper,
    product,
    solve_adjoint,
)
from receiver.detection.kernels.simd import padded_zeros

_WINDOW_RANGE = 1e12  # what lies this far under the window's energy is taken for noise
_RESIDUAL_RANGE = 1e9  # W keeps its digits for eigenvalues that span no more than this
# In Tracy-Widom widths: the largest of k eigenvalues of white noise, over their mean, passes the edge by
# _EDGE_MARGIN - _SHARED_MEAN / k once in 100. The fewer there are, the more it carries the mean along.
_EDGE_MARGIN, _SHARED_MEAN = 0.5, 2.4


class Residual(NamedTuple):
    antennas: int
    rank: int  # the columns of F
    samples: ComplexArray  # R
    fitted: ComplexArray  # a row for each column of P: its part of F
    gram: ComplexArray  # the lower triangle of R^H R
    powers: FloatArray  # the eigenvalues of R^H R, descending
    shares: FloatArray  # the eigenvalues of W in the dimensions that P leaves, ascending
    square: ComplexArray  # this and the rest are scratch
    triangle: ComplexArray
    numbers: FloatArray
    row: ComplexArray


class Spectrum(NamedTuple):
    noise: float  # estimated
    signals: int  # eigenvalues that stand out of the noise
    peak: float  # the largest eigenvalue, over the most that noise gives


def new_residual(length: int, antennas: int, spare_rows: int) -> tuple[Residual, Complement, Complement]:
    """The residual, P and W. Both can take `spare_rows` more columns than a fit has."""
    rank = min(length, antennas)
    residual = Residual(
        antennas,
        rank,
        samples=padded_zeros(length, rank),
        fitted=padded_zeros(length, rank),
        gram=padded_zeros(rank, rank),
        powers=np.zeros(length),
        shares=np.zeros(length),
        square=padded_zeros(length + 1, length),
        triangle=padded_zeros(length, length),
        numbers=np.zeros((2, length)),
        row=padded_zeros(length),
    )
    most = length + spare_rows
    return residual, new_complement(length, most), new_complement(length, most + rank)


@kernel
def outside_share(left: Complement, outside: Complement, a: ComplexArray) -> float:
    """Rounded up by what the arithmetic cannot resolve; 1 if P leaves next to nothing of `a`."""
    kept, whole = measure(left, a, left.coordinates), energy(a[: left.length])
    if kept <= 10 * RESOLUTION * whole:
        return 1.0
    return (max(measure(outside, a, outside.coordinates), 0.0) + RESOLUTION * whole) / kept


@kernel
def project_out(residual: Residual, left: Complement, a: ComplexArray) -> None:
    """Take a waveform out of P and R. W goes stale."""
    k, length = left.used[0], left.length
    apply(left, a, residual.row)
    keep_next(left, apply(left, residual.row, left.vectors[k]))  # twice, to stay orthogonal
    combine(residual.fitted[k], left.vectors[k, :length], CONJUGATED, residual.samples, residual.rank)
    for t in range(length):
        residual.row[t] = left.conjugates[t, k]
    add_outer(residual.samples, -1.0, residual.row[:length], residual.fitted[k, : residual.rank])


@kernel
def _estimate_noise(powers: FloatArray, dimensions: int, antennas: int) -> tuple[float, int]:
    """Set aside the largest eigenvalues until the rest could be white noise. Returns its power, and their count."""
    fewer, more = min(dimensions, antennas), max(dimensions, antennas)
    total, noise, signals = 0.0, 0.0, 0
    for k in range(fewer - 1, -1, -1):
        total += max(powers[k], 0.0)
        mean = total / (fewer - k) / (more - k)
        wide, narrow = math.sqrt(more - k), math.sqrt(fewer - k)
        margin = _EDGE_MARGIN - _SHARED_MEAN / (fewer - k)
        edge = (wide + narrow) * (wide + narrow + margin * (1 / wide + 1 / narrow) ** (1 / 3))
        if k == fewer - 1 or powers[k] <= mean * edge:
            noise, signals = mean * antennas, k
    return noise, signals


@kernel
def divide_residual(residual: Residual, out: ComplexArray) -> None:
    """The rows of `out` get the columns of R L^-H, where L L^H is the lower triangle in `residual.square`."""
    length, rank = len(residual.samples), residual.rank
    for k in range(rank):
        for j in range(k, rank):
            residual.triangle[k, j] = residual.square[j, k]
        for t in range(length):
            out[k, t] = residual.samples[t, k]
    factor_upper(residual.triangle, rank, 1e-100)
    solve_adjoint(out, residual.triangle, rank, length, WHOLE)


@kernel
def _copy_gram(residual: Residual, loading: float) -> None:
    for i in range(residual.rank):
        for j in range(i + 1):
            residual.square[i, j] = residual.gram[i, j]
        residual.square[i, i] += loading


@kernel
def whiten(residual: Residual, left: Complement, outside: Complement, stated_noise: float) -> Spectrum:
    """Compute W afresh. The window has a norm near 1, and `stated_noise` is 0 if unknown."""
    rank, antennas, taken = residual.rank, residual.antennas, left.used[0]
    dimensions, powers = left.length - taken, residual.powers
    product(residual.gram, residual.samples[:, :rank].T, CONJUGATED, residual.samples, rank, LOWER)
    _copy_gram(residual, 0.0)
    eigenvalues(residual.square, rank, powers, residual.numbers[0])
    noise, signals = _estimate_noise(powers, dimensions, antennas)
    least = 1 / antennas / _WINDOW_RANGE
    edge = (1 + math.sqrt(dimensions / antennas)) ** 2
    loading = max(edge * min(noise, stated_noise or noise), edge * least, powers[0] / _RESIDUAL_RANGE)
    for k in range(dimensions):
        residual.shares[k] = loading / (loading + max(powers[k], 0.0))
    copy_rows(outside.vectors, left.vectors, taken)
    _copy_gram(residual, loading)
    divide_residual(residual, outside.vectors[taken:])
    adjoint(outside.conjugates, outside.vectors, taken + rank, 0, left.length)
    outside.used[0] = taken + rank
    return Spectrum(max(noise, least), signals if powers[0] > edge * least else 0, powers[0] / loading)
