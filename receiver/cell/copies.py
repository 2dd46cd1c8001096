"""Find devices whose preambles are scaled, phase-rotated or shifted copies, in O(N log N).

Each preamble is moved to a position that depends on its content alone. Sorting by a fingerprint that
ignores scale and phase then makes copies neighbours, and only neighbours are compared in full.
"""

import logging

import numpy as np

from receiver.array_types import ComplexArray, IntArray
from receiver.errors import InputError

log = logging.getLogger(__name__)

_ROUNDING = 1e-3  # the most by which copies differ, at unit norm, in a table saved with four digits
_DOUBLE_ROUNDING = 1e-14  # the same, in a table of doubles
_CHANCE_OF_REFUSAL = 1e-6  # of a cell of random preambles
_HASH_BITS = 24  # far more hashes than a cell has devices
_HASH_ROUNDS = 3  # rounding may flip a bit of one hash, but hardly of all


def check_distinct(preambles: ComplexArray, max_delay: int) -> None:
    """Refuse two devices that can send the same window, and warn of two that nearly can."""
    count, length = preambles.shape
    if count == 1:
        return
    peak = np.abs(preambles).max(axis=1, keepdims=True)
    unit = preambles.real / peak + 1j * (preambles.imag / peak)  # squares could overflow before this
    unit /= np.linalg.norm(unit, axis=1, keepdims=True)
    tolerance = _tolerance(count, length)

    first_symbol = np.argmax(np.abs(unit) > tolerance, axis=1)
    if pair := _copies_within(unit, first_symbol, max_delay, tolerance):
        first, second, shift = pair
        how = f" and a shift of {shift}, within max_delay {max_delay}" if shift else ""
        raise InputError(
            f"devices {first} and {second} cannot be told apart: their preambles are the same "
            f"but for scale and phase{how}"
        )

    reach = min(max_delay, length // 4)  # a longer cyclic shift leaves enough symbols that differ
    if reach == 0:
        return
    match = np.fft.ifft(np.fft.fft(unit) * _probes(length, 1, seed=0)[:, 0])
    if pair := _copies_within(unit, np.abs(match).argmax(axis=1), reach, tolerance, cyclic=True):
        log.warning(
            "devices %d and %d can hardly be told apart: their preambles are a cyclic shift of %d apart, "
            "within max_delay %d",
            *pair,
            max_delay,
        )


def _tolerance(count: int, length: int) -> float:
    """So small that two of `count` random preambles hardly ever come this close."""
    chance_distance = (_CHANCE_OF_REFUSAL / count**2) ** (1 / max(length - 1, 1))
    return float(np.clip(chance_distance, _DOUBLE_ROUNDING, _ROUNDING))


def _probes(length: int, count: int, seed: int) -> ComplexArray:
    return np.random.default_rng(seed).standard_normal((length, 2 * count)).view(np.complex128)


def _copies_within(
    unit: ComplexArray, positions: IntArray, reach: int, tolerance: float, cyclic: bool = False
) -> tuple[int, int, int] | None:
    """Two rows that agree once rolled back by their `positions`, and how far apart those are."""
    length = unit.shape[1]
    aligned = np.take_along_axis(unit, (np.arange(length) + positions[:, None]) % length, axis=1)
    turns = 2 if cyclic else 1  # on a circle, the last position is next to the first
    devices = np.tile(np.arange(len(unit)), turns)
    places = np.concatenate([positions + turn * length for turn in range(turns)])
    for seed in range(1, _HASH_ROUNDS + 1):
        groups = _group_copies(aligned, tolerance, seed)[devices]
        order = np.lexsort((places, groups))
        shifts = np.diff(places[order])
        close = np.flatnonzero((np.diff(groups[order]) == 0) & (shifts <= reach))
        if close.size:
            first, second = sorted(devices[order[close[0] : close[0] + 2]].tolist())
            return first, second, int(shifts[close[0]])
    return None


def _group_copies(rows: ComplexArray, tolerance: float, seed: int) -> IntArray:
    """A label for each unit-norm row, shared by rows that differ only in phase."""
    seen = rows @ _probes(rows.shape[1], _HASH_BITS + 1, seed)
    features = (seen[:, 1:] * seen[:, :-1].conj()).real
    hashes = (features > 0) @ (1 << np.arange(_HASH_BITS))
    order = np.lexsort((features[:, 0], hashes))
    suspects = np.flatnonzero(np.diff(hashes[order]) == 0)
    left, right = rows[order[suspects]], rows[order[suspects + 1]]
    turn = np.exp(1j * np.angle(np.vecdot(right, left)))
    starts_group = np.ones(len(rows), bool)
    starts_group[suspects + 1] = np.linalg.norm(left - turn[:, None] * right, axis=1) > tolerance
    groups = np.empty(len(rows), np.int64)
    groups[order] = np.cumsum(starts_group)
    return groups
