"""What one search reads of the cell, and all the memory that it writes to."""

from typing import NamedTuple

import numpy as np

from receiver.array_types import ComplexArray, FloatArray
from receiver.cell.prach_standards import PREAMBLE_COUNT
from receiver.detection.kernels.bundles import WIDTH, Singles
from receiver.detection.kernels.fft import singles
from receiver.detection.prach.dictionary import Dictionary
from receiver.detection.prach.evidence import Evidence, new_evidence
from receiver.detection.prach.fit import Fit, new_fit
from receiver.detection.prach.scan import Scanner, new_scanner
from receiver.detection.prach.synthesis import Synthesis, new_synthesis


class Placing(NamedTuple):
    """The work space of `placing.py`."""

    along: ComplexArray  # (3, M) the signal along a waveform and its derivatives
    channel: ComplexArray  # (M,) of the path placed last
    gains: FloatArray  # (width,) the log odds that each bin near the band's ends holds the path


class Report(NamedTuple):
    """By preamble, in the units of the scaled bins."""

    powers: FloatArray  # per subcarrier and antenna; zero for a preamble that was not sent
    delays: FloatArray  # lags
    offsets: FloatArray
    channels: ComplexArray  # (64, M)


class Workspace(NamedTuple):
    """Kernels pass it on by reference."""

    book: Dictionary
    synthesis: Synthesis
    fit: Fit
    evidence: Evidence
    scanner: Scanner
    placing: Placing
    report: Report
    signal: Singles  # (M, repetitions, width) for any kernel to overwrite, as are the next two
    products: Singles  # (M, width)
    block_levels: FloatArray  # (width / 16,)


def new_workspace(book: Dictionary, antennas: int, shares: tuple[FloatArray, FloatArray]) -> Workspace:
    """`shares` are from `evidence.thresholds`."""
    synthesis, fit, width = new_synthesis(book), new_fit(book, antennas), len(book.seen)
    powers, delays, offsets = np.zeros((3, PREAMBLE_COUNT))
    return Workspace(
        book=book,
        synthesis=synthesis,
        fit=fit,
        evidence=new_evidence(book, antennas, shares),
        scanner=new_scanner(book, synthesis.transform, antennas),
        placing=Placing(np.zeros((3, antennas), complex), np.zeros(antennas, complex), np.zeros(width)),
        report=Report(powers, delays, offsets, np.zeros((PREAMBLE_COUNT, antennas), complex)),
        signal=singles(fit.residual),
        products=singles(np.zeros((antennas, width))),
        block_levels=np.zeros(width // WIDTH),
    )
