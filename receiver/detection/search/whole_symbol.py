"""The compiled search for a cell whose delays are whole symbols."""

from receiver.detection.covariance.capon import SEED_ENERGY, pick_seeds, seed
from receiver.detection.covariance.criteria import Criteria
from receiver.detection.covariance.model import load_window, rebuild
from receiver.detection.kernels.by_reference import by_reference
from receiver.detection.kernels.clock import expired, leaving_time_to_conclude, now_in_kernel
from receiver.detection.kernels.jit import entry_point
from receiver.detection.lasso.descent import Tuning, continuation
from receiver.detection.search.likelihood import maximise
from receiver.detection.search.stages import Outcome, Workspace, begin, conclude


@entry_point
def search(
    space: Workspace, rules: Criteria, gain: float, tuning: Tuning, lasso: bool, deadline: float
) -> Outcome:
    model, samples = by_reference(space.model), by_reference(space.samples)
    scratch, scanner = by_reference(space.scratch), by_reference(space.scanner)
    fit, criteria = by_reference(space.fit), by_reference(rules)
    started_at = now_in_kernel()
    if not load_window(model, samples):
        return -1, True, 0.0, 0.0
    guess = begin(model, criteria, fit, deadline)
    deadline = leaving_time_to_conclude(started_at, deadline)
    for k in range(pick_seeds(model, scratch, scanner, SEED_ENERGY * guess.noise, deadline)):
        seed(model, scratch.picks[k], 0.0)
    if lasso and not expired(deadline):
        continuation(model, scratch, criteria, scanner, tuning, deadline)
    if not expired(deadline):
        rebuild(model, guess.noise)
        maximise(model, scratch, criteria, scanner, deadline)
    return conclude(model, samples, fit, criteria, guess, gain, deadline)
