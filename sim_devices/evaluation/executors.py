"""Where the work runs: this machine's cores, or a Dask cluster."""

import logging
import multiprocessing
import os
import re
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, ProcessPoolExecutor
from contextlib import contextmanager
from typing import Protocol, TypeVar

from receiver import InputError

_CONNECT_TIMEOUT_S = 10
_ADDRESS = re.compile(r"((tcp|tls|ws|wss)://)?(\[[0-9a-fA-F:]+\]|[\w.-]+):(?P<port>\d{1,5})")
_Outcome = TypeVar("_Outcome")


class _Divisible(Protocol):
    def batches(self) -> list[range]: ...


_Point = TypeVar("_Point", bound=_Divisible)


class WorkLostError(Exception):
    """The processes or the cluster went away with work still to do."""


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def spread(
    executor: Executor,
    work: Callable[[_Point, range], _Outcome],
    points: Sequence[_Point],
    advance: Callable[[int], object],
) -> Iterator[tuple[_Point, list[_Outcome]]]:
    """Yield each point with its batches' outcomes in frame order, whichever worker finished first."""
    queued = [[executor.submit(work, point, batch) for batch in point.batches()] for point in points]
    for point in points:
        outcomes = []
        for future, batch in zip(queued.pop(0), point.batches(), strict=True):
            outcomes.append(future.result())
            advance(len(batch))
        yield point, outcomes


@contextmanager
def local_processes(workers: int) -> Iterator[Executor]:
    others = set(multiprocessing.active_children())
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _serve_parent) as pool:
        try:
            yield pool
        except BrokenExecutor as error:
            raise WorkLostError("a worker process died; if memory ran out, lower --workers") from error
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:  # or all queued work would finish
                worker.terminate()
            raise


def _serve_parent() -> None:
    """Leave Ctrl-C to the parent, and end with it however it ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def follow() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=follow, daemon=True).start()


@contextmanager
def dask_cluster(address: str) -> Iterator[Executor]:
    # Dask takes half a minute and a traceback to refuse a malformed address.
    if not ((match := _ADDRESS.fullmatch(address)) and 0 < int(match["port"]) < 2**16):
        raise InputError(f"--scheduler takes an address such as tcp://127.0.0.1:8786, not {address!r}")
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError('--scheduler needs Dask: in the source folder, run pip install ".[dask]"') from None
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)  # it logs what it also raises
    try:
        client = Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, TypeError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {address}: {str(error).splitlines()[0]}"
        ) from None
    with client:
        if not client.nthreads():
            print(f"gf-sim: waiting for a worker to join {address}", file=sys.stderr)
        try:
            yield client.get_executor(pure=False)
        except (CancelledError, KilledWorker, OSError) as error:
            raise WorkLostError(f"lost the work on the Dask cluster at {address}: {error!r}") from error
