"""Chunks of oversampled samples in, windows of symbols out, where the block timing is given."""

import math

from receiver.array_types import ComplexArray
from receiver.cell import Cell
from receiver.frontend.matched_filter import MatchedFilter
from receiver.stream.assembly import REORDER_S, SILENCE_S, Assembler, Pending, Window


class FilteringAssembler(Assembler):
    """Gathers each window's samples with a margin on both sides, and filters only those.

    The margins are waited for as any samples are, but count as zeros if they never come.
    """

    def __init__(
        self,
        cell: Cell,
        stream: int = 0,
        reorder_s: float = REORDER_S,
        silence_s: float = SILENCE_S,
        first_block: int = 0,
    ) -> None:
        self._filter = MatchedFilter(cell)
        margin = self._filter.margin
        super().__init__(cell, stream, reorder_s, silence_s, first_block - margin)
        self._length = self._filter.span(cell.window_length)
        self._core = ((1 << self._length - 2 * margin) - 1) << margin
        self._whole_length = -1  # no chunk is a window as it is

    def _begin(self, frame: int, like: ComplexArray, now: float) -> Pending:
        pending = super()._begin(frame, like, now)
        pending.samples[:] = 0
        before_the_stream = max(-(self._origin + frame * self._block), 0)
        pending.lacking = pending.lacking >> before_the_stream << before_the_stream
        return pending

    def _give_up_at(self) -> float:
        begun = [pending for _, pending in sorted(self._pending.items()) if self._has_begun(pending)]
        if not begun:
            return math.inf
        # A window that the stream has moved past waits only for chunks that are out of order.
        passed = begun if not begun[-1].lacking >> self._length - 1 else begun[:-1]
        held_since = min((p.arrived_at for p in passed if not p.lacking & self._core), default=math.inf)
        return min(held_since + self._reorder_s, begun[0].arrived_at + self._silence_s)

    def _pop(self, frame: int, due: list[Window]) -> None:
        pending = self._pending[frame]
        if not self._has_begun(pending):
            del self._pending[frame]
            return
        pending.lacking &= self._core
        if not pending.lacking:
            pending.samples = self._filter.apply(pending.samples)
        super()._pop(frame, due)

    def _has_begun(self, pending: Pending) -> bool:
        return pending.lacking & self._core != self._core


def fixed_assembler(cell: Cell) -> type[Assembler]:
    """The assembler for a cell whose block timing is given."""
    return FilteringAssembler if cell.samples_per_symbol > 1 else Assembler
