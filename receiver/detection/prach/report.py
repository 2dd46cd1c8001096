"""From the fit to detections, the noise power, and the signal that nothing explains."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from receiver.array_types import ComplexArray, FloatArray
from receiver.cell.prach_standards import PREAMBLE_COUNT
from receiver.detection.kernels.bundles import Singles, add_multiple, clear, correlate, squared
from receiver.detection.kernels.clock import expired
from receiver.detection.kernels.fft import Transform, singles
from receiver.detection.kernels.jit import kernel
from receiver.detection.prach.dictionary import NO_PREAMBLE, Dictionary, Synthesis, preamble_at
from receiver.detection.prach.evidence import Evidence, is_convincing, is_convincing_with_echoes, share_in_fit
from receiver.detection.prach.fit import AT_BAND_EDGE, Fit, free_values
from receiver.detection.prach.placing import Placing, place_path
from receiver.detection.prach.scan import Scanner, set_whitener

_JUDGE_AGAIN = 1.3  # a path on trial is judged again if the noise has since fallen by this factor
_PLACE_AGAIN = 4.0  # the same, to place one again
_ORDINARY_FLAWS = 0.04  # of the devices' power may stay in the residual: an EVM of -14 dB
_CLEARLY_LOWER = 1.5  # than the residual, for the noise that is seen elsewhere to be believed


class Report(NamedTuple):
    """By preamble, in the units of the scaled bins."""

    powers: FloatArray  # per subcarrier and antenna; zero for a preamble that was not sent
    delays: FloatArray  # lags
    offsets: FloatArray
    channels: ComplexArray  # (64, M)
    signal: Singles  # work space, as the residual


def new_report(fit: Fit) -> Report:
    channels: NDArray[np.complex128] = np.zeros((PREAMBLE_COUNT, len(fit.residual)), np.complex128)
    powers, delays, offsets = np.zeros((3, PREAMBLE_COUNT))
    return Report(powers, delays, offsets, channels, singles(fit.residual))


@kernel
def write_report(
    book: Dictionary,
    transform: Transform,
    made: Synthesis,
    fit: Fit,
    evidence: Evidence,
    scanner: Scanner,
    placing: Placing,
    report: Report,
    deadline: float,
) -> float:
    """Returns the power per value that neither the devices nor their ordinary flaws explain, noise included."""
    progress, antennas, signal = fit.progress[0], len(fit.residual), report.signal
    for preamble in range(PREAMBLE_COUNT):
        report.powers[preamble] = 0.0
    made_room = False  # by a later group that convinced
    for index in range(progress.groups - 1, -1, -1):
        group = fit.groups[index]
        made_room |= group.confirmed
        quieter = group.noise_when_found > _JUDGE_AGAIN * progress.noise
        if not group.confirmed and made_room and quieter and not expired(deadline):
            group.confirmed = is_convincing(fit, evidence, share_in_fit(book, fit, evidence, index), index)
        if not group.confirmed and fit.groups[0].confirmed:
            group.confirmed = is_convincing_with_echoes(fit, evidence, index)
        fit.groups[group.leader].confirmed |= group.confirmed
    set_whitener(book, fit, evidence, scanner, False)
    foreign, explained = progress.tone_energy, 0.0
    for index in range(progress.groups):
        group = fit.groups[index]
        if group.leader != index:
            continue
        clear(signal)
        _add_atoms(fit, index, signal)
        energy = correlate(signal, signal).real
        if _is_worth_placing_again(book, fit, index) and not expired(deadline):
            _add_atoms(fit, AT_BAND_EDGE, signal)  # which a wrong alias would have left
            add_multiple(signal, fit.residual, 1 + 0j)
            group.lag, group.offset = place_path(
                book, transform, made, fit, scanner, placing, signal, group.root, group.lag, group.offset
            )
            for antenna in range(antennas):
                fit.channels[index, antenna] = placing.channel[antenna]
        preamble, delay = preamble_at(book, group.root, group.lag)
        if group.image:
            continue
        if preamble == NO_PREAMBLE or not group.confirmed:
            foreign += energy
            continue
        explained += energy
        waveform = fit.waveforms[index, 0]
        power = energy / (antennas * correlate(waveform, waveform).real)
        if power > report.powers[preamble]:
            report.powers[preamble], report.delays[preamble], report.offsets[preamble] = (
                power,
                delay,
                group.offset,
            )
            for antenna in range(antennas):
                report.channels[preamble, antenna] = fit.channels[index, antenna]
    left = progress.noise - progress.floor
    return float(left + (foreign - _ORDINARY_FLAWS * explained) / (antennas * free_values(fit)))


@kernel
def _is_worth_placing_again(book: Dictionary, fit: Fit, index: int) -> bool:
    """Whether devices that were fitted later may have spoilt its offset, or the choice among its aliases."""
    group = fit.groups[index]
    if not group.confirmed or group.noise_when_placed < _PLACE_AGAIN * fit.progress[0].noise:
        return False
    variance = 3 * group.noise_when_placed / (2 * group.energy * (math.pi * book.repetitions) ** 2)
    return bool(variance > book.offset_precision**2 or abs(group.offset) + book.offset_reach > 1)


@kernel
def _add_atoms(fit: Fit, leader: int, signal: Singles) -> None:
    """Add what the groups under a leader, or a source that is no group, contribute."""
    for atom in range(fit.progress[0].atoms):
        source = fit.sources[atom]
        if (source if source < 0 else fit.groups[source].leader) == leader:
            for antenna in range(len(signal)):
                add_multiple(signal[antenna], fit.atoms[atom], fit.coefficients[antenna, atom])


@kernel
def noise_beside_band(book: Dictionary, bins: Singles) -> float:
    """The louder side's power, since a filter may have emptied the other. Infinite if neither side is seen."""
    width, shares, louder = len(book.seen), book.side_shares, 0.0
    for side in range(2):
        power = 0.0
        for antenna in range(len(bins)):
            for repetition in range(book.repetitions):
                beside = bins[antenna, repetition, width + side * shares.shape[1] :]
                for k in range(shares.shape[1]):
                    power += shares[side, k] * squared(beside[k])
        louder = max(louder, power / (len(bins) * book.repetitions))
    return louder if louder > 0 else math.inf


@kernel
def noise_estimate(book: Dictionary, fit: Fit, beside: float) -> float:
    """The residual's power, unless the noise is seen to be lower: beside the band, or in what does not repeat."""
    progress, residual, elsewhere = fit.progress[0], fit.residual, beside
    left = progress.noise - progress.floor
    if book.repetitions > 1:
        repeated = 0j
        for antenna in range(len(residual)):
            repeated += correlate(residual[antenna, 1:], residual[antenna, :-1])
        pairs = len(residual) * (book.repetitions - 1) * progress.bins
        elsewhere = min(elsewhere, max(left - abs(repeated) / pairs, 0.0))
    return float(max(elsewhere if _CLEARLY_LOWER * elsewhere < left else left, 0.1 * progress.floor))
