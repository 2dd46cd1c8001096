"""`gf-receiver detect`: run a detector over a recording."""

import argparse
import logging
import math
import sys
import time
from contextlib import ExitStack, nullcontext, suppress
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

import numpy as np

from receiver.cell import Cell
from receiver.cli.detector_flags import add_tuning_flags, tuning
from receiver.cli.fit_report import FitReport
from receiver.cli.json_lines import json_line
from receiver.cli.progress import showing_progress
from receiver.cli.recording_flags import (
    add_recording_flags,
    add_recordings_argument,
    read_options,
    start_logging,
)
from receiver.detection import METHODS, Detector, Result
from receiver.detection.kernels.calls import announcing_compilation
from receiver.errors import InputError, NonFiniteWindowError
from receiver.frontend.options import AUTO
from receiver.recordings import open_recording
from receiver.recordings.raw import RAW
from receiver.recordings.recording import names_of, sample_unit
from receiver.recordings.results import saving_results
from receiver.recordings.windows import read_windows, windows
from receiver.stream.assembly import Window
from receiver.stream.wire import Status, detection_record

log = logging.getLogger(__name__)

# A raw file in which hardly a frame has a device is tried as one antenna, on this many frames.
_NEARLY_EMPTY, _TRIAL_FRAMES, _TRIAL_OCCUPIED = 0.1, 20, 3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recordings_argument(parser)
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
    start_logging()
    if args.budget_ms is not None and not 0 < args.budget_ms < math.inf:
        raise InputError(f"--budget-ms must be above zero, not {args.budget_ms}")
    if args.output and args.output.resolve() in map(Path.resolve, args.recordings):
        raise InputError(f"--output {args.output} would overwrite the recording")
    cell, options = Cell.load(args.cell), read_options(args)
    report = FitReport(cell)
    with ExitStack() as stack:
        recording = stack.enter_context(open_recording(args.recordings, cell, options))
        stack.enter_context(
            announcing_compilation(lambda: _say("compiling the detector; later starts are quick"))
        )
        detector = Detector(cell, args.method, **tuning(args))
        save = stack.enter_context(saving_results(args.output, cell)) if args.output else None
        redraw = args.quiet or not sys.stdout.isatty()  # the JSON lines would tear a bar
        advance = stack.enter_context(
            showing_progress(recording.symbol_count, sample_unit(cell), redraw=redraw)
        )
        frames = read_windows(recording, cell, options.first_block == AUTO, advance)
        if (first := next(frames, None)) is None:
            length = f"{cell.window_length * cell.samples_per_symbol} {sample_unit(cell)}"
            raise InputError(f"{names_of(args.recordings)}: holds no whole window of {length}")
        _say(f"{args.cell}: {_summary(cell)}")
        _say(f"{names_of(args.recordings)}: {recording.description}")
        detector.warm_up()
        for window in chain([first], frames):
            began = time.perf_counter()
            outcome = _search(detector, window, args.budget_ms)
            record = detection_record(
                cell.id,
                window.stream,
                window.frame,
                outcome,
                missing_before=window.missing_before,
                latency_s=time.perf_counter() - began,
                encode_channels=list,
            )
            if isinstance(outcome, Result):
                report.add(window.frame, outcome)
            if save:
                save(record)
            if not args.quiet:
                with suppress(BrokenPipeError) if save else nullcontext():  # the file still wants every frame
                    print(json_line(record))
        report.warn()
        if recording.description.startswith(RAW) and report.occupied < _NEARLY_EMPTY * report.searched:
            _try_as_one_antenna(args, cell)
    return 0


def _say(text: str) -> None:
    print(f"gf-receiver: {text}", file=sys.stderr)


def _summary(cell: Cell) -> str:
    sizes = f"N = {cell.device_count} preambles of L = {cell.preamble_length} symbols"
    if cell.prach is not None:
        sizes = f"{cell.prach.standard.upper()} random access format {cell.prach.format}, {sizes}"
    blocks = f"blocks of {cell.block_length * cell.samples_per_symbol} {sample_unit(cell)}"
    return f"{sizes}, M = {cell.antennas}, {blocks}"


@np.errstate(all="ignore")  # extreme samples show in the result, which says more than numpy would
def _search(detector: Detector, window: Window, budget_ms: float | None) -> Result | Status:
    if window.samples is None:
        return "incomplete"
    try:
        return detector.detect(window.samples, None if budget_ms is None else budget_ms / 1e3)
    except NonFiniteWindowError:
        return "invalid"


def _try_as_one_antenna(args: argparse.Namespace, cell: Cell) -> None:
    """Nothing in a raw file says how many antennas take turns in it, but a wrong number finds no device."""
    if cell.antennas == 1 or args.method == "paper":  # too slow to run unasked
        return
    single = replace(cell, antennas=1)
    detector, occupied = Detector(single, args.method), 0
    logging.disable(logging.WARNING)  # about a reading that the user did not ask for
    try:
        with (
            suppress(InputError),
            open_recording(args.recordings[0], single, read_options(args)) as recording,
        ):
            for window in islice(windows(recording.chunks(), single), _TRIAL_FRAMES):
                outcome = _search(detector, window, args.budget_ms)
                occupied += isinstance(outcome, Result) and len(outcome.devices) > 0
    finally:
        logging.disable(logging.NOTSET)
    if occupied >= _TRIAL_OCCUPIED:
        log.warning(
            "%s holds devices when it is read as one antenna, but hardly any as the cell's %d: give each antenna's "
            "file, in order, or set antennas = 1",
            args.recordings[0],
            cell.antennas,
        )
