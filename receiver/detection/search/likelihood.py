"""Maximum likelihood on the sample covariance, for whole-symbol delays.

`settle` is a local search over hard decisions, and is all that most frames need. Where it ends in doubt,
`relax` and `soften` first find a better place for it to start from.
"""

import math

from receiver.detection.covariance.candidates import pick_candidates
from receiver.detection.covariance.criteria import Criteria, cost, least_noise
from receiver.detection.covariance.model import NOISE, Model, Scratch, overlap, rebuild, residual_form
from receiver.detection.covariance.scan import Scanner
from receiver.detection.kernels.clock import expired
from receiver.detection.kernels.jit import kernel
from receiver.detection.kernels.linalg import PLAIN, combine, energy
from receiver.detection.search.decisions import (
    DOUBT,
    decide,
    keep_one_delay,
    review,
    support_size,
)
from receiver.detection.search.relaxation import relax, soften


@kernel
def settle(
    model: Model, scratch: Scratch, criteria: Criteria, scanner: Scanner, most: int, deadline: float
) -> bool:
    """Drop, move and add columns until none wants to. True if that ends free of doubt, with at most `most`."""
    for _ in range(30):
        found, doubt = review(model, scratch, criteria, deadline)
        if found > most:
            return False
        unsettled = False
        for k in range(pick_candidates(model, scratch, criteria, scanner, found, DOUBT, deadline)):
            if not expired(deadline):
                changed, unsure = decide(model, scratch, criteria, found, scratch.picks[k] // model.shifts)
                unsettled, doubt = unsettled | changed, doubt | unsure
        if not unsettled:
            return not doubt
    return False


@kernel
def looks_white(model: Model, scratch: Scratch, antennas: int) -> bool:
    """John's sphericity test on the whitened window, at five standard deviations. Needs `residual_form`."""
    length, rank = len(model.inverse), len(model.factor_h)
    first = second = 0.0
    for k in range(rank):
        combine(model.matched, scratch.residual_h[k, :length], PLAIN, model.factor, rank)
        first += model.matched[k].real
        second += energy(model.matched[:rank])
    return second <= first**2 * ((antennas + length) / (antennas * length + 1) + 7 / (antennas * length))


@kernel
def _misfit(model: Model, scratch: Scratch, criteria: Criteria) -> float:
    """The negative log-likelihood of the window, plus the cost of the columns that explain it."""
    log_det, found = rebuild(model, model.levels[NOISE]), support_size(model)
    residual_form(model, scratch)
    return criteria.antennas * (log_det + overlap(model, scratch)) + found * cost(criteria, found)


@kernel
def _search_again(
    model: Model, scratch: Scratch, criteria: Criteria, scanner: Scanner, deadline: float
) -> None:
    found, noise = support_size(model), model.levels[NOISE]
    for j in range(len(model.weights)):
        scratch.saved[j] = model.weights[j]
    misfit = math.inf if criteria.noise_power else _misfit(model, scratch, criteria)
    rebuild(model, least_noise(model, criteria) if criteria.noise_power else noise)
    relax(model, scratch, criteria, scanner, deadline)
    soften(model, scratch, criteria, scanner, found, deadline)
    keep_one_delay(model)
    if not expired(deadline):
        rebuild(model, model.levels[NOISE])
        settle(model, scratch, criteria, scanner, len(model.weights), deadline)
    # With the noise power free, the relaxation can end up explaining the noise itself by columns.
    if not criteria.noise_power and _misfit(model, scratch, criteria) > misfit:
        model.levels[NOISE] = noise
        for j in range(len(model.weights)):
            model.weights[j] = scratch.saved[j]


@kernel
def maximise(model: Model, scratch: Scratch, criteria: Criteria, scanner: Scanner, deadline: float) -> None:
    """Search from the weights in the model. Q may be left stale."""
    sure = settle(model, scratch, criteria, scanner, len(model.inverse) - 2, deadline)
    if sure and model.levels[NOISE] > least_noise(model, criteria):
        # A noise estimate can hide devices. Then the residual is not white, which few antennas cannot show.
        sure = criteria.antennas > 3 and looks_white(model, scratch, criteria.antennas)
    if not sure and not expired(deadline):
        _search_again(model, scratch, criteria, scanner, deadline)
