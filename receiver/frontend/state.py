"""What the front end has to tell about a stream, for the log, the metrics and the live page."""

from collections import deque
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from receiver.array_types import ComplexArray


class Timing(NamedTuple):
    state: Literal["given", "searching", "locked"] = "given"
    offset: float | None = 0.0  # samples from frame * block to the latest frame's window
    clock_error_ppm: float | None = None  # above 0 if a block takes more samples than the cell says


@dataclass
class FrontEndState:
    """One cell's. Each field is replaced whole, so any thread may read it."""

    timing: Timing = field(default_factory=Timing)
    timing_losses: int = 0
    overflow_samples: int = 0
    # For measuring levels off the hot path. None are kept unless the live page gives this a length.
    recent_chunks: deque[ComplexArray] = field(default_factory=lambda: deque(maxlen=0))
