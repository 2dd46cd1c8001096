"""A recording, and the truth beside it, as blocks for an emitter."""

import json
import logging
import math
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from receiver import Cell, InputError, limits
from receiver.frontend.options import AUTO
from receiver.recordings import ReadOptions, Recording
from receiver.recordings.sigmf_files import META, open_files, read_json, sigmf_path
from receiver.recordings.sigmf_track import EXTENSION
from receiver.recordings.windows import retimed
from receiver.stream.wire import encode_complex
from receiver.tables.files import file_size, reading
from sim_devices.emitter import Block, cut_at_blocks
from sim_devices.sources import block_samples

log = logging.getLogger(__name__)

_Detections = list[dict[str, Any]]
_TRUTH_KEYS: dict[str, Any] = {
    "device": np.int32,
    "delay": np.int32,
    "fine_delay": np.float64,
    "freq_offset": np.float64,
    "delay_s": np.float64,
    "freq_offset_hz": np.float64,
    "snr_db": np.float64,
}


def recorded_blocks(
    recording: Recording, cell: Cell, truth_file: Path | None, options: ReadOptions, with_data: bool
) -> Iterator[Block]:
    """Symbols keep their place on the clock, so a gap in the recording is a gap in the stream."""
    if options.first_block == AUTO:
        recording = retimed(recording, cell)
    truth = _TruthFile(truth_file, cell, options)
    cut = (piece for chunk in recording.chunks() for piece in cut_at_blocks(chunk, cell, with_data))
    for frame, pieces in groupby(cut, lambda piece: piece.start // block_samples(cell)):
        yield Block(frame, pieces, partial(truth.of_frame, frame))


def file_named_by(recording: Path, key: str) -> Path | None:
    """The `cell` or `truth` file that `gf-sim record` named in a recording's metadata and put beside it."""
    path = sigmf_path(recording)
    if path is None or path.suffix.lower() != META or not path.is_file():
        return None
    with reading(recording), ExitStack() as stack:
        name, locate = open_files(path, stack)
        metadata = read_json(locate(name))
    try:
        return path.with_name(metadata["global"][f"{EXTENSION}:{key}"])
    except (LookupError, TypeError, ValueError):
        return None


class _TruthFile:
    """Reads JSON lines as frames are asked for, in ascending order. A fault never stops the samples."""

    def __init__(self, path: Path | None, cell: Cell, options: ReadOptions) -> None:
        self._options, self._block_samples = options, block_samples(cell)
        self._records = self._read(path) if path else iter(())
        self._frame: float = -math.inf
        self._detections: _Detections = []

    def of_frame(self, frame: int) -> _Detections | None:
        while self._frame < frame:
            self._frame, self._detections = next(self._records, (math.inf, []))
        return self._detections if self._frame == frame else None

    def _read(self, path: Path) -> Iterator[tuple[int, _Detections]]:
        try:
            with reading(path):
                file_size(path)
                with path.open("rb") as file:
                    encoding = json.detect_encoding(file.read(4))
                with path.open(encoding=encoding, errors="replace") as file:
                    for number, line in enumerate(iter(partial(file.readline, limits.MAX_TEXT_BYTES), ""), 1):
                        if line.strip():
                            yield self._parse(line, number)
        except InputError as error:
            log.warning("%s; replaying the rest without the truth", error)

    def _parse(self, line: str, number: int) -> tuple[int, _Detections]:
        try:
            record = json.loads(line)
            detections = [
                {key: kind(sent[key]).item() for key, kind in _TRUTH_KEYS.items() if key in sent}
                | ({} if "delay_s" in sent else {"channel": self._channel(sent["channel"])})
                for sent in record["detections"]
            ]
            frame, start_sample = int(record["frame"]), int(record.get("start_sample", 0))
        except (ValueError, LookupError, TypeError, ArithmeticError, RecursionError):
            raise InputError(f"line {number} is not the truth of a frame") from None
        first_block = self._options.first_block
        if not isinstance(first_block, int):  # frame 0 is then the first block that fits in the file
            first_block = start_sample % self._block_samples
        skipped, misaligned = divmod(first_block - start_sample, self._block_samples)
        if misaligned:
            raise InputError(
                f"its blocks start at sample {start_sample}, and --first-block is not the start of one"
            )
        return frame - skipped, detections

    def _channel(self, pairs: Any) -> bytes:
        return encode_complex(np.array(pairs, float) @ [1, 1j] * self._options.scale)
