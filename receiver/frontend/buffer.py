"""The latest samples of a stream, to be read at any place."""

import numpy as np

from receiver.array_types import ComplexArray


class SampleBuffer:
    """Holds at least the `keep` samples before `end`. Those that never came, or have gone, read as zeros."""

    def __init__(self, keep: int, antennas: int) -> None:
        self.end = 0
        self._keep, self._start = keep, 0
        self._samples: ComplexArray = np.empty((0, antennas), np.complex64)
        self._has_come = np.empty(0, np.bool_)

    def append(self, start: int, samples: ComplexArray) -> None:
        """`start` must not lie before `end`, and there must be at most `keep` samples."""
        end = start + len(samples)
        if end - self._start > len(self._samples):
            self._make_room(max(end - self._keep, self._start), samples)
        gap = slice(max(self.end - self._start, 0), start - self._start)
        self._samples[gap], self._has_come[gap] = 0, False
        new = slice(start - self._start, end - self._start)
        self._samples[new], self._has_come[new] = samples, True
        self.end = end

    def read(self, start: int, count: int) -> ComplexArray:
        """May be a view, which the next `append` overwrites."""
        held = self._held(start, count)
        if held.stop - held.start == count:
            return self._samples[held]
        samples = np.zeros((count, self._samples.shape[1]), self._samples.dtype)
        skip = max(self._start - start, 0)
        samples[skip : skip + held.stop - held.start] = self._samples[held]
        return samples

    def count_held(self, start: int, count: int) -> int:
        return int(np.count_nonzero(self._has_come[self._held(start, count)]))

    def _held(self, start: int, count: int) -> slice:
        first = max(start - self._start, 0)
        return slice(first, max(min(start + count, self.end) - self._start, first))

    def _make_room(self, start: int, like: ComplexArray) -> None:
        if not len(self._samples):
            self._samples = np.zeros((2 * self._keep, like.shape[1]), like.dtype)
            self._has_come = np.zeros(2 * self._keep, np.bool_)
        kept = self._held(start, self.end - start)
        count = kept.stop - kept.start
        self._samples[:count], self._has_come[:count] = self._samples[kept], self._has_come[kept]
        self._start = start
