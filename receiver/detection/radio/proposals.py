"""A scan of every device on a grid of delays and offsets, for those that lie furthest inside the residual.

The pulse and the offset are applied to the few columns of P and W rather than to the many preambles. Single
precision is enough, since the scan only proposes. Each vector lane holds one preamble.

A complex product takes three real ones: (a + ib)(x + iy) = (a + b)x - b(x + y) + i((a + b)x + a(y - x)).
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from receiver.array_types import ComplexArray, FloatArray, IntArray
from receiver.detection.kernels.clock import expired
from receiver.detection.kernels.complement import Complement
from receiver.detection.kernels.jit import kernel
from receiver.detection.kernels.linalg import PLAIN, combine
from receiver.detection.kernels.simd import SINGLE_LANES, fma, load, padded_zeros, splat, store
from receiver.pulses import raised_cosine

Singles = NDArray[np.float32]

SHORTLIST = 32  # devices in a narrow scan: whole vectors, and the same on every processor
_GROUP = 3  # delays whose sums, for two columns, stay in registers together
_MIXES = np.array([[1, 0], [-1, -1], [-1, 1]], np.float32)  # x, -(x + y) and y - x
_LEAST_LEFT = 0.02  # a waveform of which P leaves less than this share is a copy of accepted ones


class Grid(NamedTuple):
    """Point (offset * phases + phase) * shifts + d is at the delay d + phase / 2."""

    preambles: Singles  # (blocks, 3, L, lanes): a + b, b and a
    phases: int
    shifts: int  # D + 1
    offsets: FloatArray
    turns: ComplexArray  # (offsets, T)
    half_symbol: ComplexArray  # (T, T): the pulse, half a symbol late, in single precision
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
    filtered: Singles  # (offsets * phases, 3, two columns, T): by _MIXES


def new_grid(preambles: ComplexArray, max_delay: int, rolloff: float | None, offsets: FloatArray) -> Grid:
    length, window = preambles.shape[1], preambles.shape[1] + max_delay
    padded = np.pad(preambles.astype(np.complex64), ((0, -len(preambles) % SINGLE_LANES), (0, 0)))
    blocks = padded.reshape(-1, SINGLE_LANES, length).transpose(0, 2, 1)
    packed = padded_zeros(len(blocks), 3, length, SINGLE_LANES, dtype=np.float32)
    packed[:, 0], packed[:, 1], packed[:, 2] = blocks.real + blocks.imag, blocks.imag, blocks.real
    energies = np.tile(np.sum(np.abs(padded) ** 2, axis=1), (max_delay + 1, 1))
    half_symbol = padded_zeros(0 if rolloff is None else window, window, dtype=np.complex64)
    t = np.arange(window)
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
        rows=padded_zeros(2, window, dtype=np.complex64),
        filtered=padded_zeros(len(grid.offsets) * grid.phases, 3, 2, window + _GROUP, dtype=np.float32),
    )


@kernel
def _correlate(symbols: Singles, pair: Singles, delay: int, start: Any) -> Any:
    """Add to six vectors the real correlations with two columns, at the group of delays from `delay` on."""
    a0, a1, a2, b0, b1, b2 = start
    a, b = pair[0, np.uintp(delay) :], pair[1, np.uintp(delay) :]
    x0, x1, y0, y1 = splat(a[0]), splat(a[1]), splat(b[0]), splat(b[1])
    for k in range(len(symbols)):
        symbol, x2, y2 = load(symbols, k * SINGLE_LANES), splat(a[k + 2]), splat(b[k + 2])
        a0, a1, a2 = fma(symbol, x0, a0), fma(symbol, x1, a1), fma(symbol, x2, a2)
        b0, b1, b2 = fma(symbol, y0, b0), fma(symbol, y1, b1), fma(symbol, y2, b2)
        x0, x1, y0, y1 = x1, x2, y1, y2
    return a0, a1, a2, b0, b1, b2


@kernel
def _add_powers(block: Singles, filtered: Singles, sums: Singles, at: int) -> None:
    """Add |correlation|^2 with two columns to a row of `sums` for each delay."""
    zero, stride = splat(np.float32(0)), sums.shape[1]
    for first in range(0, len(sums), _GROUP):
        shared = _correlate(block[0], filtered[0], first, (zero, zero, zero, zero, zero, zero))
        for part in range(1, 3):
            a0, a1, a2, b0, b1, b2 = _correlate(block[part], filtered[part], first, shared)
            here = first * stride + at
            store(sums, here, fma(a0, a0, fma(b0, b0, load(sums, here))))
            if first + 1 < len(sums):
                store(sums, here + stride, fma(a1, a1, fma(b1, b1, load(sums, here + stride))))
            if first + 2 < len(sums):
                store(sums, here + 2 * stride, fma(a2, a2, fma(b2, b2, load(sums, here + 2 * stride))))


@kernel
def _filter(grid: Grid, work: Proposals, column: ComplexArray, weight: float, slot: int) -> None:
    """Apply each offset and phase to a column, for one of the two slots in `work.filtered`."""
    window, rows, turned = grid.turns.shape[1], work.rows, work.rows[0]
    for offset in range(len(grid.offsets)):
        turns = grid.turns[offset]
        for t in range(window):
            turned[t] = weight * column[t].conjugate() * turns[t]
        if grid.phases > 1:
            combine(rows[1], turned[:window], PLAIN, grid.half_symbol, window)
        for phase in range(grid.phases):
            for part in range(3):
                row, out = rows[phase], work.filtered[offset * grid.phases + phase, part, slot]
                by_x, by_y = _MIXES[part]
                for t in range(window):
                    out[t] = by_x * row[t].real + by_y * row[t].imag


@kernel
def _add_columns(grid: Grid, work: Proposals, blocks: Singles, columns: ComplexArray, sums: Singles) -> None:
    """Add every waveform's energy along one or two columns."""
    for slot in range(2):
        _filter(grid, work, columns[slot % len(columns)], 1.0 if slot < len(columns) else 0.0, slot)
    for block in range(len(blocks)):
        for variant in range(len(work.filtered)):
            rows = sums[variant * grid.shifts : (variant + 1) * grid.shifts]
            _add_powers(blocks[block], work.filtered[variant], rows, block * SINGLE_LANES)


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
        source, target = grid.preambles[device // SINGLE_LANES], work.shortlist[lane // SINGLE_LANES]
        for part in range(3):
            for symbol in range(source.shape[1]):
                target[part, symbol, lane % SINGLE_LANES] = source[part, symbol, device % SINGLE_LANES]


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
    while scanned < outside.used[0]:
        if expired(deadline):
            return False
        sums, end = (work.taken, taken) if scanned < taken else (work.inside, outside.used[0])
        end = min(end, scanned + 2)
        _add_columns(grid, work, blocks, outside.vectors[scanned:end], sums)
        scanned = end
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
