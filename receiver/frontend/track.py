"""The straight line that the sightings of one block timing follow, and how far they scatter round it."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from receiver.array_types import FloatArray
from receiver.cell import Cell
from receiver.frontend.sighting import Sighting

_MAX_CLOCK_ERROR = 200e-6  # two poor crystals that err in opposite ways
_USUAL_CLOCK_ERROR = 50e-6  # the standard deviation that is expected before any is measured
_SLACK = 1.0  # symbols by which echoes and noise may spread sightings beyond max_delay
_MAX_WANDER = 8.0  # symbols; after a silence, devices that are further off are left to the search
_HISTORY_BLOCKS = 512  # bounds the time of a fit, and forgets a clock's old rate
_RECENT_BLOCKS = (32, 128)  # follow a small slip sooner, and are enough once their delays fill the window
_REFIT_SHARE = 1 / 16  # of the history may be new before the line is fitted again, unless the band widens
_SLOPE_STEPS = 16  # on each side of the latest drift
_SLOPE_GRID = np.linspace(-1, 1, 2 * _SLOPE_STEPS + 1)
_SLOPE_ZOOM = 6  # of a second grid, which still spans a few steps of the first
_MAX_WEIGHT = 60  # more sightings than this tell no more of the slope, as stray ones then set the extremes


class Track:
    """Positions are in symbols. Block 0 is the one in which the track was first sighted.

    Delays may be anywhere from 0 to `max_delay`, so only the earliest and the latest sightings say where the
    window must lie. The line is that of the narrowest band which holds them all.
    """

    def __init__(self, cell: Cell, position: float, drift: float = 0.0) -> None:
        self.drift = drift  # symbols by which a block is longer than the cell says
        self.blocks_seen = self.last_block = 0
        self._cell, self._origin, self._expected_drift = cell, position, drift
        self._width = cell.max_delay + _SLACK
        self._earliest = self._latest = 0.0  # the band at `last_block`, past the origin and whole blocks
        self._history: deque[tuple[int, float, float]] = deque(maxlen=_HISTORY_BLOCKS)
        self._sightings = self._unfitted = 0
        self._drift_doubt = self._most_drift = _MAX_CLOCK_ERROR * cell.block_length
        self._most_wander = max(_MAX_WANDER, 2 * self._most_drift)

    @property
    def spread(self) -> float:
        """From the earliest device to the latest."""
        return self._latest - self._earliest

    def earliest(self, block: int) -> float:
        start = self._origin + block * self._cell.block_length
        return start + self._earliest + (block - self.last_block) * self.drift

    def window_start(self, block: int) -> float:
        """Where a window has the devices' delays in its middle."""
        return self.earliest(block) + (self.spread - self._cell.max_delay) / 2

    def block_at(self, position: float) -> int:
        middle = self.earliest(0) + self.spread / 2
        return round((position - middle) / (self._cell.block_length + self.drift))

    def gate(self, block: int) -> tuple[float, float]:
        """From where to where a preamble can start and still share a window with those that were seen."""
        earliest, spread = self.earliest(block), self.spread
        wander = min(self._drift_doubt * abs(block - self.last_block), self._most_wander)
        reach = max(self._width, spread) + wander
        return earliest + spread - reach, earliest + reach

    def distance(self, position: float) -> float:
        """How far outside its block's gate a position lies; 0 inside."""
        first, last = self.gate(self.block_at(position))
        return max(first - position, position - last, 0)

    def admit(self, sightings: Sequence[Sighting]) -> list[Sighting]:
        """Learn from those sightings of one block that fit, the clearest first, and return the others."""
        inside: list[float] = []
        outside = []
        for sighting in sightings:
            together = [*inside, sighting.position]
            if self.distance(sighting.position) or max(together) - min(together) > self._width:
                outside.append(sighting)
            else:
                inside = together
        if inside and (block := self.block_at(inside[0])) >= self.last_block:
            self._add(block, min(inside), max(inside))
            self._sightings += len(inside)
        return outside

    def _add(self, block: int, earliest: float, latest: float) -> None:
        moved = (block - self.last_block) * self.drift
        self._earliest, self._latest = self._earliest + moved, self._latest + moved
        self.blocks_seen += block > self.last_block or not self._history
        self.last_block = block
        start = self._origin + block * self._cell.block_length
        self._history.append((block, earliest - start, latest - start))
        self._unfitted += 1
        widens = earliest - start < self._earliest or latest - start > self._latest
        if widens or self._unfitted >= _REFIT_SHARE * len(self._history):
            self._fit()

    def _fit(self) -> None:
        self._unfitted = 0
        blocks, earliest, latest = np.array(self._history).T
        ages = self.last_block - blocks
        self.drift = self._likely_drift(ages, earliest, latest)
        earliest, latest = earliest + ages * self.drift, latest + ages * self.drift
        if latest.max() - earliest.min() > self._width + _SLACK / 2 and len(ages) > 1:
            for _ in range(len(ages) // 2):  # no line fits them all: the clock has changed its rate
                self._history.popleft()
            return self._fit()
        for count in (*_RECENT_BLOCKS, len(ages)):
            self._earliest, self._latest = float(earliest[-count:].min()), float(latest[-count:].max())
            if self.spread >= self._cell.max_delay:
                break
        self._drift_doubt = min(self._most_drift, (self.spread + _SLACK) / max(float(ages[0]), 1))

    def _likely_drift(self, ages: FloatArray, earliest: FloatArray, latest: FloatArray) -> float:
        """The mean of its posterior, for delays that are spread evenly over a band of unknown width."""
        if not ages[0]:
            return self.drift
        block, most = self._cell.block_length, self._most_drift
        drift, reach = self.drift, min(2 * most, 2 * self._width / ages[0])
        for _ in range(2):
            drifts = np.clip(drift + reach * _SLOPE_GRID, -most, most)
            moved = drifts[:, None] * ages
            widths = (latest + moved).max(axis=1) - (earliest + moved).min(axis=1)
            score = -min(self._sightings, _MAX_WEIGHT) * np.log(widths + _SLACK / 4)
            score -= ((drifts - self._expected_drift) / (_USUAL_CLOCK_ERROR * block)) ** 2 / 2
            weights = np.exp(score - score.max())
            drift = float(weights @ drifts / weights.sum())
            deviation = math.sqrt(weights @ (drifts - drift) ** 2 / weights.sum())
            if deviation > reach / _SLOPE_STEPS:  # the grid was fine enough
                break
            reach /= _SLOPE_ZOOM
        return drift
