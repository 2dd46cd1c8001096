"""The compiled search for a cell whose delays are whole symbols."""

from receiver.detection.covariance.capon import SEED_ENERGY, Guess, capon_bias, pick_seeds, seed
from receiver.detection.kernels.by_reference import by_reference
from receiver.detection.kernels.jit import entry_point, kernel
from receiver.detection.lasso.descent import Tuning, continuation
from receiver.detection.search.likelihood import maximise
from receiver.detection.search.propagation import crowd_size
from receiver.detection.search.stages import NOT_FINITE_OUTCOME, Outcome, Workspace, first_guess, report


@kernel
def seed_devices(space: Workspace, guess: Guess, deadline: float) -> None:
    """Start from the Capon powers of the strongest devices."""
    model, bias = space.model, capon_bias(space.model, space.criteria)
    for k in range(pick_seeds(model, space.scratch, space.scanner, SEED_ENERGY * guess.noise, deadline)):
        seed(model, space.scratch.picks[k], 0.0, bias)


@entry_point
def search(workspace: Workspace, lasso: Tuning | None, thorough: bool, deadline: float) -> Outcome:
    """A stage whose argument is None is not even compiled."""
    space = by_reference(workspace)
    model, scratch, criteria, scanner = space.model, space.scratch, space.criteria, space.scanner
    finite, guess, deadline = first_guess(space, deadline)
    if not finite:
        return NOT_FINITE_OUTCOME
    seed_devices(space, guess, deadline)
    if lasso is not None:
        # After complete seeds, more scans would only chase a signal's flaws. A crowd is decided afresh anyway.
        brief = (criteria.capon_floor > 0 and not thorough) or crowd_size(model, criteria, scanner) > 0
        continuation(model, scratch, criteria, scanner, lasso, brief, deadline)
    ending = maximise(model, scratch, criteria, scanner, guess.noise, thorough, deadline)
    return report(space, guess, ending, deadline)
