"""The devices accepted so far, and the further waveforms that their echoes and flaws bring.

Taking those out of the residual frees antennas for weaker devices, and keeps them out of the others' channels.
"""

import math
from typing import NamedTuple

import numpy as np

from receiver.array_types import ComplexArray, FloatArray, IntArray
from receiver.detection.kernels.complement import RESOLUTION, Complement, annul, deduct
from receiver.detection.kernels.jit import kernel
from receiver.detection.kernels.linalg import energy
from receiver.detection.kernels.simd import padded_zeros
from receiver.detection.radio.residual import Residual, project_out
from receiver.detection.radio.significance import surprise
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
    candidates: ComplexArray  # (devices, T, candidates)
    edges: ComplexArray  # nobody's candidates
    edge_count: int
    energies: FloatArray  # a^H a of each candidate, by owner. The last row is nobody's
    kept: FloatArray  # likewise a^H P a, for the columns of P that the owner has seen
    seen: IntArray
    waveforms: ComplexArray  # a row for each column of P, as it was accepted
    owners: IntArray  # likewise: an index into `devices`, or NOBODY
    unshrunk: FloatArray  # this and the rest are scratch
    coordinates: ComplexArray
    row: ComplexArray


def edge_candidates(length: int, max_delay: int) -> ComplexArray:
    """A constant, and each row in which some device may be sending something other than its preamble."""
    rows = [t for t in range(length) if t <= max_delay or t >= length - max_delay - 1]
    edges = padded_zeros(length, len(rows) + 1)
    edges[:, 0] = edges[rows, range(1, len(rows) + 1)] = 1
    return edges


def new_paths(pulse: Pulse, outside: Complement, max_echo: float, edges: ComplexArray) -> Paths:
    length, most = outside.length, min(len(pulse.preambles), outside.length, _MOST_DEVICES)
    lags = np.array([_NEAR_LAG, *_USUAL_LAGS, *np.arange(max(_USUAL_LAGS), max_echo, 0.5) + 0.5])
    edge_count = int(edges.any(axis=0).sum())
    widest = max(FIRST_LAG + len(lags), edge_count)
    longer = length + math.ceil(lags.max()) + _EARLIEST
    return Paths(
        found=np.zeros(1, np.int64),
        devices=np.zeros(most, np.int64),
        delays=np.zeros(most),
        offsets=np.zeros(most),
        lags=lags,
        long_pulse=new_pulse(pulse.preambles, longer, pulse.rolloff),
        long_waveforms=padded_zeros(2, longer),
        candidates=padded_zeros(most, length, FIRST_LAG + len(lags)),
        edges=edges,
        edge_count=edge_count,
        energies=np.zeros((most + 1, widest)),
        kept=np.zeros((most + 1, widest)),
        seen=np.zeros(most + 1, np.int64),
        waveforms=padded_zeros(length, length),
        owners=np.zeros(length, np.int64),
        unshrunk=np.zeros(widest),
        coordinates=padded_zeros(widest),
        row=padded_zeros(length),
    )


@kernel
def _set_candidate(paths: Paths, owner: int, j: int, waveform: ComplexArray) -> None:
    candidates = paths.candidates[owner]
    for t in range(len(candidates)):
        candidates[t, j] = waveform[t]
    paths.energies[owner, j] = paths.kept[owner, j] = energy(waveform[: len(candidates)])


@kernel
def clear_paths(paths: Paths) -> None:
    paths.found[0] = paths.seen[NOBODY] = 0
    for j in range(paths.edge_count):
        paths.energies[NOBODY, j] = paths.kept[NOBODY, j] = 1 if j else len(paths.edges)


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
    paths.seen[k], row = 0, paths.row
    turning(pulse, delay, waveform, row)
    _set_candidate(paths, k, 0, row)
    for t in range(left.length):
        row[t] = waveform[t].conjugate()
    _set_candidate(paths, k, 1, row)
    synthesise(pulse, device, delay + _NEAR_LAG, offset, row)
    _set_candidate(paths, k, FIRST_LAG, row)
    latest = paths.long_pulse.window_length - left.length - _EARLIEST
    for half in range(2):
        synthesise(paths.long_pulse, device, delay + latest + half / 2, offset, paths.long_waveforms[half])
    for j in range(1, len(paths.lags)):
        whole = math.floor(paths.lags[j])
        shifted = paths.long_waveforms[int(paths.lags[j] > whole), latest - whole :]
        _set_candidate(paths, k, FIRST_LAG + j, shifted)


@kernel
def add_paths(
    paths: Paths, residual: Residual, left: Complement, outside: Complement, shares: FloatArray, owner: int
) -> float:
    """Accept an owner's candidates that lie inside the residual, best first. Keeps W usable, but not `shares`.

    Returns the greatest surprise among those that no mere error in the device's delay or offset would bring.
    If P has grown, W and `shares` must be computed afresh before the same owner's next turn.
    """
    candidates = paths.edges if owner == NOBODY else paths.candidates[owner]
    count = paths.edge_count if owner == NOBODY else FIRST_LAG + len(paths.lags)
    kept, unshrunk, energies = paths.kept[owner, :count], paths.unshrunk[:count], paths.energies[owner]
    length, flaw = left.length, 0.0
    most = min(paths.found[0] + _ROOM * (length - paths.found[0]), length - 4)
    if left.used[0] >= most:
        return flaw
    in_left = in_outside = length - len(shares)  # P and W have these first columns in common
    deduct(left, paths.seen[owner], in_left, candidates, kept, paths.coordinates)
    for j in range(count):
        unshrunk[j] = kept[j] + RESOLUTION * energies[j]
    while left.used[0] < most:
        deduct(left, in_left, left.used[0], candidates, kept, paths.coordinates)
        deduct(outside, in_outside, outside.used[0], candidates, unshrunk, paths.coordinates)
        in_left, in_outside = left.used[0], outside.used[0]
        best, least = 0, math.inf
        for j in range(count):
            rounding = RESOLUTION * energies[j]
            if kept[j] > 10 * rounding and max(unshrunk[j], rounding) < least * kept[j]:
                best, least = j, max(unshrunk[j], rounding) / kept[j]
        evidence = surprise(shares, min(least, 1.0))
        if evidence < (_THRESHOLD if residual.rank < AMPLE_RANK else _THRESHOLD_WITH_AMPLE_RANK):
            break
        if best != 0 and (owner == NOBODY or best != FIRST_LAG):
            flaw = max(flaw, evidence)
        for t in range(length):
            paths.row[t] = candidates[t, best]
        _accept(paths, residual, left, owner, paths.row)
        annul(outside, paths.row)
    paths.seen[owner] = in_left
    return flaw
