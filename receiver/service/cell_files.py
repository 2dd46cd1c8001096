"""From --cell's files and folders to detectors that are ready to search."""

import time
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from receiver.cell import Cell
from receiver.detection import Detector
from receiver.detection.kernels.calls import announcing_compilation
from receiver.errors import InputError
from receiver.limits import MAX_CELLS
from receiver.service.log import logger
from receiver.service.settings import Settings

_TRIAL_S = 1.0  # for timing a cell's searches; one that takes longer is cut short
_TRIALS = 3


def load_all(settings: Settings) -> dict[Path, Detector]:
    """A detector for each cell file, not yet warmed up."""
    paths = list_files(settings.cell_files, {path for path in settings.cell_files if path.is_dir()})
    if not paths:
        raise InputError(f"{settings.cell_files[0]} holds no cell file: their names must end in .toml")
    detectors: dict[Path, Detector] = {}
    holders: dict[str, Path] = {}
    for path in paths:
        detectors[path] = load_detector(path, settings)
        if (cell_id := detectors[path].cell.id) in holders:
            raise same_id_error(holders[cell_id], path, cell_id)
        holders[cell_id] = path
    return detectors


def same_id_error(first: Path, second: Path, cell_id: str) -> InputError:
    return InputError(f"{first} and {second} have the same id {cell_id!r}")


def list_files(given: list[Path], folders: set[Path]) -> list[Path]:
    paths = [path for entry in given for path in (_files_in(entry) if entry in folders else [entry])]
    if len(paths) > MAX_CELLS:
        raise InputError(f"{len(paths)} cells are more than the limit of {MAX_CELLS}")
    return paths


def _files_in(folder: Path) -> list[Path]:
    """Hidden names are left out: editors and Kubernetes keep their own files under them."""
    try:
        found = [path for path in folder.iterdir() if path.suffix.lower() == ".toml"]
    except OSError as error:
        raise InputError(f"cannot read the folder {folder}: {error.strerror}") from None
    return sorted(path for path in found if not path.name.startswith("."))


def load_detector(path: Path, settings: Settings) -> Detector:
    return Detector(Cell.load(path), settings.method, **settings.tuning)


def warm_up(detector: Detector, budget_s: float) -> float:
    """Load its kernels, and return the least that a search costs, with a warning if that is over the budget."""
    with announcing_compilation(lambda: logger.info("compiling the detector, once for this machine")):
        detector.warm_up()
    # BLAS sizes its pool by the host's cores and spins, which burns through a container's CPU quota.
    # This comes after warming up, which may load another BLAS.
    threadpool_limits(1)
    cost_s, has_finished = _time_empty_window(detector)
    if cost_s > budget_s:
        logger.warning(
            "cell %r cannot meet the budget of %g ms: a window of noise alone takes %s%.3g ms, and devices add "
            "to that. It needs --budget-ms %.0f or more, or else fewer antennas, devices or delays",
            detector.cell.id,
            1000 * budget_s,
            "" if has_finished else "over ",
            1000 * cost_s,
            np.ceil(2000 * cost_s),
        )
    return cost_s


def _time_empty_window(detector: Detector) -> tuple[float, bool]:
    """In CPU time, which a host that happens to be busy does not stretch; and whether the search finished."""
    cell = detector.cell
    parts = np.random.default_rng(0).standard_normal((cell.window_length, 2 * cell.antennas), np.float32)
    noise = parts.view(np.complex64) * np.sqrt((cell.noise_power or 1) / 2)
    trials: list[tuple[float, bool]] = []
    ends_at = time.monotonic() + _TRIAL_S
    while len(trials) < _TRIALS and (not trials or time.monotonic() + trials[-1][0] < ends_at):
        began = time.thread_time()
        has_finished = detector.detect(noise, _TRIAL_S).status == "ok"
        trials.append((time.thread_time() - began, has_finished))
    return min(trials)
