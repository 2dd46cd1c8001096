"""Compile the robust search in another process while this one compiles the likelihood search.

numba holds a lock while it compiles, so threads would not help. The other process only fills the cache on disk:
if it fails, this one compiles both.
"""

import contextlib
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from receiver.detection.kernels.calls import announcing_compilation

_PATIENCE_S = 120
# It ends when its input closes, so that it never outlives this process.
_PROGRAM = """
import math, os, sys, threading
threading.Thread(target=lambda: (os.read(0, 1), os._exit(1)), daemon=True).start()
sys.path[:] = sys.argv[1:]
from receiver.cell import Cell
from receiver.detection.radio.robust_search import RobustSearch
cell = Cell(preambles=[[1, 1j, -1, 1]], antennas=1, max_delay=0)
RobustSearch(cell, 0.5)(cell.preambles.T, math.inf)
os._exit(0)
"""


@contextlib.contextmanager
def compiling_robust_search_meanwhile() -> Iterator[None]:
    """If the block compiles anything, the robust search is in the cache at its end."""
    children: list[subprocess.Popen[bytes]] = []

    def start() -> None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        if cores > 1 and Path(sys.executable or "").name.startswith("python"):  # not in an embedded Python
            with contextlib.suppress(OSError):
                command, nowhere = [sys.executable, "-c", _PROGRAM, *map(str, sys.path)], subprocess.DEVNULL
                children.append(
                    subprocess.Popen(command, stdin=subprocess.PIPE, stdout=nowhere, stderr=nowhere)
                )

    try:
        with announcing_compilation(start):
            yield
        for child in children:
            with contextlib.suppress(subprocess.TimeoutExpired):
                child.wait(_PATIENCE_S)
    finally:
        for child in children:
            with child:
                child.kill()
