"""Detectors that are not the receiver's, dressed to be scored like it."""

import math
from collections.abc import Callable, Mapping
from numbers import Integral, Real

import numpy as np

from receiver import Cell, InputError, Result
from receiver.array_types import ComplexArray

DetectorFactory = Callable[[Cell], Callable[[ComplexArray], Mapping[int, float]]]


class Rival:
    """`make(cell)` gives a function from a window to {device: delay}, in symbols or for PRACH in seconds."""

    def __init__(self, make: DetectorFactory, cell: Cell) -> None:
        self._cell, self._detect = cell, make(cell)

    def warm_up(self) -> None:
        """Nothing is known of how to."""

    def detect(self, window: ComplexArray, budget_s: float | None = None) -> Result:
        """What a rival does not estimate is NaN."""
        found = self._checked(self._detect(window.copy()))
        devices = np.array(sorted(found), np.int64)
        delays, unknown = (
            np.array([found[device] for device in devices], float),
            np.full(len(found), math.nan),
        )
        channels = np.full((len(found), self._cell.antennas), complex(math.nan))
        result = Result(
            devices, np.rint(delays).astype(np.int64), channels, "ok", unknown, math.nan, math.nan
        )
        if self._cell.prach is None:
            result.fine_delays, result.freq_offsets = delays, unknown
        else:
            result.delays_s, result.freq_offsets_hz = delays, unknown
        return result

    def _checked(self, found: object) -> Mapping[int, float]:
        if not isinstance(found, Mapping):
            raise InputError(
                f"a detector must return a dict from device to delay, not {type(found).__name__}"
            )
        for device, delay in found.items():
            if not (isinstance(device, Integral) and 0 <= int(device) < self._cell.device_count):
                raise InputError(
                    f"a detector found device {device!r}, but they are 0 to {self._cell.device_count - 1}"
                )
            if not (isinstance(delay, Real) and math.isfinite(delay)):
                raise InputError(
                    f"a detector gave device {device} the delay {delay!r}, which is not a finite number"
                )
        return found
