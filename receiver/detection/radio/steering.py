"""Move one device's delay and offset until its waveform lies as far inside the residual as it can."""

from typing import NamedTuple

from receiver.array_types import ComplexArray
from receiver.detection.kernels.complement import Complement, apply
from receiver.detection.kernels.jit import kernel, reduction
from receiver.detection.kernels.linalg import PLAIN
from receiver.detection.kernels.matrices import WHOLE, product
from receiver.detection.kernels.simd import padded_zeros
from receiver.detection.radio.waveforms import Pulse, synthesise, synthesise_with_slopes

_MOST_STEPS = 6
_LONGEST_STEP = 0.3  # symbols, or turns over a preamble: the linear model holds no further
_SHORTEST_STEP = 0.03  # likewise; the error after such a step is about its square


class Steering(NamedTuple):
    fractional: bool  # otherwise nothing moves
    max_delay: float
    max_offset: float
    waveform: ComplexArray
    rows: ComplexArray  # its two slopes, and then that waveform
    projected: ComplexArray  # this and the next are scratch
    coordinates: ComplexArray


def new_steering(outside: Complement, fractional: bool, max_delay: int, max_offset: float) -> Steering:
    length, most = outside.length, len(outside.vectors)
    rows = padded_zeros(3, length)
    scratch = padded_zeros(length), padded_zeros(3, most)
    return Steering(fractional, float(max_delay), max_offset, rows[2], rows, *scratch)


@reduction
def overlap(a: ComplexArray, b: ComplexArray, length: int) -> complex:
    """a^H b."""
    total = 0j
    for k in range(length):
        total += a[k].conjugate() * b[k]
    return total


@kernel
def _gauss_newton(
    work: Steering, left: Complement, outside: Complement, offset: float
) -> tuple[float, float]:
    """The step in delay and in offset, which stays within the largest offset."""
    a, slopes, z, length, count = work.waveform, work.rows, work.coordinates, left.length, outside.used[0]
    kept = max(apply(left, a, work.projected), 1e-100)
    for kind in range(2):  # a step along the waveform itself changes no share
        along = overlap(work.projected, slopes[kind], length) * (1 / kept)
        for t in range(length):
            slopes[kind, t] -= along * a[t]
    product(z, work.rows[:, :length], PLAIN, outside.conjugates, count, WHOLE)
    delay_curvature = max((overlap(slopes[0], slopes[0], length) - overlap(z[0], z[0], count)).real, 1e-100)
    offset_curvature = max((overlap(slopes[1], slopes[1], length) - overlap(z[1], z[1], count)).real, 1e-100)
    cross = (overlap(slopes[0], slopes[1], length) - overlap(z[0], z[1], count)).real
    delay_pull = (overlap(z[0], z[2], count) - overlap(slopes[0], a, length)).real
    offset_pull = (overlap(z[1], z[2], count) - overlap(slopes[1], a, length)).real
    curvature = max(offset_curvature - cross**2 / delay_curvature, 1e-6 * offset_curvature)
    wanted = offset + (offset_pull - cross * delay_pull / delay_curvature) / curvature
    higher = min(max(wanted, -work.max_offset), work.max_offset) - offset
    return (delay_pull - cross * higher) / delay_curvature, higher


@kernel
def steer(
    work: Steering,
    pulse: Pulse,
    left: Complement,
    outside: Complement,
    device: int,
    delay: float,
    offset: float,
) -> tuple[float, float]:
    """Returns the new delay and offset, and leaves their waveform in `work.waveform`."""
    for _ in range(_MOST_STEPS if work.fractional else 0):
        synthesise_with_slopes(pulse, device, delay, offset, work.waveform, work.rows)
        later, higher = _gauss_newton(work, left, outside, offset)
        later = min(max(later, -delay), work.max_delay - delay)
        stride = max(abs(later), abs(higher) * pulse.preamble_length)
        shrink = _LONGEST_STEP / max(stride, _LONGEST_STEP)
        delay, offset = delay + shrink * later, offset + shrink * higher
        if stride < _SHORTEST_STEP:
            break
    synthesise(pulse, device, delay, offset, work.waveform)
    return delay, offset
