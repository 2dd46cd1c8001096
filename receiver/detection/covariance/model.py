"""The covariance model that every compiled solver fits: C = noise I + A diag(g) A^H, kept as Q = C^-1.

The window Y enters only through a factor F with F F^H = Y Y^H / M, of min(T, M) columns. Column j of A belongs
to device j // shifts at delay j % shifts. The window is scaled to a norm near 1.
"""

import math
from typing import NamedTuple

import numpy as np

from receiver.array_types import ComplexArray, FloatArray, IntArray
from receiver.detection.kernels.jit import inlined, kernel
from receiver.detection.kernels.linalg import (
    CONJUGATED,
    PLAIN,
    add_outer,
    cholesky,
    combine,
    dot,
    energy,
    inner,
    lower_gram,
    rescale,
)
from receiver.detection.kernels.simd import padded_zeros

NOISE, UNIT, TRACE = range(3)  # the entries of Model.levels


class Model(NamedTuple):
    waveforms: ComplexArray  # a row a device, zero-padded so that each delay is a slice of T symbols
    shifts: int
    weights: FloatArray  # g
    levels: FloatArray  # the noise in C; the size of a unit sample; the trace of F F^H
    inverse: ComplexArray  # Q
    factor: ComplexArray  # F
    factor_h: ComplexArray  # F^H
    filtered: ComplexArray  # a^H Q of the column probed last
    matched: ComplexArray  # a^H Q F of the column probed last


class Samples(NamedTuple):
    window: ComplexArray  # Y
    antennas: int


class Scratch(NamedTuple):
    residual_h: ComplexArray  # (Q F)^H
    form: ComplexArray  # (T, T)
    picks: IntArray  # the best columns or devices of a scan
    merits: FloatArray
    odds: FloatArray  # this and the next two: by delay, for one device
    powers: FloatArray
    before: FloatArray
    row: ComplexArray  # (M,)
    saved: FloatArray  # a copy of the weights


def allocate(waveforms: ComplexArray, shifts: int, antennas: int) -> tuple[Model, Samples, Scratch]:
    length = waveforms.shape[1] - shifts + 1
    rank = min(length, antennas)
    model = Model(
        waveforms,
        shifts,
        weights=np.zeros(len(waveforms) * shifts),
        levels=np.zeros(3),
        inverse=padded_zeros(length, length),
        factor=padded_zeros(length, rank),
        factor_h=padded_zeros(rank, length),
        filtered=padded_zeros(length),
        matched=padded_zeros(rank),
    )
    samples = Samples(padded_zeros(length, antennas), antennas)
    scratch = Scratch(
        residual_h=padded_zeros(rank, length),
        form=padded_zeros(length, length),
        picks=np.zeros(2 * length + 8, np.int64),
        merits=np.zeros(2 * length + 8),
        odds=np.zeros(shifts),
        powers=np.zeros(shifts),
        before=np.zeros(shifts),
        row=padded_zeros(antennas),
        saved=np.zeros(len(model.weights)),
    )
    return model, samples, scratch


@kernel
def _size(window: ComplexArray) -> float:
    """A number near the window's norm, which is not finite if some sample is not."""
    total = 0.0
    for t in range(len(window)):
        total += inner(window[t], window[t]).real
    if 1e-290 < total < 1e290:
        return math.sqrt(total)
    peak = 1e-300  # the squares overflowed or vanished
    for value in window.flat:
        if not (math.isfinite(value.real) and math.isfinite(value.imag)):
            return math.nan
        peak = max(peak, math.fabs(value.real), math.fabs(value.imag))
    return peak


@kernel
def load_window(model: Model, samples: Samples) -> bool:
    """Scale `samples.window` in place, factor it, and empty the model. False if it is not finite."""
    window, antennas = samples.window, samples.antennas
    length, rank = len(window), len(model.factor_h)
    unit = model.levels[UNIT] = _size(window)
    if math.isnan(unit):
        return False
    for t in range(length):
        rescale(window[t], 1 / unit)
    if antennas > length:
        for t in range(length):
            for k in range(t + 1):
                model.factor[t, k] = inner(window[t], window[k]) * (1 / antennas)
        # A window with no noise has a singular covariance; a ridge at the level of rounding keeps it definite.
        ridge = 1e-100 + 1e-15 * trace(model.factor)
        for t in range(length):
            model.factor[t, t] += ridge
        cholesky(model.factor, model.factor_h, length, ridge)
    else:
        for t in range(length):
            for m in range(rank):
                model.factor[t, m] = window[t, m] * (1 / math.sqrt(antennas))
                model.factor_h[m, t] = model.factor[t, m].conjugate()
    model.levels[TRACE] = 0
    for t in range(length):
        model.levels[TRACE] += energy(model.factor[t, :rank])
    for j in range(len(model.weights)):
        model.weights[j] = 0
    return True


@inlined
def column(model: Model, j: int) -> ComplexArray:
    start = model.shifts - 1 - j % model.shifts
    return model.waveforms[j // model.shifts, start : start + len(model.inverse)]


@kernel
def whiten(model: Model, a: ComplexArray) -> float:
    """Set `model.filtered` to a^H Q, and return q = a^H Q a."""
    combine(model.filtered, a, CONJUGATED, model.inverse, len(a))
    return max(dot(a, model.filtered).real, 1e-200)


@kernel
def probe(model: Model, j: int) -> tuple[float, float]:
    """q = a^H Q a and s = |a^H Q F|^2 for column j: all that a block step needs."""
    q = whiten(model, column(model, j))
    rank = len(model.factor_h)
    combine(model.matched, model.filtered[: len(model.inverse)], PLAIN, model.factor, rank)
    return q, energy(model.matched[:rank])


@kernel
def absorb(model: Model, q: float, weight: float) -> None:
    """Add weight * a a^H to C, for the vector whitened last."""
    filtered = model.filtered[: len(model.inverse)]
    add_outer(model.inverse, -weight / (1 + weight * q), filtered, filtered)


@kernel
def reset(model: Model, noise: float) -> None:
    """Q = I / noise."""
    model.levels[NOISE] = noise
    for t in range(len(model.inverse)):
        for k in range(model.inverse.shape[1]):
            model.inverse[t, k] = 0
        model.inverse[t, t] = 1 / noise


@kernel
def rebuild(model: Model, noise: float) -> float:
    """Compute Q afresh from the weights. Returns log det C."""
    reset(model, noise)
    log_det = len(model.inverse) * math.log(noise)
    for j in range(len(model.weights)):
        if model.weights[j] > 0:
            q = whiten(model, column(model, j))
            absorb(model, q, model.weights[j])
            log_det += math.log(1 + q * model.weights[j])
    return log_det


@kernel
def reweigh(model: Model, j: int, q: float, weight: float) -> None:
    """Give a new weight to column j, which was whitened last."""
    change = weight - model.weights[j]
    model.weights[j] = weight
    if 1 + change * q < 1e-5:  # taking out a strong column would cancel too many digits
        rebuild(model, model.levels[NOISE])
    elif change != 0:
        absorb(model, q, change)


@kernel
def residual_form(model: Model, scratch: Scratch) -> float:
    """Put R^H in `scratch.residual_h` and R R^H in `scratch.form`, for R = Q F. Returns |R|^2."""
    length = len(model.inverse)
    for k in range(len(model.factor_h)):
        combine(scratch.residual_h[k], model.factor_h[k, :length], PLAIN, model.inverse, length)
    lower_gram(scratch.form, scratch.residual_h, length)
    return trace(scratch.form)


@kernel
def trace(matrix: ComplexArray) -> float:
    total = 0.0
    for t in range(len(matrix)):
        total += matrix[t, t].real
    return total


@kernel
def overlap(model: Model, scratch: Scratch) -> float:
    """tr(F^H Q F), given a current `residual_form`."""
    total = 0.0
    for k in range(len(model.factor_h)):
        for t in range(len(model.inverse)):
            total += (model.factor[t, k] * scratch.residual_h[k, t]).real
    return total
