"""The first and last stages of a compiled search, the same for whole-symbol and fractional delays."""

import math
from typing import NamedTuple

from receiver.detection.covariance.capon import SEED_ENERGY, Guess, invert_samples, seed
from receiver.detection.covariance.criteria import Criteria, least_noise
from receiver.detection.covariance.model import NOISE, TRACE, UNIT, Model, Samples, Scratch, trace
from receiver.detection.covariance.scan import Scanner
from receiver.detection.kernels.clock import expired
from receiver.detection.kernels.jit import kernel
from receiver.detection.kernels.linalg import rescale
from receiver.detection.search.decisions import keep_one_delay
from receiver.detection.search.refit import Fit, refit


class Workspace(NamedTuple):
    """All the memory that one search writes to."""

    model: Model
    samples: Samples
    scratch: Scratch
    scanner: Scanner
    fit: Fit


# The count of detections (-1: the window is not finite), whether the search finished, the noise power, and the
# residual over it.
Outcome = tuple[int, bool, float, float]


@kernel
def begin(model: Model, criteria: Criteria, fit: Fit, deadline: float) -> Guess:
    """Invert the sample covariance, and seed a DC offset."""
    length, noise = len(model.inverse), least_noise(model, criteria)
    surprise = invert_samples(model, noise, deadline)
    if not criteria.noise_power:
        if criteria.capon_floor:
            # The harmonic mean of the eigenvalues, which the smallest decide, less its bias.
            harmonic_mean = length / trace(model.inverse)
            noise = max(noise, harmonic_mean * criteria.antennas / (criteria.antennas - length))
        else:
            noise = max(noise, model.levels[TRACE] / length)
        surprise = invert_samples(model, noise, deadline)
    for t in range(length):
        for k in range(length):
            fit.sample_inverse[t, k] = model.inverse[t, k]
    if criteria.seek_dc and not expired(deadline):
        seed(model, len(model.weights) - model.shifts, SEED_ENERGY * noise)
    return Guess(noise, surprise)


@kernel
def conclude(
    model: Model,
    samples: Samples,
    fit: Fit,
    criteria: Criteria,
    guess: Guess,
    gain: float,
    deadline: float,
) -> Outcome:
    """Leave the detections in `fit`, in the samples' own units, with their SNR in dB as their `powers`."""
    finished = not expired(deadline)
    keep_one_delay(model)
    # The search may have raised the noise to cover what it could not explain; the residual has to show that.
    noise = guess.noise if criteria.noise_power else min(model.levels[NOISE], 1.5 * guess.noise)
    if criteria.capon_floor:  # the least that a harmonic mean allows
        noise = max(noise, 0.5 * guess.noise / len(model.inverse))
    model.levels[NOISE] = noise
    count, residual = refit(model, samples, criteria, fit, guess, finished)
    # A fit that explains so little says nothing of the noise.
    if criteria.capon_floor and residual > 3 * noise:
        noise = guess.noise
    if count and fit.columns[count - 1] // model.shifts == len(model.waveforms) - 1:
        count -= 1
    unit = model.levels[UNIT]
    noise_db = (
        10 * math.log10(criteria.noise_power) - 20 * math.log10(unit)
        if criteria.noise_power
        else 10 * math.log10(noise)
    )
    for k in range(count):
        fit.powers[k] = 10 * math.log10(max(fit.powers[k], 1e-300)) - 20 * math.log10(gain) - noise_db
        rescale(fit.channels[k], unit / gain)
    return count, finished, criteria.noise_power or noise * unit * unit, residual / noise
