"""For a PRACH cell, in which only the detector can tell a preamble: other readings are tried with it."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import fft

from receiver.cell import Prach
from receiver.cli.inspect.capture import Capture
from receiver.cli.inspect.detections import Frames, detect_frames
from receiver.cli.inspect.preambles import note_conjugation
from receiver.cli.inspect.report import Report
from receiver.errors import InputError
from receiver.recordings import Chunk

_BETTER_DB = 3.0  # of the strongest detection, before another reading is preferred
_BETTER_START_DB = 1.0  # the same, for another start
_WIDE_SUBCARRIERS = 2  # of frequency offset are searched, whatever the cell allows
_BURST_RATIO = 4.0  # of the band's power in a burst to that around it
_QUIET_QUANTILE = 0.05  # stands for the power around a burst, which may fill most of a short capture
_BURST_SAMPLES = 2**21  # over all antennas, are transformed at once
_OFFSET_MARGIN = 1.2  # for the error of a measured offset


def check_occasions(capture: Capture, report: Report) -> Capture:
    """Returns the reading under which the preambles show best."""
    prach = capture.cell.prach
    assert prach is not None
    if capture.options.first_block == "auto":
        raise InputError(
            "--first-block auto cannot time a [prach] cell: leave it out to see where bursts begin"
        )
    readings = [capture, capture.conjugated()]
    trials = [_timed(_widened(reading, prach), prach) for reading in readings]
    plain, conjugate = (detect_frames(trial) for trial, _ in trials)
    is_conjugate = _strongest_db(conjugate) > _strongest_db(plain) + _BETTER_DB
    note_conjugation(capture, is_conjugate, report)
    (best, start), frames = trials[is_conjugate], conjugate if is_conjugate else plain
    if start and _strongest_db(frames) > -np.inf:
        report.line(
            "Block timing", f"bursts begin near sample {capture.origin + start}, not with an occasion"
        )
        report.finding(
            "The bursts lie outside the occasions. A start that is a little wrong turns one preamble into another, "
            "so take the exact one from the downlink.",
            f"--first-block {capture.origin + start}, or near it",
        )
    else:
        report.line("Block timing", "as given: the signal cannot tell a late start from another preamble")
    if not len(offsets := _offsets_hz(frames)):
        return capture
    allowed = prach.max_freq_offset_hz
    report.line(
        "Frequency offsets", f"{offsets.min():+.0f} to {offsets.max():+.0f} Hz; the cell allows {allowed:g}"
    )
    if (needed := float(np.abs(offsets).max())) <= allowed * _OFFSET_MARGIN:
        return replace(best, cell=capture.cell)
    report.finding(
        f"Devices are up to {needed:.0f} Hz off frequency, more than the cell allows.",
        f"max_freq_offset_hz = {float(f'{_OFFSET_MARGIN * needed:.2g}'):g}",
    )
    return best


def _widened(capture: Capture, prach: Prach) -> Capture:
    wide = max(prach.max_freq_offset_hz, _WIDE_SUBCARRIERS * prach.subcarrier_spacing_hz)
    with suppress(InputError):
        return capture.with_cell(prach=prach.keys_to_save() | {"max_freq_offset_hz": wide})
    return capture


def _strongest_db(frames: Frames) -> float:
    return max(
        (float(result.snr_db.max()) for result in frames.values() if len(result.devices)), default=-np.inf
    )


def _offsets_hz(frames: Frames) -> np.ndarray:
    """Of each occasion's strongest device, which is measured best."""
    return np.array(
        [
            result.freq_offsets_hz[result.snr_db.argmax()]
            for result in frames.values()
            if result.freq_offsets_hz is not None and len(result.devices)
        ]
    )


def _timed(capture: Capture, prach: Prach) -> tuple[Capture, int]:
    """Moved to where the band's bursts begin, if that is well away from the occasions, and by how much."""
    start = _burst_start(capture, prach)
    if start is None:
        return capture, 0
    away = abs((start + capture.block / 2) % capture.block - capture.block / 2)
    if away <= (prach.prefix_s + prach.max_delay_s) * prach.delay_rate:
        return capture, 0
    start %= capture.block
    moved = replace(capture, runs=[Chunk(first - start, samples) for first, samples in capture.runs])
    if _strongest_db(detect_frames(moved)) > _strongest_db(detect_frames(capture)) + _BETTER_START_DB:
        return moved, start
    return capture, 0


def _burst_start(capture: Capture, prach: Prach) -> int | None:
    if prach.sample_rate is None or prach.first_subcarrier_hz is None:
        return None
    first, samples = capture.runs[0]
    samples, length = samples[: _BURST_SAMPLES // samples.shape[1]], capture.cell.window_length
    if len(samples) <= length:
        return None
    hertz = fft.fftfreq(len(samples), 1 / prach.sample_rate)
    subcarriers = (hertz - prach.first_subcarrier_hz) / prach.subcarrier_spacing_hz
    in_band = (subcarriers >= 0) & (subcarriers < prach.sequence_length)
    filtered = fft.ifft(fft.fft(samples, axis=0) * in_band[:, None], axis=0)
    power = (np.abs(filtered) ** 2).sum(axis=1, dtype=float)
    sums = np.concatenate([[0], power.cumsum()])
    start = int((sums[length:] - sums[:-length]).argmax())
    inside = power[start : start + length].mean()
    return first + start if inside > _BURST_RATIO * np.quantile(power, _QUIET_QUANTILE) else None
