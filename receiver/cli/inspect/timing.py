"""Where the blocks are, and whether the timing that was given and the cell's window hold the devices."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from receiver.cli.inspect.capture import Capture
from receiver.cli.inspect.report import Report
from receiver.errors import InputError
from receiver.frontend.buffer import SampleBuffer
from receiver.frontend.options import AUTO
from receiver.frontend.search import ALL_ROUNDS, Searcher
from receiver.frontend.sighting import Sighter
from receiver.frontend.timetable import Surveyor
from receiver.frontend.timing import CLEAR_EVIDENCE
from receiver.recordings.windows import survey

_TOLERANCE = 0.75  # symbols by which echoes and noise move a device that is inside the window
_DELAY_FRAMES = 40  # in which delays are measured
_CHECKED_FRAMES = 5  # at which a given timing must hold; a drift is smooth
_OUTLOOK = 4  # symbols, and max_delay again, on each side of the window
_STRAY_SHARE = 0.05  # of sightings that may lie outside it
_PERIOD_BLOCKS, _PERIOD_SYMBOLS = 12, (6_000, 60_000)  # searched for another block length, and the bounds
_ONE_BLOCK_QUANTILE = 0.25  # of the gaps between preambles; longer ones may span empty blocks
_FRAMES_A_JUMP = 25  # jumps that come more often are no lost samples
_JUMPS_NAMED = 3


def check_timing(capture: Capture, has_preambles: bool, is_stack: bool, report: Report) -> Capture:
    """Returns the capture with the timing that fits it."""
    try:
        surveyor = survey(capture.runs, capture.cell)
    except InputError as error:
        report.line("Block timing", f"not sought: {error}")
        return capture
    if has_preambles and not is_stack:
        capture, surveyor = _check_block_length(capture, surveyor, report)
    if not surveyor.locks:
        report.line("Block timing", "not found")
        return capture
    if (
        needed := _check_delays(replace(capture, timetable=surveyor.timetable), surveyor, report)
    ) is not None:
        with suppress(InputError):
            wider = capture.with_cell(max_delay=needed)
            if not is_stack and (again := survey(wider.runs, wider.cell)).locks:
                capture, surveyor, needed = wider, again, None
    found = replace(capture, timetable=surveyor.timetable)
    start = capture.origin + found.position(0)
    text = f"windows centred on the devices start at sample {round(start, 1) + 0:.1f}"
    report.line("Block timing", f"{text}; clock error about {round(surveyor.clock_error_ppm):+d} ppm")
    _note_jumps(found, surveyor, report)
    if capture.options.first_block == AUTO or surveyor.jumps:
        return capture if is_stack else found
    if needed is not None or _given_timing_holds(found, surveyor):  # no timing suits delays that are too wide
        return capture
    _note_wrong_start(found, surveyor, is_stack, report)
    return capture if is_stack else found


def _check_block_length(capture: Capture, surveyor: Surveyor, report: Report) -> tuple[Capture, Surveyor]:
    most_jumps = max(capture.sample_count / capture.block / _FRAMES_A_JUMP, 1)
    is_steady = surveyor.locks and len(surveyor.jumps) <= most_jumps and surveyor.sighted_share > 0.5
    if is_steady or (period := _period(capture)) is None:
        return capture, surveyor
    report.finding(
        f"The preambles come every {period:.1f} symbols, not every {capture.cell.block_length} as the cell says.",
        f"block_length = {round(period)}, or correct the radios' sample rates",
    )
    with suppress(InputError):
        mended = capture.with_cell(block_length=round(period))
        return mended, survey(mended.runs, mended.cell)
    return capture, surveyor


def _misplacement(found: Capture, frame: int) -> float:
    """Symbols from where the given timing has a window to where it was found."""
    samples = (found.position(frame) + found.block / 2) % found.block - found.block / 2
    return samples / found.cell.samples_per_symbol


def _room(found: Capture, surveyor: Surveyor) -> float:
    return max(found.cell.max_delay - surveyor.spread, 0) / 2 + _TOLERANCE


def _drift(found: Capture, surveyor: Surveyor) -> float:
    """Samples, from the first frame with devices to the last."""
    first, last = surveyor.first_sighted, surveyor.last_sighted
    return found.position(last) - found.position(first) - (last - first) * found.block


def _drifts_out(found: Capture, surveyor: Surveyor) -> bool:
    """Where the recording goes on, any clear drift will."""
    room = _room(found, surveyor) if found.is_whole else _TOLERANCE
    return abs(_drift(found, surveyor)) / found.cell.samples_per_symbol > room


def _given_timing_holds(found: Capture, surveyor: Surveyor) -> bool:
    if _drifts_out(found, surveyor) and not found.is_whole:
        return False
    frames = (
        np.linspace(surveyor.first_sighted, surveyor.last_sighted, _CHECKED_FRAMES)
        .round()
        .astype(int)
        .tolist()
    )
    return all(abs(_misplacement(found, frame)) <= _room(found, surveyor) for frame in frames)


def _note_wrong_start(found: Capture, surveyor: Surveyor, is_stack: bool, report: Report) -> None:
    first, last = surveyor.first_sighted, surveyor.last_sighted
    drift = _drift(found, surveyor)
    start = found.origin + round(found.position(first) - first * found.block + drift / 2)
    start += found.block * (start < -found.cell.samples_per_symbol)
    if is_stack:
        off = _misplacement(found, first)
        report.finding(
            f"The frames were cut {off:+.1f} symbols from the devices.", "cut them again, or raise max_delay"
        )
    elif _drifts_out(found, surveyor):
        fault = f"The blocks drift by {drift:+.0f} samples in {last - first} frames, so no fixed start fits them all."
        report.finding(fault, "--first-block auto")
    else:
        fault = f"The blocks do not start at sample {found.origin}."
        report.finding(fault, f"--first-block auto, or --first-block {max(start, 0)}")


def _note_jumps(found: Capture, surveyor: Surveyor, report: Report) -> None:
    if jumps := surveyor.jumps:
        named = ", ".join(
            f"by {samples:+.0f} samples at frame {frame}" for frame, samples in jumps[:_JUMPS_NAMED]
        )
        more = f", and {len(jumps) - _JUMPS_NAMED} more times" if len(jumps) > _JUMPS_NAMED else ""
        follows = "follows that" if found.options.first_block == AUTO else ""
        report.finding(
            f"The block timing jumps {named}{more}, as it does when a radio overflows and loses samples.",
            f"--first-block auto {follows}".rstrip()
            + "; to lose no frames, record at a lower rate or to a faster disk",
        )


def _searcher(capture: Capture) -> tuple[Searcher, SampleBuffer]:
    """For the longest run."""
    start, samples = max(capture.runs, key=lambda run: len(run.samples))
    buffer = SampleBuffer(len(samples), capture.cell.antennas)
    buffer.append(max(start, 0), samples[max(-start, 0) :])
    return Searcher(capture.cell, Sighter(capture.cell)), buffer


def _check_delays(found: Capture, surveyor: Surveyor, report: Report) -> int | None:
    """The `max_delay` that the devices need, if the cell's is too small."""
    cell, (searcher, buffer) = found.cell, _searcher(found)
    outlook = min(cell.max_delay + _OUTLOOK, (cell.block_length - cell.max_delay) / 2 - 1)
    delays = []
    for frame in range(surveyor.first_sighted, surveyor.last_sighted + 1)[:_DELAY_FRAMES]:
        start = found.position(frame) / cell.samples_per_symbol
        seen = searcher.look(buffer, start - outlook, start + cell.max_delay + max(outlook, 0), ALL_ROUNDS)
        delays += [sighting.position - start for sighting in seen if sighting.evidence >= CLEAR_EVIDENCE]
    if not delays:
        return None
    earliest, latest = np.quantile(delays, [_STRAY_SHARE / 2, 1 - _STRAY_SHARE / 2])
    report.line("Delays", f"spread over {latest - earliest:.1f} symbols; the cell allows {cell.max_delay}")
    if latest - earliest <= cell.max_delay + 2 * _TOLERANCE:
        return None
    needed = math.ceil(max(delays) - min(delays)) + 1
    report.finding(
        "The devices' delays are spread wider than a window, so some are always outside it.",
        f"max_delay = {needed}",
    )
    return needed


def _period(capture: Capture) -> float | None:
    """Symbols from one block's preambles to the next's, if that is not the cell's or a multiple of it."""
    cell, (searcher, buffer) = capture.cell, _searcher(capture)
    first = max(capture.runs, key=lambda run: len(run.samples)).start // cell.samples_per_symbol
    count = int(np.clip(_PERIOD_BLOCKS * cell.block_length, *_PERIOD_SYMBOLS))
    starts = range(first, min(first + count, searcher.last_position(buffer.end)), cell.preamble_length)
    seen = [one for start in starts for one in searcher.look(buffer, start, start + cell.preamble_length)]
    places = np.sort([one.position for one in seen if one.evidence >= CLEAR_EVIDENCE / 2])
    groups = np.split(
        places, np.flatnonzero(np.diff(places) > max(cell.max_delay + 2, cell.preamble_length / 2)) + 1
    )
    if len(groups) < 3:
        return None
    middles = np.array([(group[0] + group[-1]) / 2 for group in groups])
    gaps = np.diff(middles)
    if np.abs((gaps / cell.block_length).round() * cell.block_length - gaps).mean() > cell.max_delay + 1:
        blocks = (gaps / np.quantile(gaps, _ONE_BLOCK_QUANTILE)).round()
    else:
        blocks = (gaps / cell.block_length).round()
    numbers = np.concatenate([[0], blocks.cumsum()])
    period, intercept = np.polyfit(numbers, middles, 1)
    is_regular = np.abs(middles - period * numbers - intercept).mean() <= cell.max_delay / 2 + 1
    return float(period) if is_regular and round(period) != cell.block_length else None
