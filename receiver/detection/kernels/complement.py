"""A matrix I - Z Z^H, kept as the few columns Z. If those are orthonormal, it projects them out."""

import math
from typing import NamedTuple

import numpy as np

from receiver.array_types import ComplexArray, FloatArray, IntArray
from receiver.detection.kernels.jit import kernel
from receiver.detection.kernels.linalg import CONJUGATED, PLAIN, add_scaled, combine, energy, rescale, squared
from receiver.detection.kernels.simd import padded_zeros

RESOLUTION = 1e-6  # a share of a vector's energy under this is rounding error


class Complement(NamedTuple):
    length: int
    used: IntArray  # one number: the count of columns
    vectors: ComplexArray  # Z^T
    conjugates: ComplexArray  # conj(Z)
    coordinates: ComplexArray  # Z^H a of the vector used last


def new_complement(length: int, most: int) -> Complement:
    return Complement(
        length,
        np.zeros(1, np.int64),
        padded_zeros(most, length),
        padded_zeros(length, most),
        padded_zeros(most),
    )


@kernel
def measure(matrix: Complement, a: ComplexArray, coordinates: ComplexArray) -> float:
    """a^H (I - Z Z^H) a. Leaves Z^H a in `coordinates`."""
    combine(coordinates, a[: matrix.length], PLAIN, matrix.conjugates, matrix.used[0])
    return energy(a[: matrix.length]) - energy(coordinates[: matrix.used[0]])


@kernel
def deduct(
    matrix: Complement, first: int, last: int, many: ComplexArray, energies: FloatArray, scratch: ComplexArray
) -> None:
    """Take from the `energies` of the columns of `many` what lies along Z[:, first:last]."""
    for k in range(first, last):
        combine(scratch, matrix.vectors[k, : matrix.length], CONJUGATED, many, len(energies))
        for j in range(len(energies)):
            energies[j] -= squared(scratch[j])


@kernel
def apply(matrix: Complement, a: ComplexArray, out: ComplexArray) -> float:
    """out = (I - Z Z^H) a. Returns a^H out."""
    left = measure(matrix, a, matrix.coordinates)
    combine(out, matrix.coordinates[: matrix.used[0]], PLAIN, matrix.vectors, matrix.length)
    rescale(out[: matrix.length], -1.0)
    add_scaled(out, 1.0, a[: matrix.length])
    return left


@kernel
def keep_next(matrix: Complement, squared_norm: float) -> None:
    """Make a column of the first unused row of `vectors`, divided by a norm."""
    k = matrix.used[0]
    rescale(matrix.vectors[k], 1 / math.sqrt(squared_norm))
    for t in range(matrix.length):
        matrix.conjugates[t, k] = matrix.vectors[k, t].conjugate()
    matrix.used[0] = k + 1


@kernel
def annul(matrix: Complement, a: ComplexArray) -> None:
    """Add the column that makes the matrix send `a` to zero."""
    left = apply(matrix, a, matrix.vectors[matrix.used[0]])
    keep_next(matrix, max(left, RESOLUTION * energy(a[: matrix.length])))
