"""The tiled products and factorisations against numpy, at sizes around those of a tile and a vector."""

import numpy as np
import pytest

from receiver.detection.kernels import matrices
from receiver.detection.kernels.jit import entry_point
from receiver.detection.kernels.linalg import CONJUGATED
from receiver.detection.kernels.simd import padded_zeros


@entry_point
def invert_gram(rows, size, gram, inverse, scratch):
    matrices.set_identity(gram, size, 2.0)
    matrices.add_product(gram, 0.5, rows[:, :size].T, CONJUGATED, rows, size, matrices.UPPER)
    matrices.factor_upper(gram, size, 2.0)
    matrices.invert_factored(inverse, gram, size, scratch)
    return matrices.log_determinant(gram, size)


@pytest.mark.parametrize("size", [1, 2, 3, 4, 7, 8, 9, 16, 17, 35])
def test_inverts_a_gram_matrix_whatever_its_arrays_held(size):
    rows = padded_zeros(5, size)
    rows[:, :size] = values = np.random.default_rng(size).standard_normal((5, size, 2)) @ [1, 1j]
    gram, inverse, scratch = padded_zeros(3, size, size) + np.nan
    expected = 2 * np.eye(size) + 0.5 * values.conj().T @ values
    assert invert_gram(rows, size, gram, inverse, scratch) == pytest.approx(np.linalg.slogdet(expected)[1])
    np.testing.assert_allclose(np.triu(gram[:, :size]), np.linalg.cholesky(expected, upper=True), atol=1e-12)
    np.testing.assert_allclose(inverse[:, :size], np.linalg.inv(expected), atol=1e-12)
