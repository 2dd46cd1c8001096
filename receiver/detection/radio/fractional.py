"""The compiled search for a cell with fractional delays and frequency offsets.

Each device has one column, whose waveform moves. A grid only proposes where to start it: left on a grid, a strong
device's remainder would pass for other devices.
"""

from receiver.detection.covariance.candidates import pick_candidates
from receiver.detection.covariance.capon import SEED_ENERGY, pick_seeds, seed
from receiver.detection.covariance.criteria import Criteria, evidence, expected_power
from receiver.detection.covariance.model import NOISE, Model, Scratch, load_window, probe, rebuild
from receiver.detection.covariance.scan import Scanner
from receiver.detection.kernels.by_reference import by_reference
from receiver.detection.kernels.clock import expired, leaving_time_to_conclude, now_in_kernel
from receiver.detection.kernels.jit import entry_point, kernel
from receiver.detection.radio.alignment import Alignment, align, move, seek_subspace
from receiver.detection.radio.pulse import PHASES, Radio
from receiver.detection.search.decisions import review, set_weight, support_size
from receiver.detection.search.stages import Outcome, Workspace, begin, conclude

_GRID_SEED_ENERGY = 11.0  # under SEED_ENERGY, since the grid misses part of even the strongest device
_MOST_ROUNDS = 60
_TRIES_PER_ROUND = 4


@kernel
def _move_to_grid(model: Model, radio: Radio, work: Alignment, shifts: int, pick: int) -> int:
    variant, device = divmod(pick // shifts, len(radio.delays))
    move(
        model,
        radio,
        work,
        device,
        pick % shifts + variant % PHASES / PHASES,
        radio.grid_offsets[variant // PHASES],
    )
    return device


@kernel
def _try(
    model: Model, criteria: Criteria, radio: Radio, work: Alignment, found: int, shifts: int, pick: int
) -> bool:
    """Add a device at a grid point, or move it there, if that is likelier. Returns whether it was."""
    device = pick // shifts % len(radio.delays)
    expected = expected_power(model, criteria, device)
    weight, delay, offset, odds_before = (
        model.weights[device],
        radio.delays[device],
        radio.offsets[device],
        0.0,
    )
    if weight > 0:
        set_weight(model, device, 0.0)
        q, s = probe(model, device)
        odds_before = max(evidence(criteria, found, expected, q, s)[0], 0.0)
    _move_to_grid(model, radio, work, shifts, pick)
    q, s = probe(model, device)
    odds, power = evidence(criteria, found, expected, q, s)
    if odds > odds_before:
        set_weight(model, device, power)
        return True
    move(model, radio, work, device, delay, offset)
    set_weight(model, device, weight)
    return False


@kernel
def _maximise(
    model: Model,
    scratch: Scratch,
    criteria: Criteria,
    scanner: Scanner,
    radio: Radio,
    work: Alignment,
    deadline: float,
) -> None:
    for _ in range(_MOST_ROUNDS):
        aligned = align(model, radio, work, criteria.antennas, 4, deadline)
        noise, size = model.levels[NOISE], support_size(model)
        found = review(model, scratch, criteria, deadline)[0]
        if (found != size or model.levels[NOISE] < 0.5 * noise) and not expired(deadline):
            continue  # align again first, or what that would remove may pass for devices
        changed = False
        count = pick_candidates(model, scratch, criteria, scanner, found, 0.0, deadline)
        for k in range(min(count, _TRIES_PER_ROUND)):
            if not expired(deadline) and _try(
                model, criteria, radio, work, found, scanner.shifts, scratch.picks[k]
            ):
                align(model, radio, work, criteria.antennas, 2, deadline)
                changed = True
        if expired(deadline) or (aligned and not changed):
            return


@entry_point
def search_fractional(
    space: Workspace, rules: Criteria, signals: Radio, alignment: Alignment, gain: float, deadline: float
) -> Outcome:
    model, samples = by_reference(space.model), by_reference(space.samples)
    scratch, scanner = by_reference(space.scratch), by_reference(space.scanner)
    fit, criteria = by_reference(space.fit), by_reference(rules)
    radio, work = by_reference(signals), by_reference(alignment)
    started_at = now_in_kernel()
    if not load_window(model, samples):
        return -1, True, 0.0, 0.0
    guess = begin(model, criteria, fit, deadline)
    deadline = leaving_time_to_conclude(started_at, deadline)
    for k in range(pick_seeds(model, scratch, scanner, _GRID_SEED_ENERGY * guess.noise, deadline)):
        if not expired(deadline):
            device = _move_to_grid(model, radio, work, scanner.shifts, scratch.picks[k])
            seek_subspace(model, radio, work, device)
            seed(model, device, SEED_ENERGY * guess.noise)
    if not expired(deadline):
        rebuild(model, guess.noise)
        _maximise(model, scratch, criteria, scanner, radio, work, deadline)
    return conclude(model, samples, fit, criteria, guess, gain, deadline)
