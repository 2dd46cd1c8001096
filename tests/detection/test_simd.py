"""The vector operations against numpy, in both precisions."""

import numba
import numpy as np
import pytest

from receiver.detection.kernels import simd
from receiver.detection.kernels.linalg import CONJUGATED, add_outer, combine, inner


@numba.njit
def every_operation(a, b, out):
    x, y = simd.load(a, 0), simd.load(b, 0)
    results = (
        simd.fma(x, y, simd.splat(a[1])),
        simd.add(x, simd.splat_like(a, 2.5)),
        simd.subtract(x, y),
        simd.multiply(x, simd.negated(y)),
        simd.divide(x, y),
        simd.maximum(x, y),
        simd.minimum(x, y),
        simd.times_i(x),
        simd.conjugated(x),
        simd.pair_sums(x, y),
    )
    for k in range(len(results)):
        simd.store(out[k], 0, results[k])
    return simd.lanes(a), simd.lane_sum(x), simd.lane_max(x)


@pytest.mark.parametrize(("real", "pair"), [(np.float64, np.complex128), (np.float32, np.complex64)])
def test_operations_follow_the_arrays_precision(real, pair):
    out = simd.padded_zeros(10, 1, dtype=real)
    a, b = np.random.default_rng(0).standard_normal((2, out.shape[1])).astype(real)
    assert every_operation(a, b, out) == pytest.approx((len(a), a.sum(), a.max()), rel=1e-5)
    expected = [a * b + a[1], a + 2.5, a - b, -a * b, a / b, np.maximum(a, b), np.minimum(a, b)]
    expected += [(a.view(pair) * 1j).view(real), a.view(pair).conj().view(real)]
    expected += [np.concatenate([a, b]).reshape(-1, 2).sum(axis=1)]
    np.testing.assert_allclose(out, expected, atol=100 * np.finfo(real).eps)


def test_precisions_convert_and_do_not_mix():
    @numba.njit
    def there_and_back(doubles, singles):
        simd.store(singles, 0, simd.narrowed(simd.load(doubles, 0), simd.load(doubles, simd.LANES)))
        first, second = simd.widened(simd.load(singles, 0))
        simd.store(doubles, 0, second)
        simd.store(doubles, simd.LANES, first)

    doubles, singles = np.arange(simd.SINGLE_LANES) / 3, simd.padded_zeros(1, dtype=np.float32)
    expected = doubles.astype(np.float32)
    there_and_back(doubles, singles)
    assert np.array_equal(singles, expected)
    assert np.array_equal(doubles, np.roll(expected, simd.LANES))
    with pytest.raises(numba.NumbaError):
        numba.njit(lambda a, b: simd.store(a, 0, simd.load(b, 0)))(doubles, singles)


def test_products_in_single_precision():
    @numba.njit
    def products(out, weights, rows):
        combine(out, weights, CONJUGATED, rows, 19)
        add_outer(rows, 0.5, weights, out[:19])
        return inner(rows[0], out)

    rng = np.random.default_rng(0)
    rows, out = simd.padded_zeros(7, 19, dtype=np.complex64), simd.padded_zeros(19, dtype=np.complex64)
    weights = (rng.standard_normal((7, 2)) @ [1, 1j]).astype(np.complex64)
    rows[:, :19] = rng.standard_normal((7, 19, 2)) @ [1, 1j]
    before = rows.copy()
    assert products(out, weights, rows) == pytest.approx(np.vdot(out, rows[0]), rel=1e-5)
    np.testing.assert_allclose(out, weights.conj() @ before, atol=1e-5)
    np.testing.assert_allclose(rows, before + 0.5 * np.outer(weights.conj(), out), atol=1e-4)
