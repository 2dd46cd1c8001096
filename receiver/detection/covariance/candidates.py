"""Scans for the columns that the likelihood would like to add."""

import math

from receiver.detection.covariance.criteria import Criteria, cost, evidence, expected_power
from receiver.detection.covariance.model import Model, Scratch
from receiver.detection.covariance.scan import Scanner, keep_best, scan
from receiver.detection.kernels.jit import kernel


@kernel
def scan_evidence(model: Model, scratch: Scratch, scanner: Scanner, deadline: float) -> bool:
    """Fill `scanner.q` and `scanner.s`, given a current `residual_form`. False if the deadline came first."""
    return scan(scanner, model.inverse, scanner.q, deadline) and scan(
        scanner, scratch.form, scanner.s, deadline
    )


@kernel
def pick_candidates(
    model: Model,
    scratch: Scratch,
    criteria: Criteria,
    scanner: Scanner,
    found: int,
    margin: float,
    deadline: float,
) -> int:
    """Scan for the patterns whose log odds are above -margin, given a current `residual_form`.

    Fills `scratch.picks` with pattern * shifts + delay, best first and one delay a pattern, and returns their count.
    """
    if not scan_evidence(model, scratch, scanner, deadline):
        return 0
    count, devices = 0, len(model.waveforms) - 1
    # Bounds that spare most columns a logarithm: the gain at s / q = 1 + x is at most M x^2 / 2.
    least_excess = math.sqrt(2 * max(cost(criteria, found) - margin, 0.0) / criteria.antennas)
    for pattern in range(devices * scanner.variants):
        device = pattern % devices
        best, best_odds, expected = -1, -margin, expected_power(model, criteria, device)
        for delay in range(scanner.shifts):
            q, s = scanner.q[delay, pattern], scanner.s[delay, pattern]
            if q > 0 and s - q > q * max(least_excess, q * criteria.weakest * expected):
                odds = evidence(criteria, found, expected, q, s)[0]
                if odds > best_odds and (
                    model.shifts == 1 or model.weights[device * model.shifts + delay] == 0
                ):
                    best, best_odds = delay, odds
        if best >= 0:
            count = keep_best(
                scratch.picks, scratch.merits, count, pattern * scanner.shifts + best, best_odds
            )
    return count
