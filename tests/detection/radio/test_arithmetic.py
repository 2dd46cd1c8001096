"""The robust search's kernels against numpy and scipy."""

import numba
import numpy as np
import pytest
from scipy import stats

from receiver.detection.kernels.eigenvalues import eigenvalues
from receiver.detection.kernels.simd import padded_zeros
from receiver.detection.radio.evidence import unknown_signal_evidence
from receiver.detection.radio.significance import surprise

compiled_eigenvalues = numba.njit(lambda *arguments: eigenvalues(*arguments))
compiled_surprise = numba.njit(lambda values, level: surprise(values, level))


def test_eigenvalues_of_full_graded_repeated_and_zero_spectra():
    rng = np.random.default_rng(0)
    for size in (1, 2, 3, 8, 9, 33):
        basis = np.linalg.qr(rng.standard_normal((size, size, 2)) @ [1, 1j])[0]
        for wanted in (
            rng.standard_normal(size),
            np.logspace(0, -12, size),
            np.arange(size) // 4,
            np.zeros(size),
        ):
            for vectors in (basis, np.eye(size)):
                matrix, values = padded_zeros(size + 1, size), np.zeros(size)
                matrix[:size, :size] = np.tril(vectors * wanted @ vectors.conj().T)
                compiled_eigenvalues(matrix, size, values, np.zeros(size))
                np.testing.assert_allclose(values, np.sort(wanted)[::-1], rtol=0, atol=1e-12)


@pytest.mark.parametrize(("outside", "inside"), [(2, 20), (15, 10), (49, 4), (24, 1), (1000, 30)])
def test_surprise_is_the_tail_of_the_beta_law_for_a_projector(outside, inside):
    values = np.repeat([0.0, 1.0], [inside, outside])
    for chance in (1e-2, 1e-7, 1e-30):
        level = stats.beta.ppf(chance, outside, inside)
        assert compiled_surprise(values, level) == pytest.approx(-np.log(chance), abs=0.3)
    assert compiled_surprise(values, values.mean() * 1.001) == 0


@pytest.mark.parametrize(("size", "samples"), [(2, 25), (8, 20), (25, 128)])
def test_an_unknown_signal_has_evidence_only_where_there_is_one(size, samples):
    rng = np.random.default_rng(size)

    def evidence(strength):
        window = rng.standard_normal((size, samples, 2)) @ [1, 1j]
        window[0] *= strength
        return unknown_signal_evidence(np.linalg.eigvalsh(window @ window.conj().T)[::-1], samples)

    assert sum(evidence(1) > 2 for _ in range(100)) <= 3
    assert min(evidence(5) for _ in range(20)) > 5
