"""Calling entry points from Python."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numba
from numba.core import event

Returned = TypeVar("Returned")


def direct(entry: Callable[..., Returned], *example: Any) -> Callable[..., Returned]:
    """The entry point compiled for arguments like these, without the look-up of their types at each call.

    Nothing checks later arguments: their arrays must have the example's types, axes and layout.
    """
    compiled: Callable[..., Returned] = entry.compile(tuple(map(numba.typeof, example)))  # type: ignore[attr-defined]
    return compiled if callable(compiled) else entry


@contextmanager
def announcing_compilation(announce: Callable[[], object]) -> Iterator[None]:
    """Call `announce` once, when a kernel is first compiled within the block. Loading from the cache is silent."""

    class Listener(event.Listener):  # type: ignore[misc]
        announced = False

        def on_start(self, _event: Any) -> None:
            if not self.announced:
                self.announced = True
                announce()

        def on_end(self, _event: Any) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield
