"""What pieces of a capture show without any preamble: its spectrum, and the lags between its antennas."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from receiver.array_types import ComplexArray, FloatArray

_FLAT_ABOVE = 0.9  # the quantile at which the spectrum is cut off, so that a tone cannot hide the lag
_PEAK_DEVIATIONS = 8  # by which a correlation must stand out of its floor


def spectrum(pieces: Sequence[ComplexArray]) -> tuple[FloatArray, FloatArray]:
    """Cycles per sample, and the density (frequency, M), scaled so that white noise shows its power."""
    taper = np.hanning(len(pieces[0]) + 2)[1:-1, None]
    density = sum(np.abs(fft.fft(piece * taper, axis=0)) ** 2 for piece in pieces) / len(pieces)
    return fft.fftshift(fft.fftfreq(len(taper))), fft.fftshift(density, axes=0) / (taper**2).sum()


def antenna_lags(pieces: Sequence[ComplexArray]) -> FloatArray:
    """By how many samples each antenna is later than most, up to half a piece; NaN where nothing tells.

    Channels differ from piece to piece, so the correlations with one antenna are added as powers.
    """
    length, antennas = pieces[0].shape
    spectra = [fft.fft(_scaled(piece), 2 * length, axis=0) for piece in pieces]
    density = np.sum([(np.abs(one) ** 2).mean(axis=1) for one in spectra], axis=0)
    weights = 1 / np.maximum(density, np.quantile(density, _FLAT_ABOVE) + 1e-30)
    reference = int(np.argsort(np.sum([piece.var(axis=0) for piece in pieces], axis=0))[antennas // 2])
    lags = np.arange(-(length // 2), length // 2 + 1)
    powers = np.zeros((len(lags), antennas))
    for one in spectra:
        powers += np.abs(fft.ifft(one * (weights * one[:, reference].conj())[:, None], axis=0)[lags]) ** 2
    found = np.array([_peak(column, lags, length, len(pieces)) for column in powers.T])
    found[reference] = 0
    if len(known := np.sort(found[np.isfinite(found)])) < 2:
        return np.full(antennas, np.nan)
    return np.asarray(found - known[(len(known) - 1) // 2])


def _scaled(piece: ComplexArray) -> ComplexArray:
    """So that a piece with a near device counts no more than one with a far device."""
    piece = piece - piece.mean(axis=0)
    return np.asarray(piece / (np.abs(piece).max() or 1))


def _peak(powers: FloatArray, lags: np.ndarray, length: int, count: int) -> float:
    top = int(powers.argmax())
    levelled = powers / (1 - np.abs(lags) / length)  # fewer samples overlap at a greater lag
    floor = np.median(levelled)
    deviation = max(1.5 * np.median(np.abs(levelled - floor)), floor / count**0.5)
    if not (0 < top < len(powers) - 1 and levelled[top] > floor + _PEAK_DEVIATIONS * deviation):
        return np.nan
    before, peak, after = np.sqrt(powers[top - 1 : top + 2])
    return float(lags[top] + (after - before) / (2 * (2 * peak - before - after) or 1))
