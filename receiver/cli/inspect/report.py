"""The text that `inspect` prints."""

import logging
import math
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

_LABEL_WIDTH, _WIDTH = 19, 110
_MAX_NAMED = 8


class Report:
    """Measurements are printed at once, and findings at the end."""

    def __init__(self) -> None:
        self.findings: list[tuple[str, str]] = []

    def line(self, label: str, text: str) -> None:
        print(f"{label + ':' if label else '':<{_LABEL_WIDTH}}{text}", flush=True)

    def finding(self, fault: str, remedy: str) -> None:
        self.findings.append((fault, remedy))

    def print_findings(self) -> None:
        print("\nFindings:" if self.findings else "\nNothing wrong was found.")
        for number, (fault, remedy) in enumerate(self.findings, 1):
            print(textwrap.fill(fault, _WIDTH, initial_indent=f"{number:>2}. ", subsequent_indent="    "))
            print(f"    -> {remedy}")  # on one line, to be copied


def decibels(power: float) -> float:
    return 10 * math.log10(power) if power > 0 else -math.inf


def antennas_named(antennas: Sequence[int]) -> str:
    more = f" and {len(antennas) - _MAX_NAMED} more" if len(antennas) > _MAX_NAMED else ""
    return f"Antenna{'s' * (len(antennas) > 1)} {', '.join(map(str, antennas[:_MAX_NAMED]))}{more}"


@contextmanager
def quietly() -> Iterator[None]:
    """Without the warnings of a reading that is only a trial."""
    logging.disable(logging.WARNING)
    try:
        yield
    finally:
        logging.disable(logging.NOTSET)
