"""From the fit to detections, and the signal that nothing explains."""

import math

from receiver.cell.prach_standards import PREAMBLE_COUNT
from receiver.detection.kernels.bundles import Singles, add_multiple, clear, correlate
from receiver.detection.kernels.clock import expired
from receiver.detection.kernels.jit import kernel
from receiver.detection.prach.dictionary import NO_PREAMBLE, Dictionary, preamble_at
from receiver.detection.prach.evidence import is_convincing, is_convincing_with_echoes, share_in_fit
from receiver.detection.prach.fit import AT_BAND_EDGE, Fit, free_values
from receiver.detection.prach.placing import place_path
from receiver.detection.prach.synthesis import PLAIN
from receiver.detection.prach.views import set_whitener
from receiver.detection.prach.workspace import Workspace

_JUDGE_AGAIN = 1.3  # a path on trial is judged again if the noise has since fallen by this factor
_PLACE_AGAIN = 4.0  # the same, to place one again
_ORDINARY_FLAWS = 0.04  # of the devices' power may stay in the residual: an EVM of -14 dB


@kernel
def write_report(space: Workspace, deadline: float) -> float:
    """Returns the power per value that neither the devices nor their ordinary flaws explain, noise included."""
    book, fit, report, signal = space.book, space.fit, space.report, space.signal
    progress, antennas = fit.progress[0], len(fit.residual)
    for preamble in range(PREAMBLE_COUNT):
        report.powers[preamble] = 0.0
    _judge_again(space, deadline)
    set_whitener(space, False)
    foreign, explained = progress.tone_energy, 0.0
    for index in range(progress.groups):
        group = fit.groups[index]
        if group.leader != index:
            continue
        clear(signal)
        _add_atoms(fit, index, signal)
        energy = correlate(signal, signal).real
        if _is_worth_placing_again(book, fit, index) and not expired(deadline):
            _place_again(space, index, signal)
        preamble, delay = preamble_at(book, group.root, group.lag)
        if group.image:
            continue
        if preamble == NO_PREAMBLE or not group.confirmed:
            foreign += energy
            continue
        explained += energy
        waveform = fit.waveforms[index, PLAIN]
        power = energy / (antennas * correlate(waveform, waveform).real)
        if power > report.powers[preamble]:
            report.powers[preamble] = power
            report.delays[preamble], report.offsets[preamble] = delay, group.offset
            for antenna in range(antennas):
                report.channels[preamble, antenna] = fit.channels[index, antenna]
    left = progress.noise - progress.floor
    return float(left + (foreign - _ORDINARY_FLAWS * explained) / (antennas * free_values(fit)))


@kernel
def _judge_again(space: Workspace, deadline: float) -> None:
    """Confirm the groups on trial that convince now that all are fitted, and the leader of each confirmed group."""
    book, fit, evidence = space.book, space.fit, space.evidence
    made_room = False  # by a later group that convinced
    for index in range(fit.progress[0].groups - 1, -1, -1):
        group = fit.groups[index]
        made_room |= group.confirmed
        quieter = group.noise_when_found > _JUDGE_AGAIN * fit.progress[0].noise
        if not group.confirmed and made_room and quieter and not expired(deadline):
            group.confirmed = is_convincing(fit, evidence, share_in_fit(book, fit, evidence, index), index)
        if not group.confirmed and fit.groups[0].confirmed:
            group.confirmed = is_convincing_with_echoes(fit, evidence, index)
        fit.groups[group.leader].confirmed |= group.confirmed


@kernel
def _place_again(space: Workspace, index: int, signal: Singles) -> None:
    """`signal` is what the group and those under it contribute, and is overwritten."""
    fit = space.fit
    group = fit.groups[index]
    _add_atoms(fit, AT_BAND_EDGE, signal)  # which a wrong alias would have left
    add_multiple(signal, fit.residual, 1 + 0j)
    group.lag, group.offset = place_path(space, signal, group.root, group.lag, group.offset)
    for antenna in range(len(signal)):
        fit.channels[index, antenna] = space.placing.channel[antenna]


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
