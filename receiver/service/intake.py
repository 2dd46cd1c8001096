"""One cell's chunks on their way into its lane."""

import logging
import threading
import time

from receiver.array_types import ComplexArray
from receiver.cell import Cell
from receiver.detection import Detector
from receiver.errors import InputError
from receiver.frontend.lags import Aligner, check_lags
from receiver.frontend.options import AUTO, StreamOptions
from receiver.frontend.sighting import Sighter
from receiver.frontend.state import Timing
from receiver.frontend.timing import BlockTimer, check_timeable
from receiver.service.lane import Lane
from receiver.service.log import warn_rarely
from receiver.service.tally import Tally
from receiver.service.timing_report import TimingReport
from receiver.stream.assembly import Assembler, Window
from receiver.stream.auto_timing import TimingAssembler
from receiver.stream.raw_assembly import fixed_assembler
from receiver.stream.wire import Chunk, RejectedMessageError

MAX_MESSAGE_WINDOWS = 2**14
_REMEMBERED_STREAMS = 4  # so that a straggler from before a restart does not disturb the new stream
_QUICKLY_READ_VALUES = 2**13  # in a block; copying them takes about as long as handling a message at all

_AnyAssembler = Assembler | TimingAssembler[BlockTimer]


class Intake:
    """Keeps an assembler for each recent stream of a cell. Any thread may use it."""

    def __init__(
        self,
        detector: Detector,
        lane: Lane,
        tally: Tally,
        reorder_s: float,
        silence_s: float,
        options: StreamOptions | None = None,
    ) -> None:
        self.lane, self.state = lane, tally.front_end
        self._tally, self._options = tally, options or StreamOptions()
        self._reorder_s, self._silence_s = reorder_s, silence_s
        self._is_plain = not (self._options.conjugate or self._options.antenna_lags)
        self._assemblers: dict[int, _AnyAssembler] = {}
        self._aligners: dict[int, Aligner] = {}
        self._lock = threading.Lock()
        self._report = TimingReport(detector.cell.id, self.state)
        self._install(detector, self._sighter_for(detector.cell))
        first_block = self._options.first_block
        self.state.timing = Timing("searching", None) if first_block == AUTO else Timing("given", first_block)

    def accept(self, chunk: Chunk, now: float) -> None:
        _, stream, start, samples = chunk
        count, antennas = samples.shape
        with self._lock:
            if antennas != self.cell.antennas or count > self._most_samples or start + count > 2**64:
                raise self._refusal(count, antennas)
            assembler = self._assemblers.get(stream) or self._begin_stream(chunk)
            if not self._is_plain:
                start, samples = self._mended(stream, start, samples)
            self.state.recent_chunks.append(samples)
            windows = assembler.add(start, samples, now)
            if not windows and assembler.is_late(start, len(samples)):
                raise RejectedMessageError(
                    "late", f"symbol {chunk.start} of {self.cell.id!r} is repeated or too late"
                )
            if not self._reorder_s:
                windows += assembler.expire(now)
            if not windows:
                return
            if type(assembler) is TimingAssembler:
                self._report.update(assembler, windows[-1].frame)
                now = time.monotonic()  # a search for the timing must not use up the frames' budget
            self.lane.submit(windows, self._detector, now)

    def expire(self) -> None:
        with self._lock:
            now = time.monotonic()
            for assembler in self._assemblers.values():
                self._submit(assembler.expire(now), now)

    def flush(self) -> None:
        with self._lock:
            self._flush()

    def replace_detector(self, detector: Detector) -> None:
        """Windows under way and the block timing survive, unless the new cell cuts the stream differently."""
        sighter = self._sighter_for(detector.cell)
        with self._lock:
            if _framing(detector.cell) != _framing(self.cell):
                self._flush()
                self._assemblers.clear()
                self._aligners.clear()
            for assembler in self._assemblers.values():
                if sighter and isinstance(assembler, TimingAssembler):
                    assembler.timer.replace_sighter(sighter)
            self._install(detector, sighter)

    def _sighter_for(self, cell: Cell) -> Sighter | None:
        """Raises `InputError` if the options do not suit the cell."""
        check_lags(self._options.antenna_lags, cell)
        if self._options.first_block == AUTO:
            check_timeable(cell)
            return Sighter(cell)
        if self._options.first_block < 0:
            raise InputError(f"--first-block must be 0 or more, not {self._options.first_block}")
        return None

    def _install(self, detector: Detector, sighter: Sighter | None) -> None:
        self._detector, self.cell, self._sighter = detector, detector.cell, sighter
        block_samples = self.cell.block_length * self.cell.samples_per_symbol
        self._most_samples = MAX_MESSAGE_WINDOWS * block_samples
        needs_front_end = sighter is not None or self.cell.samples_per_symbol > 1
        is_small = block_samples * self.cell.antennas <= _QUICKLY_READ_VALUES
        self.lane.is_quick_to_read = is_small and not needs_front_end

    def _refusal(self, count: int, antennas: int) -> RejectedMessageError:
        cell = self.cell
        if antennas != cell.antennas:
            return RejectedMessageError(
                "antennas", f"antennas is {antennas}, but {cell.id!r} has {cell.antennas}"
            )
        if count > self._most_samples:
            return RejectedMessageError("too_large", f"it spans more than {MAX_MESSAGE_WINDOWS} frames")
        # Its frame numbers might not fit in msgpack.
        return RejectedMessageError("field", "its symbols run past index 2^64")

    def _mended(self, stream: int, start: int, samples: ComplexArray) -> tuple[int, ComplexArray]:
        if self._options.conjugate:
            samples = samples.conj()
        return self._aligners[stream].align(start, samples) if self._aligners else (start, samples)

    def _begin_stream(self, chunk: Chunk) -> _AnyAssembler:
        self._flush()
        if len(self._assemblers) >= _REMEMBERED_STREAMS:
            oldest = next(iter(self._assemblers))
            del self._assemblers[oldest]
            self._aligners.pop(oldest, None)
        assembler = self._assemblers[chunk.stream] = self._new_assembler(chunk.stream)
        if self._options.antenna_lags:
            self._aligners[chunk.stream] = Aligner(self._options.antenna_lags)
        self._tally.streams += 1
        unit = "symbol" if self.cell.samples_per_symbol == 1 and self.cell.prach is None else "sample"
        news = "cell %r: stream %d begins at %s %d", self.cell.id, chunk.stream, unit, chunk.start
        warn_rarely(("stream", self.cell.id), *news, level=logging.INFO)
        return assembler

    def _new_assembler(self, stream: int) -> _AnyAssembler:
        cell, first_block = self.cell, self._options.first_block
        if first_block == AUTO:
            return TimingAssembler(cell, self._new_timer, stream, self._reorder_s, self._silence_s)
        return fixed_assembler(cell)(cell, stream, self._reorder_s, self._silence_s, first_block)

    def _new_timer(self) -> BlockTimer:
        return BlockTimer(self.cell, self._sighter, is_live=True)

    def _flush(self) -> None:
        for assembler in self._assemblers.values():
            self._submit(assembler.flush(), time.monotonic())

    def _submit(self, windows: list[Window], now: float) -> None:
        if windows:
            self.lane.submit(windows, self._detector, now)


def _framing(cell: Cell) -> tuple[object, ...]:
    pulse = cell.rolloff if cell.samples_per_symbol > 1 else None
    return (
        cell.window_length,
        cell.max_delay,
        cell.block_length,
        cell.antennas,
        cell.samples_per_symbol,
        pulse,
    )
