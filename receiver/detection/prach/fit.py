"""The joint least-squares fit: atoms are appended one at a time, and the residual is what all of them leave.

An atom is a waveform over all repetitions, with a coefficient for each antenna. A group is the atoms of one
path: its waveform times each tap shape, and the same for its change over the occasion, as far as they are needed.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from receiver.array_types import ComplexArray, FloatArray, IntArray
from receiver.detection.kernels.bundles import (
    WIDTH,
    Singles,
    add_multiple,
    conjugate,
    correlate,
    fetch,
    put,
    set_multiple,
    set_product,
    squared,
    zeros,
)
from receiver.detection.kernels.jit import kernel
from receiver.detection.kernels.linalg import dot
from receiver.detection.kernels.simd import padded_zeros
from receiver.detection.prach.dictionary import BY_OFFSET, PLAIN, Dictionary

MAX_GROUPS = 96
INTERFERENCE, AT_BAND_EDGE = -1, -2  # the sources of atoms that are in no group

_MAX_ATOMS = 512
_MOST_FILLED = 0.75  # of the subcarriers: the rest measure the noise
_MOST_FILLED_BY_TAPS = 0.55  # which leaves room for further devices
_LEAST_NEW_SHARE = 0.01  # of an atom's energy must be outside the fit, or single precision will not do
_SUBTRACTION_FLOOR = 1e-6  # of a path's power counts as noise, so that a noiseless input has no ghosts
_ROUNDING_FLOOR = 1e-11  # of the band's power
_TAP_ALLOWANCE = 30.0  # a tap shape with more than this times its expected power belongs to another device
_CHANGE_POWER = 0.01  # of a channel's change over an occasion, relative to its mean power: 100 Hz of Doppler
_DEEPEST_FADE = 100.0  # on one antenna; M antennas fade together by its M-th root
_UNCONTESTED_CHANGE = 0.1  # a larger change could be a neighbour, and is left to `change.py`
_LOPSIDED = 1.7  # the ratio of amplitudes a subcarrier up and down that a changing channel does not reach

GROUP = np.dtype(
    [
        ("root", "i8"),  # an index into the dictionary's
        ("lag", "f8"),
        ("offset", "f8"),
        ("energy", "f8"),  # of all its atoms, over all antennas
        ("change_energy", "f8"),  # the part of it that is the channel's change
        ("leader", "i8"),  # the first group of the same device
        ("first_atom", "i8"),
        ("share", "f8"),  # of the residual, when it was found
        ("confirmed", "?"),
        ("taps_taken", "i8", 2),  # bit masks, for PLAIN and BY_OFFSET
        ("image", "?"),  # of another group, by I/Q imbalance
        ("noise_when_grown", "f8"),
        ("noise_when_found", "f8"),
        ("noise_when_placed", "f8"),  # what was left once its own taps were in
    ],
    align=True,
)
_PROGRESS = np.dtype(
    [
        ("atoms", "i8"),
        ("settled", "i8"),  # the atoms that have been taken out of the residual
        ("groups", "i8"),
        ("tones", "i8"),
        ("edges_taken", "i8"),  # a bit mask
        ("bins", "i8"),  # in use, in each repetition
        ("noise", "f8"),  # the residual's power per value, with the floor
        ("floor", "f8"),
        ("tone_energy", "f8"),
        ("new_share", "f8"),  # of the trial atom's energy, outside the fit
    ]
)


class Fit(NamedTuple):
    progress: NDArray[Any]  # one record
    weights: Singles  # (width,) already applied to the residual and the atoms
    residual: Singles  # (M, repetitions, width)
    atoms: Singles  # (capacity, repetitions, width); the first free one is the trial atom
    sources: IntArray  # (capacity,) each atom's group
    factor: ComplexArray  # lower triangular, F F^H = the atoms' Gram matrix
    column: ComplexArray  # (capacity,) work space
    innovations: ComplexArray  # (M, capacity) the residual along the new part of each unsettled atom
    coefficients: ComplexArray  # (M, capacity)
    antenna_powers: FloatArray  # (M,) of the residual, per value
    groups: NDArray[Any]
    waveforms: Singles  # (groups, 2, repetitions, width)
    channels: ComplexArray  # (groups, M) of each group's path alone


def new_fit(book: Dictionary, antennas: int) -> Fit:
    capacity = min(int(_MOST_FILLED * book.length), _MAX_ATOMS) + 1
    shape = book.repetitions, len(book.seen)
    return Fit(
        np.zeros(1, _PROGRESS),
        padded_zeros(len(book.seen), dtype=np.complex64),
        padded_zeros(antennas, *shape, dtype=np.complex64),
        padded_zeros(capacity, *shape, dtype=np.complex64),
        np.zeros(capacity, np.int64),
        np.zeros((capacity, capacity), np.complex128),
        np.zeros(capacity, np.complex128),
        np.zeros((antennas, capacity), np.complex128),
        np.zeros((antennas, capacity), np.complex128),
        np.zeros(antennas),
        np.zeros(MAX_GROUPS, GROUP),
        padded_zeros(MAX_GROUPS, 2, *shape, dtype=np.complex64),
        np.zeros((MAX_GROUPS, antennas), np.complex128),
    )


@kernel
def start_fit(fit: Fit, bins: Singles) -> None:
    """Begin with no atoms, on bins of unit power, under `fit.weights`."""
    progress, width = fit.progress[0], len(fit.weights)
    progress.atoms = progress.settled = progress.groups = progress.tones = progress.edges_taken = 0
    progress.bins, progress.floor, progress.tone_energy = 0, _ROUNDING_FLOOR, 0.0
    for k in range(width):
        progress.bins += fit.weights[k].real > 0
    for antenna in range(len(bins)):
        for repetition in range(bins.shape[1]):
            set_product(fit.residual[antenna, repetition], bins[antenna, repetition, :width], fit.weights)
    _measure(fit)


@kernel
def free_values(fit: Fit) -> int:
    """The dimensions of one antenna's residual."""
    return int(fit.progress[0].bins * fit.residual.shape[1] - fit.progress[0].settled)


@kernel
def _measure(fit: Fit) -> None:
    progress, antennas = fit.progress[0], len(fit.residual)
    progress.noise = progress.floor
    for antenna in range(antennas):
        residual = fit.residual[antenna]
        fit.antenna_powers[antenna] = correlate(residual, residual).real / free_values(fit)
        progress.noise += fit.antenna_powers[antenna] / antennas


@kernel
def solve_lower(lower: ComplexArray, vector: ComplexArray, size: int) -> float:
    """Replace vector[:size] by lower^-1 vector, and return its energy."""
    energy = 0.0
    for i in range(size):
        vector[i] = (vector[i] - dot(lower[i, :i], vector[:i])) * (1 / lower[i, i].real)
        energy += squared(vector[i])
    return energy


@kernel
def try_atom(fit: Fit) -> float:
    """The energy that the trial atom would take from the residual. Zero if it cannot be appended."""
    new, settled = fit.progress[0].atoms, fit.progress[0].settled
    if new == len(fit.atoms) - 1:
        return 0.0
    atom, row = fit.atoms[new], fit.factor[new]
    for i in range(new):
        fit.column[i] = correlate(fit.atoms[i], atom)
    whole = correlate(atom, atom).real
    outside = whole - solve_lower(fit.factor, fit.column, new)
    if not outside > _LEAST_NEW_SHARE * whole:
        return 0.0
    for i in range(new):
        row[i] = fit.column[i].conjugate()
    row[new], fit.progress[0].new_share = math.sqrt(outside), outside / whole
    energy = 0.0
    for antenna in range(len(fit.residual)):
        along = fit.innovations[antenna]
        along[new] = correlate(atom, fit.residual[antenna])
        along[new] = (along[new] - dot(row[settled:new], along[settled:new])) * (1 / row[new].real)
        energy += squared(along[new])
    return energy


@kernel
def append_atom(fit: Fit, source: int) -> None:
    """Keep the atom just tried. It leaves the residual at the next `settle`."""
    progress = fit.progress[0]
    fit.sources[progress.atoms] = source
    for antenna in range(len(fit.residual)):
        fit.coefficients[antenna, progress.atoms] = 0
    progress.atoms += 1


@kernel
def settle(fit: Fit) -> None:
    """Bring the coefficients and the residual up to date."""
    progress = fit.progress[0]
    if progress.settled == progress.atoms:
        return
    for antenna in range(len(fit.residual)):
        along = fit.innovations[antenna]
        for i in range(progress.settled):
            along[i] = 0
        for i in range(progress.atoms - 1, -1, -1):
            row = fit.factor[i]
            change = along[i] * (1 / row[i].real)
            for j in range(i):
                along[j] -= row[j].conjugate() * change
            fit.coefficients[antenna, i] += change
            add_multiple(fit.residual[antenna], fit.atoms[i], -change)
    progress.settled = progress.atoms
    _measure(fit)


@kernel
def noticeable(fit: Fit) -> float:
    """The energy that noise alone gives an atom about once in 400 tries."""
    antennas = len(fit.residual)
    return float(fit.progress[0].noise * (antennas + 3 * math.sqrt(antennas) + 2))


@kernel
def hold_waveforms(fit: Fit, waveforms: Singles) -> None:
    """For the next group."""
    for kind in range(2):
        set_multiple(fit.waveforms[fit.progress[0].groups, kind], waveforms[kind], 1 + 0j)


@kernel
def append_group(fit: Fit) -> int:
    """Fit the path whose waveforms are held, which has been tried. The caller fills in where it is."""
    progress, antennas = fit.progress[0], len(fit.residual)
    set_multiple(fit.atoms[progress.atoms], fit.waveforms[progress.groups, PLAIN], 1 + 0j)
    energy = try_atom(fit)
    index, group = progress.groups, fit.groups[progress.groups]
    progress.groups += 1
    group.energy, group.first_atom, group.leader = energy, progress.atoms, index
    group.taps_taken[PLAIN], group.taps_taken[BY_OFFSET] = 1, 0
    group.noise_when_grown = group.noise_when_placed = math.inf
    group.noise_when_found, group.change_energy = progress.noise, 0.0
    progress.floor += _SUBTRACTION_FLOOR * energy / (progress.bins * antennas)
    append_atom(fit, index)
    settle(fit)
    for antenna in range(antennas):
        fit.channels[index, antenna] = fit.coefficients[antenna, group.first_atom]
    return int(index)


@kernel
def most_change(fit: Fit) -> float:
    """The energy that a channel's change may have, relative to the channel."""
    return float(_CHANGE_POWER * _DEEPEST_FADE ** (1 / len(fit.residual)))


@kernel
def grow_group(book: Dictionary, fit: Fit, index: int, products: Singles) -> None:
    """Append the group's taps that stand out of the noise. `products` (M, width) is work space."""
    progress, group, antennas = fit.progress[0], fit.groups[index], len(fit.residual)
    group.noise_when_grown, least = progress.noise, noticeable(fit)
    for kind in (PLAIN, BY_OFFSET):
        waveform = fit.waveforms[index, kind]
        allowance = group.energy * (
            _TAP_ALLOWANCE if kind == PLAIN else min(3 * most_change(fit), _UNCONTESTED_CHANGE)
        )
        whole = correlate(waveform, waveform).real
        for antenna in range(antennas):
            _despread(products[antenna], fit.residual[antenna], waveform)
        for tap in range(len(book.taps)):
            most = allowance * book.tap_powers[tap]
            if progress.atoms > _MOST_FILLED_BY_TAPS * book.length:
                return
            if most < least or group.taps_taken[kind] >> tap & 1:
                continue
            energy = 0.0
            for antenna in range(antennas):
                energy += squared(correlate(book.taps[tap], products[antenna])) / whole
            if not least < energy < most:
                continue
            if kind == BY_OFFSET and book.repetitions == 1 and _is_lopsided(book, fit, index, tap):
                continue
            set_product(fit.atoms[progress.atoms], waveform, book.taps[tap])
            group.taps_taken[kind] |= 1 << tap
            if try_atom(fit) > 0:
                append_atom(fit, index)
                group.energy += energy
                group.change_energy += energy * (kind == BY_OFFSET)


@kernel
def _is_lopsided(book: Dictionary, fit: Fit, index: int, tap: int) -> bool:
    """A changing channel spreads a path one subcarrier up and down alike. One side alone is another device."""
    atom, stop = fit.atoms[fit.progress[0].atoms, 0], len(fit.weights) - WIDTH
    set_product(atom, fit.waveforms[index, PLAIN, 0], book.taps[tap])
    inner, up, down = atom[1 : stop + 1], 0.0, 0.0
    for antenna in range(len(fit.residual)):
        up += squared(correlate(inner, fit.residual[antenna, 0, 2:]))
        down += squared(correlate(inner, fit.residual[antenna, 0]))
    by_noise = math.sqrt(noticeable(fit) / 3 * correlate(inner, inner).real)
    return math.sqrt(max(up, down)) > _LOPSIDED * math.sqrt(min(up, down)) + by_noise


@kernel
def _despread(out: Singles, residual: Singles, waveform: Singles) -> None:
    for i in range(0, len(out), WIDTH):
        value = zeros()
        for at in range(i, waveform.size, len(out)):
            value = value + fetch(residual, at) * conjugate(fetch(waveform, at))
        put(out, i, value)
