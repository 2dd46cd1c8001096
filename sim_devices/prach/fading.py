"""The propagation conditions of the base-station tests (3GPP TS 38.104, annex G)."""

import math
from typing import NamedTuple

import numpy as np

from receiver.array_types import FloatArray


class Profile(NamedTuple):
    """Paths that each fade by themselves at each antenna; a lone path does not fade."""

    delays_ns: tuple[float, ...]
    powers_db: tuple[float, ...]

    @property
    def fades(self) -> bool:
        return len(self.delays_ns) > 1

    @property
    def delays_s(self) -> FloatArray:
        return np.asarray(np.array(self.delays_ns) * 1e-9)

    @property
    def amplitudes(self) -> FloatArray:
        """Their squares add up to 1."""
        powers = 10 ** (np.array(self.powers_db) / 10)
        return np.asarray(np.sqrt(powers / powers.sum()))

    @property
    def strongest_s(self) -> float:
        return float(self.delays_s[np.argmax(self.powers_db)])


PROFILES = {
    "awgn": Profile((0,), (0,)),
    "tdlc300": Profile(
        (0, 65, 70, 190, 195, 200, 240, 325, 520, 1045, 1510, 2595),
        (-6.9, 0, -7.7, -2.5, -2.4, -9.9, -8.0, -6.6, -7.1, -13.0, -14.2, -16.0),
    ),
}


def doppler_shifts(largest_hz: float, duration_s: float) -> FloatArray:
    """Rays of equal power whose sum has the classical Doppler spectrum's correlation for that long.

    They are Chebyshev's nodes, so with Q rays the error is the Bessel function of order 2 Q.
    """
    count = 2 + math.ceil(5 * largest_hz * duration_s) if largest_hz else 1
    return largest_hz * np.cos(np.pi * (np.arange(count) + 0.5) / count)
