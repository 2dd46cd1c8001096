"""Cut a recording into windows, as the daemon cuts a stream."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from receiver.cell import Cell
from receiver.errors import InputError
from receiver.frontend.lags import Aligner
from receiver.frontend.matched_filter import margin
from receiver.frontend.timetable import Surveyor, Timetable
from receiver.frontend.timing import check_timeable
from receiver.recordings.recording import Chunk, Recording
from receiver.stream.assembly import Window
from receiver.stream.auto_timing import MAX_JUMP, TimingAssembler
from receiver.stream.raw_assembly import fixed_assembler

log = logging.getLogger(__name__)

_MAX_JUMPS_TOLD = 10

Advance = Callable[[int], object]


def read_windows(
    recording: Recording, cell: Cell, is_auto: bool = False, advance: Advance = lambda _: None
) -> Iterator[Window]:
    """The recording's frames. `advance` is told of each sample once, though `is_auto` reads them twice."""
    if not is_auto:
        return windows(_counted(recording.chunks(), advance), cell)
    timetable = _timetable(_counted(recording.chunks(), lambda count: advance(count // 2)), cell)
    return timed_windows(
        _counted(recording.chunks(), lambda count: advance(count - count // 2)), cell, timetable
    )


def windows(chunks: Iterable[Chunk], cell: Cell) -> Iterator[Window]:
    """Every frame that the chunks touch, in order, but for a last one that the end cuts off."""
    assembler, end = fixed_assembler(cell)(cell), 0
    for start, samples in chunks:
        yield from assembler.add(start, samples)
        end = start + len(samples)
    block = cell.block_length * cell.samples_per_symbol
    yield from _not_cut_off(assembler.flush(), cell, lambda frame: frame * block, end)


def timed_windows(chunks: Iterable[Chunk], cell: Cell, timetable: Timetable) -> Iterator[Window]:
    assembler, end = TimingAssembler(cell, lambda: timetable, reorder_s=0), 0
    for start, samples in chunks:
        yield from assembler.add(start, samples) + assembler.expire(0)
        end = start + len(samples)
    yield from _not_cut_off(assembler.flush(), cell, timetable.position, end)


def survey(chunks: Iterable[Chunk], cell: Cell) -> Surveyor:
    """Find the block timing of all that the chunks hold."""
    check_timeable(cell)
    surveyor = Surveyor(cell)
    assembler = TimingAssembler(cell, lambda: surveyor, reorder_s=0)
    for start, samples in chunks:
        if start > MAX_JUMP:
            raise InputError(f"--first-block auto cannot time samples as late as index {start}")
        assembler.add(start, samples)
        assembler.expire(0)
    assembler.flush()
    surveyor.finish()
    return surveyor


def retimed(recording: Recording, cell: Cell) -> Recording:
    """The same blocks, each moved to where a receiver that is not told of any timing expects it."""
    timetable = _timetable(recording.chunks(), cell)
    block = cell.block_length * cell.samples_per_symbol
    lead = min(margin(cell), block - cell.window_length * cell.samples_per_symbol)

    def chunks() -> Iterator[Chunk]:
        frame = 0
        for start, samples in recording.chunks():
            if start == 0:  # a centred window may begin before the file does
                start, samples = -block, np.pad(samples, ((block, 0), (0, 0)))
            frame = max(frame, timetable.frame_at(start + lead - block))
            while (skip := round(timetable.position(frame)) - lead - start) < len(samples):
                first = max(-skip, lead - frame * block, 0)  # of the block, which begins with its lead
                if timetable.knows(frame) and len(piece := samples[skip + first : max(skip + block, 0)]):
                    yield Chunk(frame * block - lead + first, piece)
                if skip + block > len(samples):
                    break
                frame += 1

    return replace(recording, chunks=chunks)


def aligned(chunks: Iterable[Chunk], lags: Sequence[int]) -> Iterator[Chunk]:
    """With antenna m moved `lags[m]` samples earlier."""
    aligner = Aligner(lags)
    for chunk in chunks:
        start, samples = aligner.align(*chunk)
        if len(samples := samples[max(-start, 0) :]):
            yield Chunk(max(start, 0), samples)


def _counted(chunks: Iterable[Chunk], advance: Advance) -> Iterator[Chunk]:
    for chunk in chunks:
        yield chunk
        advance(len(chunk.samples))


def _timetable(chunks: Iterable[Chunk], cell: Cell) -> Timetable:
    surveyor = survey(chunks, cell)
    if not surveyor.locks:
        raise InputError(
            "--first-block auto found no block timing: none of the cell's preambles shows in the recording; "
            "`gf-receiver inspect` looks for the cause"
        )
    timetable = surveyor.timetable
    message = "block timing: frame 0 starts at sample %.1f, and the clock error is %+.0f ppm"
    log.info(message, timetable.position(0), surveyor.clock_error_ppm)
    for frame, samples in surveyor.jumps[:_MAX_JUMPS_TOLD]:
        log.warning("the block timing jumps by %+.0f samples at frame %d; were samples lost?", samples, frame)
    if (untold := len(surveyor.jumps) - _MAX_JUMPS_TOLD) > 0:
        log.warning("the block timing jumps %d more times", untold)
    if not surveyor.is_locked:
        log.warning("the block timing is lost after frame %d, and not found again", surveyor.last_sighted)
    return timetable


def _not_cut_off(
    last: Iterable[Window], cell: Cell, position: Callable[[int], float], end: int
) -> Iterator[Window]:
    for window in last:
        last_symbol = position(window.frame) + (cell.window_length - 1) * cell.samples_per_symbol
        if window.samples is not None or last_symbol < end - 0.5:
            yield window
        else:
            log.warning("the recording is cut off inside frame %d, which is left out", window.frame)
