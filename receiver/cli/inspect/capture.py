"""The first blocks of a recording, in memory, with the cell by which they are read."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from receiver.array_types import ComplexArray, FloatArray
from receiver.cell import Cell
from receiver.frontend.spectra import spectrum
from receiver.frontend.timetable import Timetable
from receiver.recordings import Chunk, ReadOptions, Recording
from receiver.recordings.windows import timed_windows, windows
from receiver.stream.assembly import Window

_MAX_VALUES = 2**24  # samples x antennas
_MAX_PIECES = 4096  # about; a longer capture is sampled evenly
_SPECTRUM_BINS, _SPECTRUM_PIECES = 1024, 256  # so many pieces give each bin to 0.3 dB


@dataclass(frozen=True)
class Capture:
    cell: Cell
    runs: list[Chunk]  # each without a gap; sample 0 is at --first-block; NaN and infinity are zeros here
    options: ReadOptions
    sample_rate: float | None
    is_whole: bool
    non_finite: int
    timetable: Timetable | None = None  # where the timing that was given does not hold

    @property
    def block(self) -> int:
        return self.cell.block_length * self.cell.samples_per_symbol

    @property
    def sample_count(self) -> int:
        return sum(len(run.samples) for run in self.runs)

    @property
    def origin(self) -> int:
        """The recording's index of sample 0."""
        return self.options.first_block if isinstance(self.options.first_block, int) else 0

    def with_cell(self, **keys: Any) -> "Capture":
        return replace(self, cell=replace(self.cell, **keys))

    def conjugated(self) -> "Capture":
        return replace(self, runs=[Chunk(start, samples.conj()) for start, samples in self.runs])

    def position(self, frame: int) -> float:
        return self.timetable.position(frame) if self.timetable else frame * self.block

    def windows(self) -> Iterator[Window]:
        if self.timetable:
            return timed_windows(self.runs, self.cell, self.timetable)
        return windows(self.runs, self.cell)

    def spectrum(self) -> tuple[FloatArray, FloatArray]:
        pieces = self.pieces(_SPECTRUM_BINS)
        return spectrum(pieces[:: math.ceil(len(pieces) / _SPECTRUM_PIECES)])

    def pieces(self, length: int) -> list[ComplexArray]:
        """Views of that length, or of the longest run's if that is less, spread over the capture."""
        length = min(length, max(len(run.samples) for run in self.runs))
        step = max(length, self.sample_count // _MAX_PIECES)
        return [
            samples[first : first + length]
            for _, samples in self.runs
            for first in range(0, len(samples) - length + 1, step)
        ]


def read_capture(recording: Recording, cell: Cell, options: ReadOptions, blocks: int) -> Capture:
    window = cell.window_length * cell.samples_per_symbol
    left = min(
        blocks * cell.block_length * cell.samples_per_symbol, max(_MAX_VALUES // cell.antennas, 2 * window)
    )
    groups: list[list[Chunk]] = []
    end, is_whole = None, True
    for start, samples in recording.chunks():
        left += max(min(-start, len(samples)), 0)  # the filter's lead-in is no part of a block
        if left:
            if start != end:
                groups.append([])
            groups[-1].append(Chunk(start, samples[:left]))
        if len(samples) > left:
            is_whole = False
            break
        end, left = start + len(samples), left - len(samples)
    runs = [Chunk(group[0].start, np.concatenate([chunk.samples for chunk in group])) for group in groups]
    non_finite = 0
    for _, samples in runs:
        is_bad = ~np.isfinite(samples)
        samples[is_bad] = 0
        non_finite += int(is_bad.sum())
    return Capture(cell, runs, options, recording.sample_rate, is_whole, non_finite)
