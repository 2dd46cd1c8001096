"""Find which devices sent a preamble, how late, and through what channel.

The names exported here, and those of `receiver.client`, are the public Python interface. Start reading at
`detection/detector.py`; docs/architecture.md maps the rest.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from receiver.errors import InputError

if TYPE_CHECKING:
    from receiver.cell import Cell
    from receiver.detection import Detector, Result, solve_group_lasso
else:

    def __getattr__(name: str) -> object:
        """Load numpy and numba on first use, so that the daemon can catch SIGTERM before that."""
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module("receiver.cell" if name == "Cell" else "receiver.detection"), name)

    def __dir__() -> list[str]:
        return [*globals(), *__all__]


__all__ = ["Cell", "Detector", "InputError", "Result", "solve_group_lasso"]
