"""The devices accepted so far, and the further waveforms that their echoes and flaws bring.

Taking those out of the residual frees antennas for weaker devices, and keeps them out of the others' channels.
"""

import math
from typing import NamedTuple

import numpy as np

from receiver.array_types import ComplexArray, FloatArray, IntArray
from receiver.detection.kernels.bundles import squared
from receiver.detection.kernels.complement import RESOLUTION, Complement, annul
from receiver.detection.kernels.jit import kernel
from receiver.detection.kernels.linalg import PLAIN, energy
from receiver.detection.kernels.matrices import WHOLE, product
from receiver.detection.kernels.simd import padded_zeros
from receiver.detection.radio.residual import Residual, project_out
from receiver.detection.radio.significance import surprise
from receiver.detection.radio.steering import overlap
from receiver.detection.radio.waveforms import Pulse, new_pulse, synthesise, turning

NOBODY = -1  # the owner of a DC offset, or of a symbol at the window's edge
# A device's candidates are its waveform turning, its mirror image, and then its waveform at each lag.
FIRST_LAG = 2
_MOST_DEVICES = 512
# Where echoes are tried first. The accepted path need not be the earliest.
_USUAL_LAGS = (-1.0, 1.0, -0.5, 0.5, -2.0, -1.5, 1.5, 2.0, 2.5, 3.0)
_EARLIEST = -math.floor(min(_USUAL_LAGS))
_NEAR_LAG = 0.1  # spans an error in the delay, or an echo too close to tell apart
# A path accepted in error costs a dimension and blurs its device's channel. That is worth a chance of 1e-3 where
# antennas are scarce, and less where they are not.
_THRESHOLD, _THRESHOLD_WITH_AMPLE_RANK = 7.0, 11.0
AMPLE_RANK = 16  # with fewer antennas, a scan cannot see past the strongest devices
_ROOM = 0.5  # of the dimensions that the devices leave, the share that paths may take


class Paths(NamedTuple):
    found: IntArray  # one number: the count of devices
    devices: IntArray
    delays: FloatArray
    offsets: FloatArray
    lags: FloatArray  # _NEAR_LAG, and then whole and half symbols
    long_pulse: Pulse  # for a window that is longer by the span of the lags
    long_waveforms: ComplexArray  # scratch: at a whole and at a half symbol
    candidates: ComplexArray  # (devices, candidates, T)
    edges: ComplexArray  # nobody's candidates
    waveforms: ComplexArray  # a row for each column of P, as it was accepted
    owners: IntArray  # likewise: an index into `devices`, or NOBODY
    measures: FloatArray  # scratch: a^H P a, a^H W a and their rounding error, for each candidate
    coordinates: ComplexArray  # scratch


def edge_candidates(length: int, max_delay: int) -> ComplexArray:
    """A constant, and each row in which some device may be sending something other than its preamble."""
    rows = [t for t in range(length) if t <= max_delay or t >= length - max_delay - 1]
    edges = padded_zeros(len(rows) + 1, length)
    edges[0, :length] = edges[range(1, len(edges)), rows] = 1
    return edges


def new_paths(pulse: Pulse, outside: Complement, max_echo: float, edges: ComplexArray) -> Paths:
    length, most = outside.length, min(len(pulse.preambles), outside.length, _MOST_DEVICES)
    lags = np.array([_NEAR_LAG, *_USUAL_LAGS, *np.arange(max(_USUAL_LAGS), max_echo, 0.5) + 0.5])
    widest = max(FIRST_LAG + len(lags), len(edges))
    longer = length + math.ceil(lags.max()) + _EARLIEST
    return Paths(
        found=np.zeros(1, np.int64),
        devices=np.zeros(most, np.int64),
        delays=np.zeros(most),
        offsets=np.zeros(most),
        lags=lags,
        long_pulse=new_pulse(pulse.preambles, longer, pulse.rolloff),
        long_waveforms=padded_zeros(2, longer),
        candidates=padded_zeros(most, FIRST_LAG + len(lags), length),
        edges=edges,
        waveforms=padded_zeros(length, length),
        owners=np.zeros(length, np.int64),
        measures=np.zeros((3, widest)),
        coordinates=padded_zeros(widest, len(outside.vectors)),
    )


@kernel
def _accept(paths: Paths, residual: Residual, left: Complement, owner: int, waveform: ComplexArray) -> None:
    k = left.used[0]
    paths.owners[k] = owner
    for t in range(left.length):
        paths.waveforms[k, t] = waveform[t]
    project_out(residual, left, waveform)


@kernel
def add_device(
    paths: Paths,
    residual: Residual,
    left: Complement,
    pulse: Pulse,
    device: int,
    delay: float,
    offset: float,
    waveform: ComplexArray,
) -> None:
    k = paths.found[0]
    paths.devices[k], paths.delays[k], paths.offsets[k], paths.found[0] = device, delay, offset, k + 1
    _accept(paths, residual, left, k, waveform)
    candidates = paths.candidates[k]
    turning(pulse, delay, waveform, candidates[0])
    for t in range(left.length):
        candidates[1, t] = waveform[t].conjugate()
    synthesise(pulse, device, delay + _NEAR_LAG, offset, candidates[FIRST_LAG])
    latest = paths.long_pulse.window_length - left.length - _EARLIEST
    for half in range(2):
        synthesise(paths.long_pulse, device, delay + latest + half / 2, offset, paths.long_waveforms[half])
    for j in range(1, len(paths.lags)):
        whole = math.floor(paths.lags[j])
        shifted = paths.long_waveforms[int(paths.lags[j] > whole), latest - whole :]
        for t in range(left.length):
            candidates[FIRST_LAG + j, t] = shifted[t]


@kernel
def _measure_all(matrix: Complement, rows: ComplexArray, coordinates: ComplexArray, out: FloatArray) -> None:
    product(coordinates, rows[:, : matrix.length], PLAIN, matrix.conjugates, matrix.used[0], WHOLE)
    for j in range(len(rows)):
        out[j] = energy(rows[j, : matrix.length]) - energy(coordinates[j, : matrix.used[0]])


@kernel
def add_paths(
    paths: Paths, residual: Residual, left: Complement, outside: Complement, shares: FloatArray, owner: int
) -> float:
    """Accept an owner's candidates that lie inside the residual, best first. Keeps W usable, but not `shares`.

    Returns the greatest surprise among those that no mere error in the device's delay or offset would bring.
    """
    candidates = paths.edges if owner == NOBODY else paths.candidates[owner]
    kept, unshrunk, rounding = paths.measures[0], paths.measures[1], paths.measures[2]
    length, flaw = left.length, 0.0
    most = min(paths.found[0] + _ROOM * (length - paths.found[0]), length - 4)
    if left.used[0] >= most:
        return flaw
    _measure_all(left, candidates, paths.coordinates, kept)
    _measure_all(outside, candidates, paths.coordinates, unshrunk)
    for j in range(len(candidates)):
        rounding[j] = RESOLUTION * energy(candidates[j, :length])
        unshrunk[j] += rounding[j]
    while left.used[0] < most:
        best, least = 0, math.inf
        for j in range(len(candidates)):
            if kept[j] > 10 * rounding[j] and max(unshrunk[j], rounding[j]) < least * kept[j]:
                best, least = j, max(unshrunk[j], rounding[j]) / kept[j]
        evidence = surprise(shares, min(least, 1.0))
        if evidence < (_THRESHOLD if residual.rank < AMPLE_RANK else _THRESHOLD_WITH_AMPLE_RANK):
            break
        if best != 0 and (owner == NOBODY or best != FIRST_LAG):
            flaw = max(flaw, evidence)
        _accept(paths, residual, left, owner, candidates[best])
        annul(outside, candidates[best])
        for j in range(len(candidates)):
            kept[j] -= squared(overlap(left.vectors[left.used[0] - 1], candidates[j], length))
            unshrunk[j] -= squared(overlap(outside.vectors[outside.used[0] - 1], candidates[j], length))
    return flaw
