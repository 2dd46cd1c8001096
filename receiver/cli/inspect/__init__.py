"""`gf-receiver inspect`: what is in a capture, and what is wrong with it.

Each step prints what it measures, notes a finding for each fault, and hands the next step a capture in which
that fault is mended. So one run finds them all: `antennas`, then `preambles` and `timing` or `occasions`, then
`detections`.
"""

import argparse
import sys
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from receiver.cell import Cell
from receiver.cli.inspect.antennas import check_antennas
from receiver.cli.inspect.capture import Capture, read_capture
from receiver.cli.inspect.detections import check_detections
from receiver.cli.inspect.occasions import check_occasions
from receiver.cli.inspect.preambles import check_preambles
from receiver.cli.inspect.report import Report, quietly
from receiver.cli.inspect.timing import check_timing
from receiver.cli.numbers import at_least
from receiver.cli.recording_flags import (
    add_recording_flags,
    add_recordings_argument,
    read_options,
    start_logging,
)
from receiver.detection.kernels.calls import announcing_compilation
from receiver.errors import InputError
from receiver.frontend.options import AUTO
from receiver.recordings import ReadOptions, open_recording
from receiver.recordings.recording import names_of, sample_unit

_PLOT_SUFFIXES = (".png", ".pdf", ".svg")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_recordings_argument(parser)
    add = parser.add_argument
    add("--cell", type=Path, required=True, metavar="FILE", help="the cell file")
    add(
        "--plot",
        type=Path,
        metavar="FILE",
        help="draw the spectrum, the power over a block and the detections, as .png, .pdf or .svg",
    )
    add(
        "--blocks",
        type=at_least(int, 1),
        default=500,
        metavar="N",
        help="how many blocks to look at, from --first-block on (default: %(default)s)",
    )
    add_recording_flags(parser)


@np.errstate(all="ignore")  # extreme samples show in the report, which says more than numpy would
def run(args: argparse.Namespace) -> int:
    start_logging()
    if args.plot:
        _check_plot(args.plot)
    cell, options, report = Cell.load(args.cell), read_options(args), Report()
    with open_recording(args.recordings, cell, options) as recording:
        capture = read_capture(recording, cell, options, args.blocks)
    if capture.sample_count < cell.window_length * cell.samples_per_symbol - cell.samples_per_symbol + 1:
        length = f"{cell.window_length * cell.samples_per_symbol} {sample_unit(cell)}"
        raise InputError(f"{names_of(args.recordings)}: holds no whole window of {length}")
    report.line("Recording", f"{names_of(args.recordings)}: {recording.description}")
    report.line("Cell", f"{args.cell}: {_summary(cell)}")
    report.line("Looked at", _extent(capture))
    with announcing_compilation(
        lambda: print("gf-receiver: compiling the detector; later starts are quick", file=sys.stderr)
    ):
        capture = check_antennas(capture, report)
        if cell.prach is not None:
            capture, has_preambles = check_occasions(capture, report), True
        else:
            capture, has_preambles = check_preambles(capture, report)
            capture = check_timing(capture, has_preambles, _is_stack(args.recordings, cell, options), report)
        frames = check_detections(capture, has_preambles, report)
    report.print_findings()
    if args.plot:
        from receiver.cli.inspect.plot import save_plot

        save_plot(args.plot, capture, frames)
    return 0


def _check_plot(path: Path) -> None:
    if path.suffix.lower() not in _PLOT_SUFFIXES:
        raise InputError(f"--plot {path}: the name must end in {', '.join(_PLOT_SUFFIXES)}")
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise InputError("--plot needs matplotlib: pip install 'grantfree[plot]'") from None


def _summary(cell: Cell) -> str:
    sizes = f"N = {cell.device_count}, L = {cell.preamble_length}, M = {cell.antennas}"
    if prach := cell.prach:
        kind = f"{prach.standard.upper()} random access format {prach.format}"
        return f"{kind}, {sizes}, occasions of {cell.window_length} samples every {cell.block_length}"
    rate = f" of {cell.samples_per_symbol} samples" if cell.samples_per_symbol > 1 else ""
    return f"{sizes}, max_delay = {cell.max_delay}, blocks of {cell.block_length} symbols{rate}"


def _extent(capture: Capture) -> str:
    text = f"{capture.sample_count} {sample_unit(capture.cell)}, {capture.sample_count / capture.block:.4g} blocks"
    if gaps := len(capture.runs) - 1:
        text += f", with {gaps} gaps"
    return text + ("" if capture.is_whole else "; the recording goes on: see --blocks")


def _is_stack(paths: list[Path], cell: Cell, options: ReadOptions) -> bool:
    """Whether the frames are cut out already, so that no --first-block can move them."""
    if options.first_block:
        return False
    with suppress(InputError), quietly(), open_recording(paths, cell, replace(options, first_block=AUTO)):
        return False
    return True
