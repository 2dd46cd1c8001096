"""A device's waveform at a fractional delay and a frequency offset, and its derivatives in both."""

import math
from typing import NamedTuple

import numpy as np

from receiver.array_types import ComplexArray, FloatArray
from receiver.detection.kernels.jit import kernel
from receiver.detection.kernels.simd import COMPLEX_LANES, fma, load, splat, store

_NUDGE = 1e-5  # symbols, for the derivative in delay


class Pulse(NamedTuple):
    preambles: ComplexArray  # with a vector of zeros before and after each
    preamble_length: int
    window_length: int
    rolloff: float
    taps: FloatArray  # two rows of scratch


def padded_preambles(preambles: ComplexArray) -> ComplexArray:
    return np.pad(preambles, ((0, 0), (COMPLEX_LANES, COMPLEX_LANES)))


def new_pulse(padded: ComplexArray, window_length: int, rolloff: float) -> Pulse:
    length = padded.shape[1] - 2 * COMPLEX_LANES
    return Pulse(padded, length, window_length, rolloff, np.zeros((2, window_length + length - 1)))


@kernel
def _fill_taps(taps: FloatArray, first: int, delay: float, rolloff: float) -> None:
    """taps[k] = rc(first + k - delay), by recurrence rather than a sine and a cosine each."""
    whole = round(delay)
    sine = math.sin(math.pi * (whole - delay)) * (1 if (first - whole) % 2 == 0 else -1)
    angle = math.pi * rolloff * (first - delay)
    turn = complex(math.cos(angle), math.sin(angle))
    step = complex(math.cos(math.pi * rolloff), math.sin(math.pi * rolloff))
    for k in range(len(taps)):
        x = first + k - delay
        gap = 1 - (2 * rolloff * x) ** 2
        if abs(x) < 1e-9:
            taps[k] = 1
        elif abs(gap) < 1e-7:
            taps[k] = sine / (4 * x)
        else:
            taps[k] = sine * turn.real / (math.pi * x * gap)
        sine, turn = -sine, turn * step


@kernel
def _send(pulse: Pulse, device: int, taps: FloatArray, offset: float, out: ComplexArray) -> None:
    """The preamble through `taps`, the first of which is L - 1 symbols early, turning at `offset`."""
    preamble, length = pulse.preambles[device], pulse.preamble_length
    for t in range(0, pulse.window_length, COMPLEX_LANES):
        total = splat(0.0)
        for k in range(t, min(t + length + COMPLEX_LANES - 1, len(taps))):
            symbols = load(preamble, COMPLEX_LANES + t + length - 1 - k)
            total = fma(splat(taps[np.uintp(k)]), symbols, total)
        store(out, t, total)
    angle = 2 * math.pi * offset
    turn, step = 1 + 0j, complex(math.cos(angle), math.sin(angle))
    for t in range(pulse.window_length):
        out[t] *= turn
        turn *= step


@kernel
def synthesise(pulse: Pulse, device: int, delay: float, offset: float, waveform: ComplexArray) -> None:
    """Fill a row that is padded to whole vectors."""
    _fill_taps(pulse.taps[0], 1 - pulse.preamble_length, delay, pulse.rolloff)
    _send(pulse, device, pulse.taps[0], offset, waveform)


@kernel
def turning(pulse: Pulse, delay: float, waveform: ComplexArray, slope: ComplexArray) -> None:
    """The derivative in offset. Turning about the middle differs from turning about t = 0 by a mere phase."""
    middle = delay + (pulse.preamble_length - 1) / 2
    for t in range(pulse.window_length):
        slope[t] = waveform[t] * complex(0, 2 * math.pi * (t - middle))


@kernel
def synthesise_with_slopes(
    pulse: Pulse, device: int, delay: float, offset: float, waveform: ComplexArray, slopes: ComplexArray
) -> None:
    """The waveform, and in slopes[0] and slopes[1] its derivatives in delay and in offset."""
    synthesise(pulse, device, delay, offset, waveform)
    taps, nudged = pulse.taps[0], pulse.taps[1]
    _fill_taps(nudged, 1 - pulse.preamble_length, delay + _NUDGE, pulse.rolloff)
    for k in range(len(taps)):
        nudged[k] = (nudged[k] - taps[k]) * (1 / _NUDGE)
    _send(pulse, device, nudged, offset, slopes[0])
    turning(pulse, delay, waveform, slopes[1])
