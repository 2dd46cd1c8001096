"""From the fitted model to detections: channels by LMMSE, the last checks on each, and the residual."""

from typing import NamedTuple

import numpy as np

from receiver.array_types import ComplexArray, FloatArray, IntArray
from receiver.detection.covariance.capon import Guess, stands_in
from receiver.detection.covariance.criteria import Criteria, best_gain, evidence, expected_power, threshold
from receiver.detection.covariance.model import NOISE, Model, Samples, column
from receiver.detection.covariance.scan import keep_best
from receiver.detection.kernels.jit import kernel
from receiver.detection.kernels.linalg import CONJUGATED, PLAIN, add_outer, add_scaled, combine, dot, energy
from receiver.detection.kernels.simd import padded_zeros


class Fit(NamedTuple):
    columns: IntArray
    powers: FloatArray
    suspect: IntArray
    channels: ComplexArray  # (K, M)
    basis: ComplexArray  # (T, K): A
    basis_t: ComplexArray  # (K, T): its transpose
    posterior: ComplexArray  # (K, K): (A^H A + noise / g)^-1
    row: ComplexArray  # two rows of scratch
    sample_inverse: ComplexArray  # (S + noise I)^-1, from the first guess


def new_fit(devices: int, length: int, antennas: int) -> Fit:
    most = min(devices + 1, 8 * length, 2048)
    return Fit(
        columns=np.zeros(most, np.int64),
        powers=np.zeros(most),
        suspect=np.zeros(most, np.int64),
        channels=padded_zeros(most, antennas),
        basis=padded_zeros(length, most),
        basis_t=padded_zeros(most, length),
        posterior=padded_zeros(most, most),
        row=padded_zeros(2, max(most, length, antennas)),
        sample_inverse=padded_zeros(length, length),
    )


@kernel
def _invert(matrix: ComplexArray, size: int, row: ComplexArray, other: ComplexArray) -> None:
    """Invert a positive-definite matrix in place, by bordering."""
    for k in range(size):
        combine(row, matrix[k, :k], PLAIN, matrix, k)
        for i in range(k):
            other[i] = matrix[k, i].conjugate()
        diagonal = matrix[k, k].real
        scale = 1 / max(diagonal - dot(row[:k], other).real, 1e-14 * diagonal)
        add_outer(matrix, scale, row[:k], row[:k])
        for i in range(k):
            matrix[k, i] = -scale * row[i]
            matrix[i, k] = matrix[k, i].conjugate()
        matrix[k, k] = scale


@kernel
def _estimate(model: Model, samples: Samples, fit: Fit, size: int) -> None:
    length, antennas, row = len(model.inverse), samples.antennas, fit.row[0]
    for k in range(size):
        a = column(model, fit.columns[k])
        for t in range(length):
            fit.basis[t, k] = fit.basis_t[k, t] = a[t]
    for k in range(size):
        combine(fit.posterior[k], fit.basis[:, k], CONJUGATED, fit.basis, k + 1)
        fit.posterior[k, k] += model.levels[NOISE] / model.weights[fit.columns[k]]
    _invert(fit.posterior, size, row, fit.row[1])
    for k in range(size):
        combine(row, fit.posterior[k, :size], CONJUGATED, fit.basis_t, length)
        combine(fit.channels[k], row[:length], CONJUGATED, samples.window, antennas)
        fit.powers[k] = energy(fit.channels[k, :antennas]) / antennas


@kernel
def _drop_stand_ins(
    model: Model, criteria: Criteria, fit: Fit, guess: Guess, size: int, explained: bool
) -> None:
    count = 0
    for k in range(size):
        a = column(model, fit.columns[k])
        combine(fit.row[0], a, CONJUGATED, fit.sample_inverse, len(a))
        capon = 1 / max(dot(a, fit.row[0]).real, 1e-200)
        fit.suspect[k] = stands_in(criteria, guess, capon, fit.powers[k], energy(a))
        count += fit.suspect[k]
    # Devices that share a channel look like stand-ins too, but a foreign signal needs many to explain it.
    if explained and 4 * count <= len(model.inverse) - (size - count):
        return
    for k in range(size):
        if fit.suspect[k]:
            model.weights[fit.columns[k]] = 0


@kernel
def _keep_supported(model: Model, criteria: Criteria, fit: Fit, size: int, finished: bool) -> int:
    """Keep in `fit.columns` the detections that the evidence bears out, and return their count."""
    dc, certain = len(model.weights) - model.shifts, False
    for k in range(size):
        j, variance = fit.columns[k], model.levels[NOISE] * fit.posterior[k, k].real
        if model.weights[j] > 0:
            # What `probe` would give with j left out of the model.
            q, s = max(1 / variance - 1 / model.weights[j], 1e-200), fit.powers[k] / variance**2
            certain |= j < dc and best_gain(criteria.antennas, q, s) > threshold(criteria, 0)
            expected = expected_power(model, criteria, j // model.shifts)
            if not finished and not evidence(criteria, size, expected, q, s)[0] > 0:
                model.weights[j] = 0
    # Prior odds may admit weak devices, but only beside one that noise alone would not have produced.
    kept = 0
    for k in range(size):
        j = fit.columns[k]
        if model.weights[j] > 0 and (certain or j >= dc):
            fit.columns[kept] = j
            kept += 1
    return kept


@kernel
def _residual_power(model: Model, samples: Samples, fit: Fit, size: int) -> float:
    """The power left in the window, over the part of a white noise that the fit would leave."""
    length, antennas, row = len(model.inverse), samples.antennas, fit.row[0]
    left = 0.0
    for t in range(length):
        combine(row, fit.basis[t, :size], PLAIN, fit.channels, antennas)
        add_scaled(row, -1.0, samples.window[t])
        left += energy(row[:antennas])
    spare = float(length - size)
    for k in range(size):
        spare += model.levels[NOISE] * fit.posterior[k, k].real / model.weights[fit.columns[k]]
    return left / antennas / max(spare, 1e-6)


@kernel
def refit(
    model: Model, samples: Samples, criteria: Criteria, fit: Fit, guess: Guess, finished: bool
) -> tuple[int, float]:
    """Fill `fit` in order of device. Returns the count, which may end with the DC offset, and the residual power."""
    size = 0
    for j in range(len(model.weights)):
        if model.weights[j] > 0:
            size = keep_best(fit.columns, fit.powers, size, j, model.weights[j])
    for k in range(size):  # an insertion sort by column
        keep_best(fit.columns, fit.powers, k, fit.columns[k], -float(fit.columns[k]))
    checks = 6 if finished else 1
    while True:
        _estimate(model, samples, fit, size)
        residual = _residual_power(model, samples, fit, size)
        if not checks:
            return size, residual
        _drop_stand_ins(model, criteria, fit, guess, size, residual < 1.5 * model.levels[NOISE])
        kept = _keep_supported(model, criteria, fit, size, finished)
        if kept == size:
            return size, residual
        size, checks = kept, checks - 1
