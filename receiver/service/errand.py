"""Lets the thread that received a window search it too.

Waking a worker, on a core whose caches are cold, takes about as long as a short search.
"""

import threading
from typing import Protocol


class Searchable(Protocol):
    def search_next(self) -> bool:
        """Search for a short while, and say whether the caller should come back for more."""

    def wake_workers(self) -> None: ...


class Errand:
    """The one lane, if any, that a reading thread has promised to search for when no message waits."""

    def __init__(self) -> None:
        self._lane: Searchable | None = None
        self.is_pending = False

    @classmethod
    def of_this_thread(cls) -> "Errand":
        """From now on this thread accepts errands, and must `run` them or `hand_over`."""
        errand = _thread.errand = cls()
        return errand

    def run(self) -> None:
        if self._lane is None or not self._lane.search_next():
            self._lane, self.is_pending = None, False

    def hand_over(self) -> None:
        if self._lane is not None:
            self._lane.wake_workers()
        self._lane, self.is_pending = None, False


class _ThreadState(threading.local):
    errand: Errand | None = None


_thread = _ThreadState()


def offer(lane: Searchable) -> bool:
    """Whether the calling thread takes on the search of `lane`."""
    errand = _thread.errand
    if errand is None or errand._lane not in (None, lane):
        return False
    errand._lane, errand.is_pending = lane, True
    return True
