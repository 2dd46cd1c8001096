"""The plain PRACH detector that the receiver is compared with: one correlation for each root, and a threshold."""

import numpy as np
from scipy import fft, special

from receiver import Cell, InputError
from receiver.array_types import ComplexArray
from sim_devices.prach import signals

NAME = "correlator"
_TESTS_PER_ELEMENT = 3  # an oversampled profile crosses a high threshold about this much more often


class Correlator:
    """Sums the repetitions coherently and the antennas' powers, and takes each zone's highest peak.

    The noise level is the mean of a root's profile, so that the sidelobes of other roots raise no false alarm.
    `false_alarm` is for a whole occasion of noise.
    """

    def __init__(self, cell: Cell, false_alarm: float = 1e-4) -> None:
        assert cell.prach is not None
        if not 0 < false_alarm < 1:
            raise InputError(f"false_alarm must be between 0 and 1, not {false_alarm!r}")
        self._shape = shape = signals.Numerology.of(cell.prach)
        self._rate, self._size = cell.prach.sample_rate, 2 << shape.length.bit_length()
        if self._rate is not None:
            self._start = int(shape.prefix_s * self._rate + 1e-6)
            times_s = np.arange(round(shape.sequence_s * self._rate)) / self._rate
            self._to_baseband = signals.turning(-(cell.prach.first_subcarrier_hz or 0), times_s)
        firsts = range(0, signals.PREAMBLES, shape.shifts_per_root)
        self._roots = np.array([shape.subcarriers(first).conj() for first in firsts], np.complex64)
        roots, shifts = np.divmod(np.arange(signals.PREAMBLES)[:, None], shape.shifts_per_root)
        step_s = 1 / (self._size * shape.spacing_hz)
        starts_s = -shifts * shape.cyclic_shift * shape.resolution_s
        # A zone opens half an element early, or half of the devices with no delay would fall into the next.
        first_bins = np.ceil((starts_s - shape.resolution_s / 2) / step_s).astype(np.int64)
        bins = first_bins + np.arange(int(shape.zone_s / step_s))
        self._preamble_at = np.full((len(self._roots), self._size), -1)
        self._preamble_at[roots, bins] = np.arange(signals.PREAMBLES)[:, None]
        self._delay_at_s = np.zeros(self._preamble_at.shape)
        self._delay_at_s[roots, bins] = bins * step_s - starts_s
        tests = _TESTS_PER_ELEMENT * signals.PREAMBLES * shape.zone_s / shape.resolution_s
        antennas = cell.antennas  # a bin's share of its profile's power has a Beta law
        share = special.betainccinv(antennas, antennas * (shape.length - 1), false_alarm / tests)
        self._threshold = float(share * shape.length)

    def __call__(self, window: ComplexArray) -> dict[int, float]:
        """Each preamble found, and its delay in seconds."""
        subcarriers = self._subcarriers(window)
        spectra = np.zeros((len(subcarriers), len(self._roots), self._size), np.complex64)
        np.multiply(subcarriers[:, None], self._roots, out=spectra[:, :, : self._shape.length])
        rails = fft.ifft(spectra, overwrite_x=True).view(np.float32)
        squares = np.einsum("mrb,mrb->rb", rails, rails)
        profiles = squares[:, ::2] + squares[:, 1::2]
        roots, bins = np.nonzero(profiles > self._threshold * profiles.mean(axis=1, keepdims=True))
        heights, found = profiles[roots, bins], {}
        is_peak = (heights >= profiles[roots, bins - 1]) & (
            heights > profiles[roots, (bins + 1) % self._size]
        )
        for _, root, peak in sorted(zip(heights[is_peak], roots[is_peak], bins[is_peak], strict=True)):
            if (preamble := int(self._preamble_at[root, peak])) >= 0:
                found[preamble] = float(self._delay_at_s[root, peak])  # a zone's highest comes last
        return found

    def _subcarriers(self, window: ComplexArray) -> ComplexArray:
        """(M, L), summed over the repetitions."""
        shape = self._shape
        if self._rate is None:
            return np.asarray(window.T.reshape(-1, shape.repetitions, shape.length).sum(axis=1))
        sequence = window[self._start : self._start + len(self._to_baseband)].T * self._to_baseband
        period = self._rate / shape.spacing_hz
        if period == round(period):
            sequence = sequence.reshape(len(sequence), shape.repetitions, -1).sum(axis=1)
        return signals.sum_of_subcarriers(sequence.conj(), period, shape.length).conj()
