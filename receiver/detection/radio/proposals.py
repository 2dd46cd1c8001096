"""A scan of every device on a grid of delays and offsets, for those that lie furthest inside the residual.

The pulse and the offset are applied to the few columns of P and W rather than to the many preambles. Single
precision is enough, since the scan only proposes. Each vector lane holds one preamble.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from receiver.array_types import ComplexArray, FloatArray, IntArray
from receiver.detection.kernels.clock import expired
from receiver.detection.kernels.complement import Complement
from receiver.detection.kernels.jit import kernel
from receiver.detection.kernels.linalg import PLAIN, combine
from receiver.detection.kernels.simd import SINGLE_LANES, fma, load, negated, padded_zeros, splat, store
from receiver.pulses import raised_cosine

Singles = NDArray[np.float32]

SHORTLIST = 32  # devices in a narrow scan: whole vectors, and the same on every processor
_GROUP = 3  # delays whose sums stay in registers together
_LEAST_LEFT = 0.02  # a waveform of which P leaves less than this share is a copy of accepted ones


class Grid(NamedTuple):
    """Point (offset * phases + phase) * shifts + d is at the delay d + phase / 2."""

    preambles: Singles  # (blocks, L, real and imaginary, lanes)
    phases: int
    shifts: int  # D + 1
    offsets: FloatArray
    turns: ComplexArray  # (offsets, T)
    half_symbol: ComplexArray  # (T, T): the pulse, half a symbol late
    energies: Singles  # (phases * shifts, N)


class Proposals(NamedTuple):
    taken: Singles  # (points, N): each waveform's energy in the columns of P that were scanned
    inside: Singles  # likewise, in the other columns of W
    shares: FloatArray  # by device: its least outside share
    points: IntArray  # and where that is
    ranking: FloatArray  # the shares of the last scan of all devices
    shortlist: Singles  # the preambles of a narrow scan, packed like all others
    members: IntArray  # the device in each of its lanes
    rows: ComplexArray  # this and the next are scratch
    filtered: ComplexArray


def new_grid(preambles: ComplexArray, max_delay: int, rolloff: float | None, offsets: FloatArray) -> Grid:
    length, window = preambles.shape[1], preambles.shape[1] + max_delay
    padded = np.pad(preambles.astype(np.complex64), ((0, -len(preambles) % SINGLE_LANES), (0, 0)))
    blocks = padded.reshape(-1, SINGLE_LANES, length).transpose(0, 2, 1)
    packed = padded_zeros(len(blocks), length, 2, SINGLE_LANES, dtype=np.float32)
    packed[:, :, 0], packed[:, :, 1] = blocks.real, blocks.imag
    energies = np.tile(np.sum(np.abs(padded) ** 2, axis=1), (max_delay + 1, 1))
    half_symbol, t = padded_zeros(0 if rolloff is None else window, window), np.arange(window)
    if rolloff is not None:
        half_symbol[:, :window] = raised_cosine(t[:, None] - t - 0.5, rolloff)
        pulse = raised_cosine(np.arange(-max_delay, window) - t[:length, None] - 0.5, rolloff)
        running = np.cumsum(
            np.pad(np.abs(padded @ pulse.astype(np.complex64)) ** 2, ((0, 0), (1, 0))), axis=1
        )
        energies = np.vstack([energies, (running[:, window:] - running[:, : max_delay + 1]).T[::-1]])
    turns = np.exp(2j * np.pi * offsets[:, None] * t)
    phases, energies = 1 if rolloff is None else 2, np.ascontiguousarray(energies, np.float32)
    return Grid(packed, phases, max_delay + 1, offsets, turns, half_symbol, energies)


def new_proposals(grid: Grid, devices: int) -> Proposals:
    points, window = len(grid.offsets) * len(grid.energies), grid.turns.shape[1]
    taken, inside = padded_zeros(2, points, grid.energies.shape[1], dtype=np.float32)
    return Proposals(
        taken,
        inside,
        shares=np.zeros(devices),
        points=np.zeros(devices, np.int64),
        ranking=np.zeros(devices),
        members=np.zeros(devices, np.int64),
        shortlist=padded_zeros(SHORTLIST // SINGLE_LANES, *grid.preambles.shape[1:], dtype=np.float32),
        rows=padded_zeros(2, window),
        filtered=np.zeros(window + _GROUP, np.complex64),
    )


@kernel
def _add_powers(block: Singles, filtered: ComplexArray, sums: Singles, delays: int, at: int) -> None:
    """Add |correlation|^2 at the first `delays` of a group to as many rows of `sums`."""
    re0 = im0 = re1 = im1 = re2 = im2 = splat(np.float32(0))
    for symbol in range(len(block)):
        re, im, z = load(block[symbol, 0], 0), load(block[symbol, 1], 0), filtered[np.uintp(symbol) :]
        re0 = fma(re, splat(z[0].real), fma(negated(im), splat(z[0].imag), re0))
        im0 = fma(im, splat(z[0].real), fma(re, splat(z[0].imag), im0))
        re1 = fma(re, splat(z[1].real), fma(negated(im), splat(z[1].imag), re1))
        im1 = fma(im, splat(z[1].real), fma(re, splat(z[1].imag), im1))
        re2 = fma(re, splat(z[2].real), fma(negated(im), splat(z[2].imag), re2))
        im2 = fma(im, splat(z[2].real), fma(re, splat(z[2].imag), im2))
    store(sums[0], at, fma(re0, re0, fma(im0, im0, load(sums[0], at))))
    if delays > 1:
        store(sums[1], at, fma(re1, re1, fma(im1, im1, load(sums[1], at))))
    if delays > 2:
        store(sums[2], at, fma(re2, re2, fma(im2, im2, load(sums[2], at))))


@kernel
def _add_column(grid: Grid, work: Proposals, blocks: Singles, column: ComplexArray, sums: Singles) -> None:
    """Add every waveform's energy along one column."""
    window, rows = grid.turns.shape[1], work.rows
    for offset in range(len(grid.offsets)):
        for t in range(window):
            rows[0, t] = column[t].conjugate() * grid.turns[offset, t]
        if grid.phases > 1:
            combine(rows[1], rows[0, :window], PLAIN, grid.half_symbol, window)
        for phase in range(grid.phases):
            for t in range(window):
                work.filtered[t] = rows[phase, t]
            first = (offset * grid.phases + phase) * grid.shifts
            for block in range(len(blocks)):
                for d in range(0, grid.shifts, _GROUP):
                    at = block * SINGLE_LANES
                    _add_powers(blocks[block], work.filtered[d:], sums[first + d :], grid.shifts - d, at)


@kernel
def _clear(sums: Singles) -> None:
    for k in range(0, sums.size, SINGLE_LANES):
        store(sums, k, splat(np.float32(0)))


@kernel
def take_best(shares: FloatArray, accepted: IntArray) -> tuple[int, float]:
    """The device of least share that is not among the accepted, and that share, which becomes infinite."""
    for device in accepted:
        shares[device] = math.inf
    best = 0
    for device in range(len(shares)):
        if shares[device] < shares[best]:
            best = device
    share, shares[best] = shares[best], math.inf
    return best, share


@kernel
def _gather_shortlist(grid: Grid, work: Proposals, accepted: IntArray) -> None:
    for device in range(len(work.shares)):
        work.shares[device] = work.ranking[device]
    for lane in range(SHORTLIST):
        device = work.members[lane] = take_best(work.shares, accepted)[0]
        block = grid.preambles[device // SINGLE_LANES]
        for symbol in range(len(block)):
            for part in range(2):
                value = block[symbol, part, device % SINGLE_LANES]
                work.shortlist[lane // SINGLE_LANES, symbol, part, lane % SINGLE_LANES] = value


@kernel
def propose(
    grid: Grid,
    work: Proposals,
    outside: Complement,
    scanned: int,
    taken: int,
    accepted: IntArray,
    narrow: bool,
    deadline: float,
) -> bool:
    """Fill `work.shares` and `.points`. False if the deadline came first.

    The first `taken` columns of W are those of P, and earlier scans of all devices have seen `scanned` of them.
    A `narrow` scan takes only the devices that the last such scan liked best.
    """
    blocks, lanes = grid.preambles, len(work.shares)
    if narrow:
        _gather_shortlist(grid, work, accepted)
        blocks, lanes, scanned = work.shortlist, SHORTLIST, 0
    if not scanned:
        _clear(work.taken)
    _clear(work.inside)
    for k in range(scanned, outside.used[0]):
        if expired(deadline):
            return False
        _add_column(grid, work, blocks, outside.vectors[k], work.taken if k < taken else work.inside)
    for device in range(len(work.shares)):
        work.shares[device] = math.inf
    for point in range(len(work.taken)):
        energies = grid.energies[point % len(grid.energies)]
        for lane in range(lanes):
            device = work.members[lane] if narrow else lane
            kept = energies[device] - work.taken[point, lane]
            share = 1 - work.inside[point, lane] / kept
            if share < work.shares[device] and kept > _LEAST_LEFT * energies[device]:
                work.shares[device], work.points[device] = share, point
    for device in range(0 if narrow else lanes):
        work.ranking[device] = work.shares[device]
    return True


@kernel
def locate(grid: Grid, point: int) -> tuple[float, float]:
    """A point's delay and offset."""
    variant, whole = divmod(point, grid.shifts)
    return min(whole + variant % grid.phases / 2, grid.shifts - 1.0), grid.offsets[variant // grid.phases]
