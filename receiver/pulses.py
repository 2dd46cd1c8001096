"""The pulse that devices send, before and after the matched filter. The simulator has its own, as a check on this."""

import numpy as np

from receiver.array_types import FloatArray


def root_raised_cosine(t: FloatArray, rolloff: float) -> FloatArray:
    """The pulse at `t` symbols, as the transforms of its flat band and its two skirts, which have no 0/0."""
    skirts = sum(np.sinc(rolloff * t + side) * np.cos(np.pi * (t + side)) for side in (0.25, -0.25))
    return np.asarray((1 - rolloff) * np.sinc((1 - rolloff) * t) + rolloff * skirts)


def raised_cosine(t: FloatArray, rolloff: float) -> FloatArray:
    """The pulse after the filter. Its taper is written as a sinc, which has no 0/0 either."""
    taper = 2 * rolloff * np.abs(t)
    return np.asarray(np.sinc(t) * np.pi / 2 * np.sinc((1 - taper) / 2) / (1 + taper))
