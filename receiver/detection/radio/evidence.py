"""Whether the devices that the likelihood search found explain a window better than an unknown signal does.

That search can use weaker hints than the robust one, and so finds faint devices and crowds. But enough of its
waveforms can also mimic any signal. So they compete, by Bayesian evidence, with white noise plus a few signals
of arbitrary waveform and channel. All evidence is a logarithm, relative to white noise of the same energy.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import linalg

from receiver.array_types import ComplexArray, FloatArray, IntArray
from receiver.cell import Cell
from receiver.detection.covariance.dictionary import delayed
from receiver.detection.radio.robust_search import is_real
from receiver.detection.result import Result
from receiver.pulses import raised_cosine

_UNKNOWN_SIGNAL_COST = 3.0  # the odds against there being one at all
_FEW_DEVICES = 3  # fewer cannot mimic the rise and fall of a foreign signal
_ROUNDING = 1e-13  # of the window's energy
_POWER_COST = 2.5  # of saying how strong a device is, where rx_power does not
# More for each device, once they are as many as a preamble has symbols and can mimic any burst.
_MIMICRY_COST = 3.0
_REAL_MIMICS = 0.3  # devices for each symbol, from which real preambles can mimic a real signal
_AS_EXPECTED_DB = 5.0  # a device this near its rx_power has that power said for it
_FAINT_ENERGY = 30.0  # over the noise: a signal under this is nearly at the limit of detection
_SHARING_COST = 5.0  # the odds against devices sharing a channel
_DC_OVER_NOISE = 3.0
# A device at the likelihood search's own threshold has this much evidence less than log(tests / false_alarm).
_THRESHOLD_SLACK = 6.5


def unknown_signal_evidence(powers: FloatArray, samples: int, enough: float = 0.0) -> float:
    """Of the best number of unknown signals, none included, by the saddle point of the integral over directions.

    `powers` are the eigenvalues of a sample covariance, descending, and `samples` is at least their count.
    A result under `enough` may be too low.
    """
    size = len(powers)
    ranks = np.arange(1, size)
    noises = np.cumsum(powers[:0:-1])[::-1] / (size - ranks)
    log_dets = np.cumsum(np.log(powers[:-1])) + (size - ranks) * np.log(noises)
    gains = samples * (size * math.log(powers.mean()) - log_dets) - _UNKNOWN_SIGNAL_COST
    best, cost = 0.0, 0.0
    for rank in ranks.tolist():
        if gains[rank - 1] - cost > max(best, enough):  # the cost only grows with the rank
            fitted = np.concatenate([powers[:rank], np.full(size - rank, noises[rank - 1])])
            cost = _direction_cost(powers, fitted, rank, samples)
            best = max(best, float(gains[rank - 1]) - cost)
    return best


def _direction_cost(powers: FloatArray, fitted: FloatArray, rank: int, samples: int) -> float:
    """What it costs to say where each of `rank` signals points, as exactly as the samples demand."""
    later = np.triu(np.ones((rank, len(powers)), bool))
    stiffness = samples * np.abs((powers[:rank, None] - powers) * (1 / fitted - 1 / fitted[:rank, None]))
    stiffness[~later] = math.inf
    saddle, counts = np.ones((rank, 1)), later.sum(axis=1)
    for _ in range(4):  # Newton's method on 1 / sum(1 / (stiffness + saddle)) = 1, which is nearly linear
        terms = 1 / (stiffness + saddle)
        total = terms.sum(axis=1, keepdims=True)
        saddle += total * (total - 1) / np.sum(terms**2, axis=1, keepdims=True)
    pinned = np.log(stiffness + saddle, where=later, out=np.zeros(later.shape)).sum() - saddle.sum()
    return float(pinned + np.sum(counts - counts * np.log(counts)))


def _device_evidence(waveforms: ComplexArray, window: ComplexArray, dimensions: int) -> float:
    """The likelihood of waveforms (T, K), scaled to their signal-to-noise ratios, at the best noise power."""
    inner = waveforms.conj().T @ waveforms
    inner += (1 + _ROUNDING * inner.trace().real) * np.eye(len(inner))
    root = linalg.cholesky(inner, lower=True, check_finite=False)
    explained = linalg.solve_triangular(root, waveforms.conj().T @ window, lower=True, check_finite=False)
    share_left = max(1 - _energy(explained) / _energy(window), _ROUNDING)
    log_det = 2 * float(np.log(root.diagonal().real).sum())
    return float(-window.shape[1] * (log_det + dimensions * math.log(share_left)))


def _energy(values: ComplexArray) -> float:
    return float(np.vdot(values, values).real) + 1e-300


def _without(agreed: ComplexArray, *arrays: ComplexArray) -> tuple[float, list[ComplexArray]]:
    """log det(agreed^H agreed), and the arrays with those columns projected out."""
    if not agreed.size:
        return 0.0, list(arrays)
    basis, triangle = np.linalg.qr(agreed)
    log_det = 2 * float(np.log(np.abs(triangle.diagonal()) + 1e-300).sum())
    return log_det, [array - basis @ (basis.conj().T @ array) for array in arrays]


def _unknown_signals_in(rest: ComplexArray, dimensions: int, enough: float) -> float:
    antennas = rest.shape[1]
    narrow = rest if antennas < len(rest) else rest.T
    powers = np.linalg.eigvalsh(narrow.conj().T @ narrow)[::-1][: min(dimensions, antennas)]
    powers = np.maximum(powers, _ROUNDING * max(powers[0], _ROUNDING))
    return unknown_signal_evidence(powers, max(dimensions, antennas), enough)


def _beats_unknown_signals(
    window: ComplexArray, agreed: ComplexArray, claimed: ComplexArray, cost: float
) -> bool:
    """Whether the `claimed` waveforms, which take `cost` to name, have more evidence once the `agreed` are out.

    The window's largest sample is 1. The waveforms are columns, and the claimed ones are scaled to their devices'
    amplitudes over the noise.
    """
    (length, antennas), dimensions = window.shape, len(window) - agreed.shape[1]
    log_det, (rest, claimed) = _without(agreed, window, claimed)
    evidence = _device_evidence(claimed, rest, dimensions) - cost if claimed.size else 0.0
    if evidence < _unknown_signals_in(rest, dimensions, evidence):
        return False
    if claimed.shape[1] < _FEW_DEVICES or antennas > length:  # many antennas show any waveform as a direction
        return True
    # A signal that starts or stops inside the window, as with wrong timing, has a power of its own in each row.
    sizes = np.sqrt(np.sum(np.abs(rest) ** 2, axis=1, keepdims=True) + _ROUNDING * _energy(rest))
    even_log_det, (even,) = _without(agreed / sizes, window / sizes)
    shape = (
        dimensions * math.log(_energy(rest) / _energy(even))
        - 2 * np.log(sizes).sum()
        + log_det
        - even_log_det
    )
    evidence -= antennas * shape - length * (1 + math.log(antennas)) / 2
    return bool(evidence >= _unknown_signals_in(even, dimensions, evidence))


def _has_dc_offset(rest: ComplexArray) -> bool:
    along = _energy(rest.sum(axis=0)) / len(rest)
    return along * (len(rest) - 1) > _DC_OVER_NOISE * (_energy(rest) - along)


def signatures(cell: Cell, result: Result) -> ComplexArray:
    """Each detection's waveform in the window, (K, T)."""
    length, window = cell.preamble_length, cell.window_length
    if result.fine_delays is None:
        return delayed(cell.preambles[result.devices], result.delays, window)
    pulses = raised_cosine(np.arange(1.0 - length, window) - result.fine_delays[:, None], cell.rolloff or 0.0)
    reversed_preambles = cell.preambles[result.devices, ::-1]
    waveforms: ComplexArray = np.einsum(
        "ktl,kl->kt", sliding_window_view(pulses, length, 1), reversed_preambles
    )
    if result.freq_offsets is not None:
        waveforms *= np.exp(2j * np.pi * result.freq_offsets[:, None] * np.arange(window))
    return waveforms


class Referee:
    def __init__(self, cell: Cell, false_alarm: float) -> None:
        self._cell = cell
        self._choices = cell.device_count * (cell.max_delay + 1) * (1 if cell.rolloff is None else 2)
        self._dearest = math.log(self._choices / false_alarm) - _THRESHOLD_SLACK
        self._is_real = is_real(cell.preambles)
        self._refined = (cell.rolloff is not None) + bool(cell.max_freq_offset)  # real unknowns a device

    def prefers(self, likely: Result, sure: IntArray, signals: int, window: ComplexArray) -> bool:
        """Whether the likelihood search's result stands, given the robust search's devices and the signals it left."""
        claimed = (likely.devices[:, None] != sure).all(axis=1)
        waveforms, peak = signatures(self._cell, likely), max(float(np.abs(window).max()), 1e-300)
        window = window.astype(np.complex128) / peak
        scaled = waveforms * 10 ** (likely.snr_db[:, None] / 20)
        agreed = scaled[~claimed]
        faint = np.sum(np.abs(agreed) ** 2, axis=1) < _FAINT_ENERGY
        if _has_dc_offset(window - waveforms.T @ (likely.channels / peak)):
            agreed, faint = np.concatenate([agreed, np.ones((1, len(window)))]), np.append(faint, False)
        if np.count_nonzero(~faint) >= len(window):
            return False
        # A row more for each faint device holds its prior, so that taking it out does not cost a whole dimension.
        priors = np.eye(len(agreed))[faint]
        window = np.concatenate([window, np.zeros((len(priors), window.shape[1]))])
        agreed = np.concatenate([agreed.T, priors])
        extras: ComplexArray = np.concatenate(
            [scaled[claimed].T, np.zeros((len(priors), np.count_nonzero(claimed)))]
        )
        cost = self._cost(likely, claimed, scaled[claimed])
        if _beats_unknown_signals(window, agreed, extras, cost):
            return True
        if not 0 < signals < extras.shape[1] or 2 * signals > window.shape[1]:
            return False
        # Devices in one direction share a channel, and can be judged only within the directions that they have.
        directions = np.linalg.svd(_without(agreed, window)[1][0], full_matrices=False)[2][:signals]
        gain = math.sqrt(window.shape[1] / signals)
        return _beats_unknown_signals(
            window @ directions.conj().T, agreed, extras * gain, cost + _SHARING_COST
        )

    def _cost(self, likely: Result, claimed: NDArray[np.bool_], scaled: ComplexArray) -> float:
        """Of naming the claimed devices, with their delays, offsets and powers."""
        cell, count = self._cell, len(scaled)
        if not count:
            return 0.0
        costs = np.full(count, math.log(self._choices / count) + _POWER_COST)
        if cell.rx_power is not None and likely.noise_power > 0:
            expected_db = 10 * (
                np.log10(cell.rx_power[likely.devices[claimed]]) - math.log10(likely.noise_power)
            )
            as_expected = np.abs(likely.snr_db[claimed] - expected_db) < _AS_EXPECTED_DB
            costs[as_expected] = math.log(self._choices / len(claimed))
        energies = np.sum(np.abs(scaled) ** 2, axis=1)
        sharpness = (
            cell.antennas * energies**2 / (1 + energies) / _FAINT_ENERGY
        )  # of the peak in delay or offset
        exactness = self._refined / 2 * np.log(np.maximum(sharpness, 1))
        mimicry = _MIMICRY_COST * min(count / cell.preamble_length, 1) ** 2
        # Real preambles mimic a real signal with half as many devices, which unknown signals are not credited for.
        ease = 1 + self._is_real * min((count - 1) / (_REAL_MIMICS * cell.preamble_length), 1)
        return float(ease * np.sum(np.minimum(costs, self._dearest) + exactness + mimicry))
