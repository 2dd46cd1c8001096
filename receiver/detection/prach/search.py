"""The compiled search of one occasion: propose a path, place it, judge it, fit it with all the others, and go on."""

import math
from typing import NamedTuple

import numpy as np

from receiver.array_types import FloatArray
from receiver.detection.kernels.bundles import WIDTH, Singles, correlate, set_multiple, squared
from receiver.detection.kernels.by_reference import by_reference
from receiver.detection.kernels.clock import expired
from receiver.detection.kernels.fft import Transform, new_transform
from receiver.detection.kernels.jit import entry_point, kernel, reduction
from receiver.detection.prach.admission import admit
from receiver.detection.prach.dictionary import (
    Dictionary,
    Synthesis,
    new_synthesis,
    set_shifted,
)
from receiver.detection.prach.evidence import (
    Evidence,
    factor_covariance,
    free_bins,
    new_evidence,
)
from receiver.detection.prach.fit import (
    MAX_GROUPS,
    Fit,
    grow_group,
    new_fit,
    settle,
    start_fit,
)
from receiver.detection.prach.flaws import is_ghost
from receiver.detection.prach.interference import remove_interference, weigh_down_loud_bins
from receiver.detection.prach.placing import Placing, new_placing, place_path
from receiver.detection.prach.report import (
    Report,
    new_report,
    noise_beside_band,
    noise_estimate,
    write_report,
)
from receiver.detection.prach.scan import (
    Scanner,
    highest_peak,
    new_scanner,
    scan_profile,
    set_whitener,
    strike_out,
    view_residual,
)

LEAST_POWER = 1e-60  # under this, single precision has lost digits

# A peak is placed and judged once it has this part of a convincing one's rise over the noise. The scan loses
# up to 3 dB between its offsets and lags.
_WORTH_PLACING = 0.5
# Where devices of like power are each other's noise, none stands out at first. So while the residual is well over
# the noise, a path goes on trial with the share that one of 16 has, for each antenna.
_SHARE_IN_A_CROWD = 0.04
_CROWD = 3.0  # the residual's power over the noise
_MAX_ON_TRIAL = 10  # groups in a row that are not confirmed
_GROW_AGAIN = 2.5  # the factor by which the noise must fall for a group to be offered more taps


class Workspace(NamedTuple):
    book: Dictionary
    transform: Transform
    made: Synthesis
    fit: Fit
    evidence: Evidence
    scanner: Scanner
    placing: Placing
    report: Report
    block_levels: FloatArray


def new_workspace(book: Dictionary, antennas: int, shares: tuple[FloatArray, FloatArray]) -> Workspace:
    transform, fit = new_transform(len(book.offset_slopes)), new_fit(book, antennas)
    return Workspace(
        book,
        transform,
        new_synthesis(book),
        fit,
        new_evidence(book, antennas, shares),
        new_scanner(book, transform, antennas),
        new_placing(book, antennas),
        new_report(fit),
        np.zeros(len(book.seen) // WIDTH),
    )


@entry_point
def search(
    space: Workspace, bins: Singles, stated_noise: float, deadline: float
) -> tuple[float, bool, float, float]:
    """Fill `space.report`. `stated_noise` is infinite if unknown.

    Returns the bins' power, whether the search finished, and the noise and the unexplained power, both relative to
    the first, as the report is. Nothing is searched if the bins' power is zero or not finite.
    """
    book, transform, made = by_reference(space.book), by_reference(space.transform), by_reference(space.made)
    fit, evidence, scanner = (
        by_reference(space.fit),
        by_reference(space.evidence),
        by_reference(space.scanner),
    )
    placing, report = by_reference(space.placing), by_reference(space.report)
    power = _mean_power(bins)
    if not LEAST_POWER < power < math.inf:
        return power, True, 0.0, 0.0
    set_multiple(bins, bins, power**-0.5 + 0j)
    beside = noise_beside_band(book, bins)
    set_multiple(fit.weights, book.seen, 1 + 0j)
    finished, noise, unexplained = True, 0.0, 0.0
    for weighted in (False, True):
        start_fit(fit, bins)
        finished = _pursue(
            book,
            transform,
            made,
            fit,
            evidence,
            scanner,
            placing,
            min(beside, stated_noise / power),
            deadline,
        )
        if weighted and not finished:
            break  # the first report stands
        left = write_report(book, transform, made, fit, evidence, scanner, placing, report, deadline)
        noise = noise_estimate(book, fit, beside) if math.isinf(stated_noise) else stated_noise / power
        if not weighted:
            unexplained = max(left, min(fit.progress[0].noise, noise))
        if weighted or not finished or not weigh_down_loud_bins(book, fit, scanner.views, space.block_levels):
            break
    return power, finished, noise, unexplained


@reduction
def _mean_power(bins: Singles) -> float:
    """In double precision, where no square overflows."""
    power = 0.0
    for antenna in range(bins.shape[0]):
        for repetition in range(bins.shape[1]):
            for k in range(bins.shape[2]):
                power += squared(complex(np.complex128(bins[antenna, repetition, k])))
    return power / bins.size


@kernel
def _pursue(
    book: Dictionary,
    transform: Transform,
    made: Synthesis,
    fit: Fit,
    evidence: Evidence,
    scanner: Scanner,
    placing: Placing,
    known_noise: float,
    deadline: float,
) -> bool:
    """Add paths to the fit until none is left, or time is up. Returns whether it finished."""
    progress, peaks, antennas = fit.progress[0], scanner.peaks, len(fit.residual)
    for root in range(len(peaks)):
        peaks[root].energy = 0.0
    decorrelate, on_trial = False, 0
    while on_trial < _MAX_ON_TRIAL and progress.groups < MAX_GROUPS:
        if expired(deadline):
            return False
        _fit_what_is_known(book, fit, scanner)
        set_whitener(book, fit, evidence, scanner, decorrelate)
        view_residual(book, transform, made, fit, scanner)
        convincing = evidence.to_confirm[free_bins(fit)] * free_bins(fit)
        least = antennas + (convincing - antennas) * _WORTH_PLACING
        least_share = evidence.to_try[free_bins(fit)]
        if progress.noise > _CROWD * noise_estimate(book, fit, known_noise):
            least_share = min(least_share, _SHARE_IN_A_CROWD * antennas)
            least = min(least, least_share * free_bins(fit))
        added = False
        for refused in range(len(scanner.refused)):
            root = _best_root(book, transform, made, fit, scanner, least, convincing, refused, deadline)
            if expired(deadline):
                return False
            if root < 0:
                break
            peak = peaks[root]
            lag, offset = place_path(
                book, transform, made, fit, scanner, placing, fit.residual, root, peak.lag, peak.offset
            )
            added = admit(book, transform, made, fit, evidence, root, lag, offset, least_share)
            if added:
                break
            scanner.refused[refused, 0], scanner.refused[refused, 1], peak.fresh = root, peak.lag, False
        if added:
            on_trial = 0 if fit.groups[progress.groups - 1].confirmed else on_trial + 1
        elif decorrelate or not _is_directional(book, fit, evidence):
            break
        else:
            decorrelate = True
    return True


@kernel
def _fit_what_is_known(book: Dictionary, fit: Fit, scanner: Scanner) -> None:
    """As the noise falls, more of each device's taps and of the interference stand out of it."""
    progress, atoms = fit.progress[0], -1
    while atoms < progress.atoms:
        atoms = progress.atoms
        for index in range(progress.groups):
            if fit.groups[index].noise_when_grown > _GROW_AGAIN * progress.noise:
                grow_group(book, fit, index, scanner.products)
        settle(fit)
        if atoms == progress.atoms:
            if progress.groups and math.isinf(fit.groups[progress.groups - 1].noise_when_placed):
                fit.groups[progress.groups - 1].noise_when_placed = progress.noise
            remove_interference(book, fit)


@kernel
def _best_root(
    book: Dictionary,
    transform: Transform,
    made: Synthesis,
    fit: Fit,
    scanner: Scanner,
    least: float,
    convincing: float,
    refused: int,
    deadline: float,
) -> int:
    """The root with the strongest peak, or -1. Roots that had none are scanned again only when no other has."""
    peaks, everywhere = scanner.peaks, False
    while not expired(deadline):
        best = 0
        for root in range(len(peaks)):
            if everywhere and not peaks[root].fresh and not expired(deadline):
                _scan_root(book, transform, made, fit, scanner, root, least, convincing, refused)
            if peaks[root].energy > peaks[best].energy:
                best = root
        if peaks[best].energy == 0:
            if everywhere:
                break
            everywhere = True
        elif peaks[best].fresh:
            return best
        else:
            _scan_root(book, transform, made, fit, scanner, best, least, convincing, refused)
    return -1


@kernel
def _scan_root(
    book: Dictionary,
    transform: Transform,
    made: Synthesis,
    fit: Fit,
    scanner: Scanner,
    root: int,
    least: float,
    convincing: float,
    refused: int,
) -> None:
    """Set a root's peak: the highest that is over `least`, and is neither a ghost nor already refused."""
    peak = scanner.peaks[root]
    peak.energy, peak.fresh = 0.0, True
    for h in range(len(scanner.offsets)):
        scan_profile(book, transform, scanner, root, h)
        for other in range(refused):
            if scanner.refused[other, 0] == root:
                strike_out(book, scanner, scanner.refused[other, 1])
        while True:
            level, lag = highest_peak(book, scanner, least)
            if level == 0:
                break
            set_shifted(book, root, lag, made.shifted)
            energy = 1e-30
            for antenna in range(len(fit.residual)):
                energy += squared(correlate(made.shifted, scanner.folded[h, antenna]))
            energy /= correlate(fit.weights, fit.weights).real
            if not is_ghost(book, fit, scanner, root, lag, energy, convincing):
                peak.energy, peak.lag, peak.offset, least = (
                    level * fit.progress[0].noise,
                    lag,
                    scanner.offsets[h],
                    level,
                )
                break
            strike_out(book, scanner, lag)


@kernel
def _is_directional(book: Dictionary, fit: Fit, evidence: Evidence) -> bool:
    """Whether the antennas' residuals are more alike than noise makes them, so that decorrelating them may help."""
    antennas = len(fit.residual)
    if antennas == 1:
        return False
    factor_covariance(book, fit, evidence, 0.0)
    likeness = 0.0
    for i in range(antennas):
        own = correlate(evidence.folded[i], evidence.folded[i]).real
        likeness += math.log(max(own / evidence.lower[i, i].real ** 2, 1.0))
    return likeness > antennas**2 / free_bins(fit) + 0.05 * antennas
