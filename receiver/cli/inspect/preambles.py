"""Whether the cell's preambles are in the capture at all: as it is, conjugated, off frequency or at another rate."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from receiver.array_types import ComplexArray, FloatArray
from receiver.cell import Cell
from receiver.cli.inspect.capture import Capture
from receiver.cli.inspect.report import Report
from receiver.errors import InputError
from receiver.frontend.matched_filter import MatchedFilter
from receiver.frontend.sighting import Sighter, Sighting, offset_grid, phase_count

_EVIDENCE_TO_SHOW = 20.0  # more than the timer asks, since many readings are tried
_BETTER = 1.5  # times the evidence, before another reading is preferred
_PLACES, _MAX_SYMBOLS = 24, 2**17  # the most places that are tried, and symbols that they are chosen from
_PRODUCTS = 2e9  # complex multiplications for one trial: under a second
_WIDE_VALUES = 2**24  # of all the preambles' versions, in the search over frequency
_FINE_TURNS = np.linspace(-0.4, 0.4, 41)  # over a preamble
_HARMLESS_TURNS = 0.1  # past max_freq_offset
_OTHER_RATES = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16)
_USUAL_ROLLOFF = 0.35


class _Trial(NamedTuple):
    capture: Capture
    found: list[tuple[ComplexArray, Sighting]]  # with the symbols that hold each

    @property
    def evidence(self) -> float:
        """Each device counts once, since a foreign signal in a loop repeats its luck."""
        best: dict[int, float] = {}
        for _, sighting in self.found:
            best[sighting.device] = max(best.get(sighting.device, 0), sighting.evidence)
        return sum(best.values())


def check_preambles(capture: Capture, report: Report) -> tuple[Capture, bool]:
    """Returns the reading under which the preambles show best, and whether they show."""
    readings = [capture, capture.conjugated()]
    plain, conjugate = (_try(reading) for reading in readings)
    best = _better(plain, conjugate)
    is_clear = best.evidence >= _EVIDENCE_TO_SHOW
    for reading in [best.capture] if is_clear else readings:
        best = _better(best, _try(reading, _wide_offsets(capture.cell)))
    if best.evidence < _EVIDENCE_TO_SHOW:
        best = max([best, *_other_rates(readings)], key=lambda trial: trial.evidence)
    if best.evidence < _EVIDENCE_TO_SHOW:
        report.line("Preambles", "none seen, even when conjugated, off frequency or at another sample rate")
        report.line("Conjugating", "fits no better")
        return capture, False
    devices = len({sighting.device for _, sighting in best.found})
    report.line("Preambles", f"{len(best.found)} seen at the likeliest places, of {devices} devices")
    note_conjugation(capture, best.capture.runs is not capture.runs, report)
    if (rate := best.capture.cell.samples_per_symbol) != capture.cell.samples_per_symbol:
        report.finding(
            f"The preambles show at {rate} samples a symbol, but the cell says {capture.cell.samples_per_symbol}.",
            f"samples_per_symbol = {rate}" + _rolloff_advice(capture.cell),
        )
    return _check_offsets(best, report), True


def note_conjugation(capture: Capture, fits_better: bool, report: Report) -> None:
    report.line("Conjugating", "would fit better" if fits_better else "would not fit better")
    if fits_better:
        remedy = "leave out --conjugate" if capture.options.conjugate else "--conjugate"
        report.finding("The preambles fit better when conjugated: I and Q are swapped.", remedy)


def _likely_places(capture: Capture, count: int) -> list[ComplexArray]:
    """Stretches of symbols in whose middle the power rises most, as it does where a block begins."""
    cell, matched = capture.cell, MatchedFilter(capture.cell)
    step, span = max(cell.preamble_length // 2, 1), 2 * cell.preamble_length + cell.max_delay
    places, left = [], _MAX_SYMBOLS
    for _, samples in capture.runs:
        padded = np.pad(samples[: left * matched.step], ((matched.margin, matched.margin), (0, 0)))
        if len(padded) < matched.span(max(cell.preamble_length, 1)):
            continue
        symbols = matched.apply(padded)
        powers = (
            symbols[: len(symbols) // step * step].reshape(-1, step, cell.antennas).var(axis=1).sum(axis=1)
        )
        rises = powers / np.concatenate([[powers.min()], powers[:-1]]).clip(1e-300)
        firsts = np.clip((np.arange(len(powers)) - 1) * step, 0, max(len(symbols) - span, 0))
        places += [
            (rise, symbols[first : first + span])
            for first, rise in dict(zip(firsts, rises, strict=True)).items()
        ]
        if (left := left - len(symbols)) <= 0:
            break
    places.sort(key=lambda place: -np.nan_to_num(place[0]))
    return [symbols for _, symbols in places[:count]]


def _try(capture: Capture, offsets: FloatArray | None = None) -> _Trial:
    cell = capture.cell
    sighter = Sighter(cell, offsets)
    count = int(min(max(_PRODUCTS // sighter.products(cell.window_length), 2), _PLACES))
    places = _likely_places(capture, count)
    return _Trial(capture, [(place, seen) for place in places for seen in sighter.sight(place, 1, count)])


def _better(trial: _Trial, other: _Trial) -> _Trial:
    return other if other.evidence > _BETTER * trial.evidence else trial


def _wide_offsets(cell: Cell) -> FloatArray:
    """Up to half the symbol rate, or as far as memory allows."""
    offsets = offset_grid(cell, 0.5)
    most = max(_WIDE_VALUES // (phase_count(cell) * cell.preambles.size), 1)
    return np.sort(offsets[np.argsort(np.abs(offsets))[:most]])


def _other_rates(readings: list[Capture]) -> list[_Trial]:
    cell, trials = readings[0].cell, []
    for rate in set(_OTHER_RATES) - {cell.samples_per_symbol}:
        with suppress(InputError):
            other = replace(cell, samples_per_symbol=rate, rolloff=cell.rolloff or _USUAL_ROLLOFF)
            trials += [_try(replace(reading, cell=other)) for reading in readings]
    return trials


def _rolloff_advice(cell: Cell) -> str:
    return "" if cell.rolloff is not None else f", with the pulse's rolloff, such as {_USUAL_ROLLOFF}"


def _check_offsets(trial: _Trial, report: Report) -> Capture:
    capture, cell = trial.capture, trial.capture.cell
    clearest = sorted(trial.found, key=lambda found: -found[1].evidence)[:_PLACES]
    clear = [found for found in clearest if found[1].evidence >= _EVIDENCE_TO_SHOW] or clearest[:1]
    offsets = [_fine_offset(cell, symbols, sighting) for symbols, sighting in clear]
    low, high = min(offsets), max(offsets)
    text = f"{low:+.4f} to {high:+.4f} cycles per symbol"
    if capture.sample_rate:
        symbol_rate = capture.sample_rate / cell.samples_per_symbol
        text += f" ({low * symbol_rate:+.0f} to {high * symbol_rate:+.0f} Hz)"
    report.line("Frequency offsets", f"{text}; the cell allows {cell.max_freq_offset or 0:g}")
    needed = max(-low, high)
    if needed <= (cell.max_freq_offset or 0) + _HARMLESS_TURNS / cell.preamble_length:
        return capture
    advised = min(float(f"{needed + _HARMLESS_TURNS / cell.preamble_length:.2g}"), 0.5)
    report.finding(
        f"Devices are up to {needed:.2g} cycles per symbol off frequency, more than the cell allows. Tuning the "
        "radios closer keeps the detector faster than allowing for it.",
        f"max_freq_offset = {advised:g}" + _rolloff_advice(cell),
    )
    with suppress(InputError):
        return capture.with_cell(max_freq_offset=advised, rolloff=cell.rolloff or _USUAL_ROLLOFF)
    return capture


def _fine_offset(cell: Cell, symbols: ComplexArray, sighting: Sighting) -> float:
    offsets = sighting.freq_offset + _FINE_TURNS / cell.preamble_length
    first = max(math.floor(sighting.position) - 1, 0)
    around = symbols[first : first + cell.preamble_length + 2]
    found = Sighter(cell, offsets, [sighting.device]).sight(around)
    return found[0].freq_offset if found else sighting.freq_offset
