"""Antennas whose samples come later than the others': moving them back into line."""

from collections.abc import Sequence

import numpy as np

from receiver.array_types import ComplexArray
from receiver.cell import Cell
from receiver.errors import InputError

_MAX_LAG = 2**16  # samples


def check_lags(lags: Sequence[int], cell: Cell) -> None:
    if lags and len(lags) != cell.antennas:
        raise InputError(
            f"--antenna-lags has {len(lags)} values, but {cell.id!r} has {cell.antennas} antennas"
        )
    if any(abs(lag) > _MAX_LAG for lag in lags):
        raise InputError(f"--antenna-lags must be within {_MAX_LAG} samples of 0")


class Aligner:
    """Moves antenna m `lags[m]` samples earlier. Beside a gap, the samples that some antenna lacks are lost."""

    def __init__(self, lags: Sequence[int]) -> None:
        self._least, self._most = min(lags), max(lags)
        self._antennas_by_skip = {lag - self._least: np.flatnonzero(np.equal(lags, lag)) for lag in set(lags)}
        self._kept: ComplexArray = np.zeros((self._most - self._least, len(lags)), np.complex64)
        self._end = 0  # of what is kept; silence stands in for the time before sample 0

    def align(self, start: int, samples: ComplexArray) -> tuple[int, ComplexArray]:
        """The chunk that is ready once this one has come. Its start may be negative."""
        if start == self._end:
            start, samples = start - len(self._kept), np.concatenate([self._kept, samples])
        count = max(len(samples) - (self._most - self._least), 0)
        self._kept, self._end = samples[count:].copy(), start + len(samples)
        aligned = np.empty((count, samples.shape[1]), samples.dtype)
        for skip, antennas in self._antennas_by_skip.items():
            aligned[:, antennas] = samples[skip : skip + count, antennas]
        return start - self._least, aligned
