"""A strong device's flaws leak into the least-squares gains of all others, and can swamp a weak one's.

They leak only along the strong device's own channel, which shows as a strong direction of the residual. A weak
device has little of its own channel there, so it loses little if that direction is shrunk.
"""

import math

from receiver.array_types import ComplexArray
from receiver.detection.kernels.jit import kernel
from receiver.detection.kernels.linalg import PLAIN, add_outer, combine, energy, inner, rescale
from receiver.detection.kernels.matrices import WHOLE, add_product
from receiver.detection.radio.channels import Channels
from receiver.detection.radio.paths import Paths
from receiver.detection.radio.steering import overlap

_MOST_DIRECTIONS = 10
_NEGLIGIBLE = 0.3  # of one direction of a channel; weaker leaks are not worth the time
_BEYOND_A_LEAK = 25.0  # times a leak's usual energy, which is a few times too low for a crowded waveform


@kernel
def _take_strongest(
    rest: ComplexArray, antennas: int, direction: ComplexArray, weights: ComplexArray
) -> float:
    """Find the unit row along which `rest` is strongest, by power iteration, and take it out. Returns its energy."""
    heaviest, most, length = 0, 0.0, len(rest)
    for t in range(length):
        power = inner(rest[t], rest[t]).real
        if power > most:
            heaviest, most = t, power
    for m in range(antennas):
        direction[m] = rest[heaviest, m]
    for step in range(2):
        if step:
            combine(direction, weights[:length], PLAIN, rest, antennas)
        rescale(direction, 1 / math.sqrt(energy(direction) + 1e-300))
        for t in range(length):
            weights[t] = inner(direction, rest[t])
    add_outer(rest, -1.0, weights[:length], direction)
    return energy(weights[:length])


@kernel
def _measure_parts(out: Channels, paths: Paths, count: int, length: int) -> None:
    """The energy of each device's part of the window."""
    for owner in range(paths.found[0]):
        out.energies[owner] = 0
        for k in range(count):
            for j in range(count if paths.owners[k] == owner else 0):
                if paths.owners[j] == owner:
                    shared = overlap(paths.waveforms[k], paths.waveforms[j], length)
                    out.energies[owner] += (shared * inner(out.gains[j], out.gains[k])).real


@kernel
def remove_leaks(
    out: Channels, paths: Paths, window: ComplexArray, antennas: int, count: int, signals: int
) -> None:
    """Mend the gains of `count` waveforms, for a residual with so many strong `signals`. Spoils `window`."""
    length, direction, along, part = len(window), out.channels[0], out.weights, out.part
    add_product(window, -1.0, paths.waveforms[:count, :length].T, PLAIN, out.gains, antennas, WHOLE)
    _measure_parts(out, paths, count, length)
    for taken in range(min(signals, _MOST_DIRECTIONS)):
        leak = _take_strongest(window, antennas, direction, along) * length / (length - count) ** 2
        matters = False
        for owner in range(paths.found[0]):
            size = 0
            for t in range(length):
                part[t] = 0
            for k in range(count):
                if paths.owners[k] == owner:
                    along[k], size = inner(out.gains[k], direction), size + 1
                    for t in range(length):
                        part[t] += along[k] * paths.waveforms[k, t]
            seen = energy(part[:length])
            out.energies[owner] -= seen
            expected = max(out.energies[owner], 0.0) / (
                antennas - 1 - taken
            )  # as much as in any other direction
            dropped = size * leak / (size * leak + expected + 1e-300)
            matters |= dropped > _NEGLIGIBLE
            for k in range(count if seen < (size + _BEYOND_A_LEAK) * leak else 0):
                for m in range(antennas if paths.owners[k] == owner else 0):
                    out.gains[k, m] -= dropped * along[k] * direction[m]
        if not matters:
            return
