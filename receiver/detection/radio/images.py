"""Mirror images that are another device's preamble, as with the Zadoff-Chu roots u and L - u.

No test of the waveform can tell such an image from that device. But the image comes at its source's delay, far
weaker, and strong on the same antennas.
"""

import numpy as np
from numpy.typing import NDArray

from receiver.array_types import ComplexArray, IntArray
from receiver.detection.result import Result

_MOST_DEVICES = 2048  # the pairs of a larger cell take too long to find
_SAME_PREAMBLE = 0.98  # correlation; short random preambles come to 0.9 by chance
_WEAKER_DB = 15.0  # even a poor mixer keeps its image this far down
_FAR_WEAKER_DB = 25.0  # a usual image, whose channel is too blurred by noise and leaks to compare
_SAME_DELAY = 0.75  # symbols; with echoes, the two need not peak at one path
_SAME_ANTENNAS = 0.88  # correlation of the channels' sizes, which is 0.79 for two that fade independently


def mirror_partners(preambles: ComplexArray) -> IntArray | None:
    """For each device, another whose preamble is its conjugate, or -1. None if there are no such pairs."""
    if len(preambles) > _MOST_DEVICES:
        return None
    units = (preambles / np.abs(preambles).max(axis=1, keepdims=True)).astype(np.complex64)
    units /= np.linalg.norm(units, axis=1, keepdims=True)
    likeness = np.abs(units @ units.T)
    np.fill_diagonal(likeness, 0)
    partners = np.where(likeness.max(axis=1) > _SAME_PREAMBLE, likeness.argmax(axis=1), -1)
    return partners if partners.max() >= 0 else None


def find_images(partners: IntArray, result: Result) -> NDArray[np.bool_]:
    """Which detections are only the mirror image of another."""
    images = np.zeros(len(result.devices), bool)
    delays = result.delays if result.fine_delays is None else result.fine_delays
    for weak, strong in np.argwhere(partners[result.devices, None] == result.devices):
        gap_db = result.snr_db[strong] - result.snr_db[weak]
        if gap_db > _WEAKER_DB and abs(delays[strong] - delays[weak]) < _SAME_DELAY:
            first, second = (sizes / (sizes.max() or 1) for sizes in np.abs(result.channels[[weak, strong]]))
            alike = first @ second > _SAME_ANTENNAS * np.linalg.norm(first) * np.linalg.norm(second)
            images[weak] = alike or gap_db > _FAR_WEAKER_DB
    return images
