"""Tells the log, the metrics and the live page what `--first-block auto` has found."""

import logging

from receiver.frontend.state import FrontEndState
from receiver.frontend.timing import BlockTimer
from receiver.service.log import warn_rarely
from receiver.stream.auto_timing import TimingAssembler

_LONG_SEARCH_FRAMES = 100


class TimingReport:
    def __init__(self, cell_id: str, state: FrontEndState) -> None:
        self._cell_id, self._state = cell_id, state
        self._timer: BlockTimer | None = None
        self._locks = self._losses = self._last_locked = 0

    def update(self, assembler: TimingAssembler[BlockTimer], frame: int) -> None:
        """`frame` is the latest that the assembler has given out."""
        timer = assembler.timer
        if timer is not self._timer:
            self._timer, self._locks, self._losses, self._last_locked = timer, 0, 0, frame
            self._tell("searching", logging.INFO, "searching for the block timing")
        was_locked = self._state.timing.state == "locked"
        timing = self._state.timing = timer.timing(assembler.frame - 1)
        if timer.losses > self._losses:
            self._state.timing_losses += timer.losses - self._losses
            self._tell(
                "lost", logging.WARNING, "lost the block timing by frame %d; were samples lost?", frame
            )
        if timer.is_locked:
            self._last_locked = frame
            if timer.locks > self._locks or not was_locked:
                text = "block timing locked by frame %d: windows start %.1f samples past a whole number of blocks"
                self._tell(("locked", min(timer.locks, 2)), logging.INFO, text, frame, timing.offset)
        elif frame - self._last_locked > _LONG_SEARCH_FRAMES:
            text = "no block timing for %d frames, which are incomplete; if devices send, try `gf-receiver inspect`"
            self._tell("waiting", logging.WARNING, text, frame - self._last_locked)
        self._locks, self._losses = timer.locks, timer.losses

    def _tell(self, kind: object, level: int, text: str, *args: object) -> None:
        warn_rarely(("timing", kind, self._cell_id), f"cell %r: {text}", self._cell_id, *args, level=level)
