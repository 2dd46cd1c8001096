"""Compare a detector of your own with the receiver's, on the same frames.

    python examples/compare_detectors.py [FRAMES]

Copy this file and replace `matching_pursuit`. It is given the cell, and never the truth.
"""

import sys
from collections.abc import Callable

import numpy as np

from receiver import Cell
from sim_devices.evaluation import compare

NOISE_MARGIN = 1.5  # a residual with less than this times the noise's power holds no further device


def matching_pursuit(cell: Cell) -> Callable[[np.ndarray], dict[int, float]]:
    """Take the best (device, delay), remove it from the window, and repeat until only noise is left."""
    delays = cell.max_delay + 1
    shifted = [np.pad(cell.preambles, ((0, 0), (delay, cell.max_delay - delay))) for delay in range(delays)]
    columns = np.stack(shifted, axis=1).reshape(-1, cell.window_length).T  # (symbols, devices x delays)

    def detect(window: np.ndarray) -> dict[int, float]:
        """`window` is (symbols, antennas). Returns each active device's delay."""
        chosen: list[int] = []
        residual = window
        while np.sum(np.abs(residual) ** 2) > NOISE_MARGIN * cell.noise_power * window.size:
            chosen.append(int(np.linalg.norm(columns.conj().T @ residual, axis=1).argmax()))
            residual = window - columns[:, chosen] @ np.linalg.lstsq(columns[:, chosen], window)[0]
        return {column // delays: column % delays for column in chosen}

    return detect


if __name__ == "__main__":
    frames = int(sys.argv[1]) if len(sys.argv) > 1 else 500
    comparison = compare({"matching pursuit": matching_pursuit}, "reference", frames=frames, antennas=32)
    print(comparison)
