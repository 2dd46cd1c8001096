"""Expectation propagation, for a frame with so many devices that deciding on one at a time is slow and gets stuck.

Every column has a weight, at first its variance a priori. A round scans for what the window says of each column, given
the weights of all others, and gives it the weight whose Gaussian has the same mean as its posterior. All columns move
at once, so a round is one factorisation and two scans.
"""

import math

from receiver.detection.covariance.candidates import scan_evidence
from receiver.detection.covariance.criteria import Criteria, evidence, expected_power, least_noise
from receiver.detection.covariance.model import Model, Scratch, probe, rebuild, residual_form
from receiver.detection.covariance.scan import Scanner
from receiver.detection.kernels.clock import expired
from receiver.detection.kernels.jit import kernel

_CROWDED_SHARE = 1 / 3  # devices for each symbol, from which a round costs less than a pass over them
_MOST_ROUNDS = 25
_DAMPING = 0.85
_SETTLED = 0.1  # the largest move in the last round, as a part of what the window leaves unknown of a channel
_NEGLIGIBLE = 0.01  # weight times q, under which a column is left out of C
# Weight times q, over which taking a column out would magnify the scan's rounding too much.
_SCAN_LIMIT = 0.99


@kernel
def crowd_size(model: Model, criteria: Criteria, scanner: Scanner) -> int:
    """How many devices to expect, if they are too many for the antennas to tell apart and their powers are known."""
    devices, length = len(model.waveforms) - 1, len(model.inverse)
    if not (criteria.rx_power[0] > 0 and criteria.noise_power):
        return 0
    all_sending = 0.0
    for device in range(devices):
        all_sending += expected_power(model, criteria, device) * scanner.energies[device]
    signal = model.levels.energy - length * least_noise(model, criteria)
    size = devices * (criteria.activity or min(signal / all_sending, 1.0))
    return int(size) if size > max(criteria.antennas, _CROWDED_SHARE * length) else 0


@kernel
def _weigh_without_own_weight(
    model: Model, scratch: Scratch, criteria: Criteria, scanner: Scanner, size: int, device: int
) -> float:
    """Fill `scratch.odds` and `.powers` by delay, and put q with the column left out in `scanner.q`.

    Returns the log of the sum of the odds, with those of silence.
    """
    expected, top = expected_power(model, criteria, device), 0.0
    for delay in range(model.shifts):
        j, q, s = device * model.shifts + delay, scanner.q[delay, device], scanner.s[delay, device]
        if not (q > 0 and model.weights[j] * q < _SCAN_LIMIT):
            q, s = probe(model, j)
        left = max(1 - model.weights[j] * q, 1e-12)
        scanner.q[delay, device] = q / left
        scratch.odds[delay], scratch.powers[delay] = evidence(criteria, size, expected, q / left, s / left**2)
        top = max(top, scratch.odds[delay])
    total = math.exp(-top)
    for delay in range(model.shifts):
        total += math.exp(scratch.odds[delay] - top)
    return top + math.log(total)


@kernel
def _round(
    model: Model, scratch: Scratch, criteria: Criteria, scanner: Scanner, size: int, step: float
) -> float:
    """Move the weights, and put the hard decisions in `scratch.saved_weights`. Returns the largest move."""
    moved = 0.0
    for device in range(len(model.waveforms) - 1):
        log_total = _weigh_without_own_weight(model, scratch, criteria, scanner, size, device)
        for delay in range(model.shifts):
            j, q, power = device * model.shifts + delay, scanner.q[delay, device], scratch.powers[delay]
            posterior, old = math.exp(scratch.odds[delay] - log_total), model.weights[j]
            weight = old + step * (posterior * power / (1 + (1 - posterior) * power * q) - old)
            model.weights[j] = weight if weight * q > _NEGLIGIBLE else 0.0
            scratch.saved_weights[j] = power if posterior > 0.5 else 0.0
            moved = max(moved, abs(1 / (1 + old * q) - 1 / (1 + weight * q)))
    return moved


@kernel
def propagate(
    model: Model, scratch: Scratch, criteria: Criteria, scanner: Scanner, size: int, deadline: float
) -> bool:
    """Decide on a crowd of about `size` devices, from the weights so far. True if that settled. Q is left stale."""
    devices, noise, settled = len(model.waveforms) - 1, least_noise(model, criteria), False
    for j in range(devices * model.shifts):
        prior = expected_power(model, criteria, j // model.shifts) * size / (devices * model.shifts)
        scratch.saved_weights[j], model.weights[j] = model.weights[j], max(model.weights[j], prior)
    for index in range(_MOST_ROUNDS):
        if settled or expired(deadline):
            break
        rebuild(model, noise)
        residual_form(model, scratch)
        if scan_evidence(model, scratch, scanner, deadline):
            settled = _round(model, scratch, criteria, scanner, size, _DAMPING if index else 1.0) < _SETTLED
    for j in range(devices * model.shifts):
        model.weights[j] = scratch.saved_weights[j]
    return settled
