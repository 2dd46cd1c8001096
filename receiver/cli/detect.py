"""`gf-receiver detect`: run a detector over a recording."""

import argparse
import logging
import math
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, nullcontext, suppress
from pathlib import Path
from typing import Any

from receiver.cell import Cell
from receiver.cli.detector_flags import add_tuning_flags, tuning
from receiver.cli.json_lines import json_line
from receiver.cli.progress import showing_progress
from receiver.cli.recording_flags import add_recording_flags, read_options
from receiver.detection import METHODS, Detector, Result
from receiver.errors import InputError, NonFiniteWindowError
from receiver.recordings import Chunk, Recording, open_recording
from receiver.recordings.results import saving_results
from receiver.recordings.windows import windows
from receiver.stream.assembly import Window
from receiver.stream.wire import Status, detection_record

log = logging.getLogger(__name__)

_MISFIT = 3.0  # a residual this many times above or below the noise


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recording", type=Path, help="SigMF, .npy, .npz, .mat, or raw complex64")
    parser.add_argument("--cell", type=Path, required=True, metavar="FILE", help="the cell file")
    parser.add_argument("--method", choices=METHODS, default="bcd", help="the detector (default: bcd)")
    parser.add_argument(
        "--budget-ms", type=float, metavar="MS", help="time for each frame (default: no limit)"
    )
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", help="also save as .npz, .mat or .csv")
    parser.add_argument("-q", "--quiet", action="store_true", help="leave out the JSON lines")
    add_recording_flags(parser)
    add_tuning_flags(parser)


def run(args: argparse.Namespace) -> int:
    logging.basicConfig(format="gf-receiver: warning: %(message)s")
    if args.budget_ms is not None and not 0 < args.budget_ms < math.inf:
        raise InputError(f"--budget-ms must be above zero, not {args.budget_ms}")
    if args.output and args.output.resolve() == args.recording.resolve():
        raise InputError(f"--output {args.output} would overwrite the recording")
    cell = Cell.load(args.cell)
    detector = Detector(cell, args.method, **tuning(args))
    fits: Counter[str] = Counter()
    with ExitStack() as stack:
        recording = stack.enter_context(open_recording(args.recording, cell, read_options(args)))
        save = stack.enter_context(saving_results(args.output, cell)) if args.output else None
        detector.warm_up()
        redraw = args.quiet or not sys.stdout.isatty()  # the JSON lines would tear a bar
        advance = stack.enter_context(showing_progress(recording.symbol_count, "symbols", redraw=redraw))
        for window in windows(_counted(recording, advance), cell):
            record = _detect(detector, cell, window, args.budget_ms)
            fits[_fit(record)] += 1
            if save:
                save(record)
            if not args.quiet:
                with suppress(BrokenPipeError) if save else nullcontext():  # the file still wants every frame
                    print(json_line(record))
    if not fits:
        raise InputError(f"{args.recording}: holds no whole window of {cell.window_length} symbols")
    _warn_of_misfit(fits)
    return 0


def _counted(recording: Recording, advance: Callable[[int], object]) -> Iterator[Chunk]:
    for chunk in recording.chunks():
        yield chunk
        advance(len(chunk.samples))


def _detect(detector: Detector, cell: Cell, window: Window, budget_ms: float | None) -> dict[str, Any]:
    began = time.perf_counter()
    outcome: Result | Status = "incomplete"
    if window.samples is not None:
        try:
            outcome = detector.detect(window.samples, None if budget_ms is None else budget_ms / 1e3)
        except NonFiniteWindowError:
            outcome = "invalid"
    return detection_record(
        cell.id,
        window.stream,
        window.frame,
        outcome,
        missing_before=window.missing_before,
        latency_s=time.perf_counter() - began,
        encode_channels=list,
    )


def _fit(record: dict[str, Any]) -> str:
    ratio = record.get("residual_ratio", 1.0)
    return "above" if ratio > _MISFIT else "below" if ratio < 1 / _MISFIT else "near"


def _warn_of_misfit(fits: Counter[str]) -> None:
    for side, advice in (
        ("above", "check the preambles, --first-block and the units (--scale), or look for an interferer"),
        ("below", "check noise_power and the units (--scale)"),
    ):
        if 2 * fits[side] > fits.total():
            text = "in %d of %d frames, what the detections leave is far %s the noise power: %s"
            log.warning(text, fits[side], fits.total(), side, advice)
