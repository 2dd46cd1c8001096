"""A first guess at the support, from one scan.

The Capon estimate 1 / (a^H S^-1 a) is near an active column's power and near the noise for any other, however
unequal the devices are, as long as fewer are active than the window has symbols or antennas.
"""

import math
from typing import NamedTuple

from receiver.detection.covariance.criteria import Criteria
from receiver.detection.covariance.model import Model, Scratch, absorb, column, reset, whiten
from receiver.detection.covariance.scan import Scanner, keep_best, scan
from receiver.detection.kernels.clock import expired
from receiver.detection.kernels.jit import kernel
from receiver.detection.kernels.linalg import energy

# The Capon energy over a window, in units of the noise power, from which a column is worth starting with.
SEED_ENERGY = 20.0


class Guess(NamedTuple):
    noise: float  # stated, or an estimate that errs on the high side
    surprise: float  # see invert_samples


@kernel
def invert_samples(model: Model, loading: float, deadline: float) -> float:
    """Set Q to (S + loading I)^-1. Returns the most energy in any later antenna that earlier ones do not predict."""
    reset(model, loading)
    rank, surprise = len(model.factor_h), 0.0
    for k in range(rank):
        if expired(deadline):
            return math.inf
        q = whiten(model, model.factor[:, k])
        absorb(model, q, 1.0)
        if k >= rank // 2:
            surprise = max(surprise, q * loading * rank)
    return surprise


@kernel
def stands_in(criteria: Criteria, guess: Guess, capon: float, power: float, length: float) -> bool:
    """Whether a column of squared norm `length` only stands in for a signal that the dictionary lacks.

    It does if it lies outside the window's signal subspace, yet was fitted so much power that it would be inside.
    """
    if capon * length > SEED_ENERGY * guess.noise:
        return False
    if criteria.capon_floor:
        return capon < 0.5 * criteria.capon_floor * power
    return power * length > 100 * guess.surprise


@kernel
def pick_seeds(model: Model, scratch: Scratch, scanner: Scanner, least_energy: float, deadline: float) -> int:
    """Fill `scratch.picks` with pattern * shifts + delay for the strongest devices, and return their count.

    A scan that the deadline cuts short gives the devices that it reached.
    """
    for delay in range(scanner.shifts):
        for pattern in range(scanner.q.shape[1]):
            scanner.q[delay, pattern] = math.inf
    scan(scanner, model.inverse, scanner.q, deadline)
    picks, count, devices = scratch.picks[: len(model.inverse)], 0, len(model.waveforms) - 1
    for device in range(devices):
        best, least = 0, math.inf
        for pattern in range(device, devices * scanner.variants, devices):
            for delay in range(scanner.shifts):
                if scanner.q[delay, pattern] < least:
                    best, least = pattern * scanner.shifts + delay, scanner.q[delay, pattern]
        merit = scanner.energies[device] / max(least, 1e-200)
        if merit > least_energy:
            count = keep_best(picks, scratch.merits, count, best, merit)
    return count


@kernel
def seed(model: Model, j: int, least_energy: float) -> None:
    """Give column j its Capon power as its weight, if that carries `least_energy`. Q stays as it is."""
    a = column(model, j)
    power = 1 / whiten(model, a)
    if power * energy(a) > least_energy:
        model.weights[j] = power
