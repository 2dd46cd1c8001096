"""Compare what a receiver found in a frame with what was sent."""

from collections.abc import Mapping
from typing import NamedTuple


class Errors(NamedTuple):
    """Counts for one frame."""

    missed: int
    false_alarms: int
    delay_errors: int  # devices found, but too far from their delay
    wrong: bool


def count_errors(
    sent: Mapping[int, float], found: Mapping[int, float], fractional: bool, tolerance: float = 0.5
) -> Errors:
    """Both map a device to its delay. With `fractional` delays, only the devices make a frame wrong."""
    both = sent.keys() & found.keys()
    missed, false_alarms = len(sent) - len(both), len(found) - len(both)
    delay_errors = sum(abs(sent[device] - found[device]) > tolerance for device in both)
    return Errors(
        missed, false_alarms, delay_errors, bool(missed or false_alarms or (delay_errors and not fractional))
    )
