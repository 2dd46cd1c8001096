"""A device's waveform at a fractional delay and a frequency offset, and its derivatives in both."""

import math
from typing import NamedTuple

import numpy as np

from receiver.array_types import ComplexArray, FloatArray
from receiver.cell import Cell
from receiver.detection.covariance.scan import Patterns
from receiver.detection.kernels.jit import kernel
from receiver.errors import InputError

# The search grid: no device is over a sixth of a symbol or an eighth of a turn from it, which loses about
# 9% and 5% of its energy.
PHASES = 3
_TURNS_PER_STEP = 0.25
_LEAD, _TRAIL = 1, 2  # symbols of the pulse's tails that the grid keeps
_MAX_GRID_SYMBOLS = 2**26
_NUDGE = 1e-5  # symbols, for the derivative in delay


class Radio(NamedTuple):
    preambles: ComplexArray
    rolloff: float
    max_delay: float
    max_offset: float
    grid_offsets: FloatArray  # variant v of a pattern has phase v % PHASES and offset v // PHASES
    delays: FloatArray  # by device, as are the offsets
    offsets: FloatArray
    taps: FloatArray  # two rows of scratch


def grid_offsets(cell: Cell) -> FloatArray:
    most = cell.max_freq_offset or 0.0
    count = max(math.ceil(2 * most * cell.preamble_length / _TURNS_PER_STEP), 1)
    return most * ((2 * np.arange(count) + 1) / count - 1)


def grid_patterns(cell: Cell, preambles: ComplexArray) -> Patterns:
    offsets, t = grid_offsets(cell), np.arange(-_LEAD, cell.preamble_length + _TRAIL)
    if PHASES * len(offsets) * preambles.size > _MAX_GRID_SYMBOLS:
        raise InputError(
            f"max_freq_offset = {cell.max_freq_offset} needs {PHASES * len(offsets)} versions of each preamble, "
            f"over the limit of {_MAX_GRID_SYMBOLS} symbols in all; it is in cycles per symbol"
        )
    x = t - np.arange(cell.preamble_length)[:, None] - (np.arange(PHASES) / PHASES)[:, None, None]
    taper = 2 * (cell.rolloff or 0.0) * np.abs(x)
    shaped = preambles @ (np.sinc(x) * np.pi / 2 * np.sinc((1 - taper) / 2) / (1 + taper))
    rotated = shaped * np.exp(2j * np.pi * offsets[:, None, None, None] * t)
    return Patterns(rotated.reshape(-1, *shaped.shape[1:]), _LEAD, cell.max_delay + 1, np.float32)


def new_radio(cell: Cell, preambles: ComplexArray) -> Radio:
    return Radio(
        preambles=preambles,
        rolloff=float(cell.rolloff or 0),
        max_delay=float(cell.max_delay),
        max_offset=float(cell.max_freq_offset or 0),
        grid_offsets=grid_offsets(cell),
        delays=np.zeros(len(preambles)),
        offsets=np.zeros(len(preambles)),
        taps=np.zeros((2, cell.window_length + cell.preamble_length - 1)),
    )


@kernel
def _raised_cosine(taps: FloatArray, first: int, delay: float, rolloff: float) -> None:
    """taps[k] = rc(first + k - delay), by recurrence rather than a sine and a cosine each."""
    whole = round(delay)
    sine = math.sin(math.pi * (whole - delay)) * (1 if (first - whole) % 2 == 0 else -1)
    angle = math.pi * rolloff * (first - delay)
    turn = complex(math.cos(angle), math.sin(angle))
    step = complex(math.cos(math.pi * rolloff), math.sin(math.pi * rolloff))
    for k in range(len(taps)):
        x = first + k - delay
        gap = 1 - (2 * rolloff * x) ** 2
        if x == 0:
            taps[k] = 1
        elif abs(gap) < 1e-7:
            taps[k] = sine / (4 * x)
        else:
            taps[k] = sine * turn.real / (math.pi * x * gap)
        sine, turn = -sine, turn * step


@kernel
def synthesise(radio: Radio, device: int, waveform: ComplexArray, slopes: ComplexArray) -> None:
    """The device's waveform, and in slopes[0] and slopes[1] its derivatives in delay and in offset."""
    preamble, length = radio.preambles[device], len(waveform)
    taps, nudged, last = radio.taps[0], radio.taps[1], len(preamble) - 1
    _raised_cosine(taps, -last, radio.delays[device], radio.rolloff)
    _raised_cosine(nudged, -last, radio.delays[device] + _NUDGE, radio.rolloff)
    angle = 2 * math.pi * radio.offsets[device]
    turn, step = 1 + 0j, complex(math.cos(angle), math.sin(angle))
    for t in range(length):
        re = im = later_re = later_im = 0.0
        for symbol in range(len(preamble)):
            k, value = np.uintp(t + last - symbol), preamble[symbol]
            re, im = re + taps[k] * value.real, im + taps[k] * value.imag
            later_re, later_im = later_re + nudged[k] * value.real, later_im + nudged[k] * value.imag
        waveform[t] = turn * complex(re, im)
        slopes[0, t] = turn * complex(later_re - re, later_im - im) * (1 / _NUDGE)
        # Turning about the middle differs from turning about t = 0 by a phase, which the channel absorbs.
        slopes[1, t] = waveform[t] * complex(0, 2 * math.pi * (t - radio.delays[device] - last / 2))
        turn *= step


@kernel
def place(radio: Radio, device: int, delay: float, offset: float) -> None:
    radio.delays[device] = min(max(delay, 0.0), radio.max_delay)
    radio.offsets[device] = min(max(offset, -radio.max_offset), radio.max_offset)
