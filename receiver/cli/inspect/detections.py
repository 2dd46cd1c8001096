"""What the detector makes of the capture, and the powers that it measures."""

from dataclasses import replace
from itertools import islice

import numpy as np

from receiver.cli.inspect.capture import Capture
from receiver.cli.inspect.report import Report, decibels, quietly
from receiver.detection import Detector, Result
from receiver.detection.misfit import residual_limit
from receiver.errors import InputError

Frames = dict[int, Result]

_MAX_FRAMES, _BUDGET_S = 200, 0.25  # so that even a hopeless capture takes under a minute
# By how much a stated noise power, as a ratio, and rx_power may be off before it is a finding.
_NOISE_TOLERANCE, _POWER_TOLERANCE_DB = 2.0, 10.0
_BESIDE_BAND = (1.15, 1.6)  # times its edge: further out, a radio's own filter lowers the floor
_OFTEN = 0.2  # of the frames


def detect_frames(capture: Capture) -> Frames:
    """By the samples alone: powers that the cell states wrongly must not hide anything."""
    cell = capture.cell
    if cell.noise_power is not None or cell.rx_power is not None:
        cell = replace(cell, noise_power=None, rx_power=None)
    detector = Detector(cell)
    detector.warm_up()
    with quietly():
        whole = ((window.frame, window.samples) for window in capture.windows() if window.samples is not None)
        return {frame: detector.detect(samples, _BUDGET_S) for frame, samples in islice(whole, _MAX_FRAMES)}


def check_detections(capture: Capture, has_preambles: bool, report: Report) -> Frames:
    cell, was_mended = capture.cell, bool(report.findings)
    try:
        frames = detect_frames(capture)
    except InputError as error:
        report.line("Detections", f"not tried: {error}")
        return {}
    if not frames:
        report.line("Detections", "not tried: no window is whole")
        return frames
    results = list(frames.values())
    _check_noise(capture, results, report)
    devices = np.concatenate([result.devices for result in results])
    occupied = sum(len(result.devices) > 0 for result in results)
    text = f"{len(devices)} in {occupied} of {len(frames)} frames"
    if len(devices):
        snr_db = np.concatenate([result.snr_db for result in results])
        text += f", of {len(set(devices.tolist()))} devices, {snr_db.min():.0f} to {snr_db.max():.0f} dB over the noise"
        _check_powers(capture, results, report)
    report.line("Detections", text + " (with what can be mended below)" * was_mended)
    unexplained = sum(result.residual_ratio > residual_limit(cell, len(result.devices)) for result in results)
    if not len(devices) and has_preambles and cell.prach is None:
        report.finding(
            "Preambles show, but the detector finds no device in the windows.",
            "look at --plot for where the power rises, and check block_length and --first-block",
        )
    elif not len(devices):
        _note_silence(capture, unexplained > 0, report)
    elif not has_preambles:
        report.finding(
            "No preamble stands out, so these detections are of very weak devices, or false.",
            "check the cell's preambles, and give --first-block INDEX, which auto cannot find in such a signal",
        )
    elif unexplained > _OFTEN * len(results):
        report.finding(
            f"In {unexplained} of {len(frames)} frames there is signal that no detection explains.",
            "look for an interferer in --plot, and for devices that are not in the cell's preambles",
        )
    return frames


def _check_noise(capture: Capture, results: list[Result], report: Report) -> None:
    """The detector counts what strong devices' flaws leave as noise, so the floor beside the band is shown too."""
    fitted, stated = float(np.median([result.noise_power for result in results])), capture.cell.noise_power
    measures = {"in the windows": fitted}
    if (floor := _floor_beside_band(capture)) is not None:
        measures = {"beside the band": floor} | measures
    text = ", ".join(f"{power:.3g} ({decibels(power):.1f} dB) {place}" for place, power in measures.items())
    report.line("Noise power", text + (f"; the cell says {stated:.3g}" if stated else ""))
    noise, high = min(measures.values()), max(measures.values())
    if stated and noise > 0 and not noise / _NOISE_TOLERANCE <= stated <= high * _NOISE_TOLERANCE:
        report.finding(
            f"The noise is {decibels(noise / stated):+.0f} dB from what the cell says.",
            f"noise_power = {noise:.3g}, or leave that key out; if only the units differ, "
            f"--scale {capture.options.scale * (stated / noise) ** 0.5:.3g}",
        )


def _floor_beside_band(capture: Capture) -> float | None:
    cell = capture.cell
    frequencies, density = capture.spectrum()
    edges = np.abs(frequencies) * 2 * cell.samples_per_symbol / (1 + (cell.rolloff or 0))
    is_beside = (edges > _BESIDE_BAND[0]) & (edges < _BESIDE_BAND[1])
    return float(np.median(density[is_beside].mean(axis=1))) if is_beside.any() else None


def _check_powers(capture: Capture, results: list[Result], report: Report) -> None:
    if (stated := capture.cell.rx_power) is None:
        return
    ratios = [(np.abs(result.channels) ** 2).mean(axis=1) / stated[result.devices] for result in results]
    if abs(off_db := decibels(float(np.median(np.concatenate(ratios))))) > _POWER_TOLERANCE_DB:
        report.finding(
            f"The devices arrive {off_db:+.0f} dB from the cell's rx_power.",
            "leave rx_power out; if only the units differ, give --scale",
        )


def _note_silence(capture: Capture, has_signal: bool, report: Report) -> None:
    keys = "root_sequence_index, zero_correlation_zone, first_subcarrier_hz and --first-block"
    if capture.cell.prach is None:
        keys = "preambles and antennas, and --datatype"
    if has_signal:
        report.finding("There is signal, but no device of this cell is in it.", f"check the cell's {keys}")
    else:
        later = "" if capture.is_whole else "; if the devices start later, raise --blocks"
        report.finding(
            "No device is found, and the windows look like noise.",
            f"check that the devices send, the radio's frequency and gain, and the cell's {keys}{later}",
        )
