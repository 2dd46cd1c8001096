"""The robust search's kernels against numpy and scipy."""

import numba
import numpy as np
import pytest
from scipy import stats

from receiver.detection.kernels.complement import new_complement
from receiver.detection.kernels.eigenvalues import eigenvalues
from receiver.detection.kernels.simd import padded_zeros
from receiver.detection.radio.evidence import unknown_signal_evidence
from receiver.detection.radio.proposals import new_grid, new_proposals, propose
from receiver.detection.radio.significance import surprise
from receiver.detection.radio.waveforms import new_pulse, padded_preambles, synthesise
from receiver.pulses import raised_cosine

compiled_eigenvalues = numba.njit(lambda *arguments: eigenvalues(*arguments))
compiled_surprise = numba.njit(lambda values, level: surprise(values, level))
compiled_synthesise = numba.njit(lambda *arguments: synthesise(*arguments))
compiled_propose = numba.njit(lambda *arguments: propose(*arguments))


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


def _waveform(preamble, window, delay, offset, rolloff):
    t = np.arange(window)
    pulse = raised_cosine(t[:, None] - np.arange(len(preamble)) - delay, rolloff)
    return pulse @ preamble * np.exp(2j * np.pi * offset * t)


@pytest.mark.parametrize("rolloff", [0.0, 0.25, 0.35, 1.0])
def test_waveforms_follow_the_pulse_through_its_singular_points(rolloff):
    rng = np.random.default_rng(0)
    for length, window in ((1, 1), (5, 9), (29, 32), (64, 69)):
        preambles, out = rng.standard_normal((2, length, 2)) @ [1, 1j], padded_zeros(window)
        pulse = new_pulse(padded_preambles(preambles), window, rolloff)
        for delay in (0.0, 0.5, 1.0, 2.3, 3 - 1 / 0.7):
            compiled_synthesise(pulse, 1, delay, 0.003, out)
            wanted = _waveform(preambles[1], window, delay, 0.003, rolloff)
            np.testing.assert_allclose(out[:window], wanted, rtol=0, atol=1e-9)


@pytest.mark.parametrize(("max_delay", "taken", "columns"), [(0, 0, 1), (3, 1, 4), (4, 2, 5), (5, 3, 7)])
def test_a_scan_gives_every_waveforms_energy_along_the_columns(max_delay, taken, columns):
    rng, window, offsets = np.random.default_rng(0), 20 + max_delay, np.array([-0.004, 0.004])
    preambles = rng.standard_normal((37, 20, 2)) @ [1, 1j]
    basis = np.linalg.qr(rng.standard_normal((window, columns, 2)) @ [1, 1j])[0]
    outside, grid = new_complement(window, columns), new_grid(preambles, max_delay, 0.35, offsets)
    outside.vectors[:, :window], outside.used[0] = basis.T, columns
    work = new_proposals(grid, len(preambles))
    assert compiled_propose(grid, work, outside, 0, taken, np.zeros(0, np.int64), False, np.inf)
    for point, (offset, phase, shift) in enumerate(np.ndindex(2, 2, max_delay + 1)):
        waveforms = [_waveform(p, window, shift + phase / 2, offsets[offset], 0.35) for p in preambles]
        powers = np.abs(waveforms @ basis.conj()) ** 2
        np.testing.assert_allclose(work.taken[point, :37], powers[:, :taken].sum(axis=1), atol=1e-4)
        np.testing.assert_allclose(work.inside[point, :37], powers[:, taken:].sum(axis=1), atol=1e-4)
