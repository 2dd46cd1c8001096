"""Where the time of `bcd` goes, and how near its scan comes to the machine's arithmetic limit."""

import math
import time

import numba
import numpy as np
from threadpoolctl import threadpool_limits

from receiver import Detector
from receiver.detection.covariance.capon import SEED_ENERGY, pick_seeds, seed
from receiver.detection.covariance.model import load_window, rebuild
from receiver.detection.covariance.scan import scan
from receiver.detection.kernels.by_reference import by_reference
from receiver.detection.kernels.clock import now_in_kernel
from receiver.detection.lasso.descent import continuation
from receiver.detection.search.likelihood import maximise
from receiver.detection.search.stages import begin, conclude
from sim_devices.fleet import Fleet
from sim_devices.scenario import SCENARIOS

STAGES = ("factor the window", "first guess", "LASSO", "likelihood", "refit")


@numba.njit
def clocked_search(space, rules, tuning):
    """`whole_symbol.search` with the clock read between its stages, and then one scan more."""
    model, samples, fit = by_reference(space.model), by_reference(space.samples), by_reference(space.fit)
    scratch, scanner, criteria = by_reference(space.scratch), by_reference(space.scanner), by_reference(rules)
    times = [now_in_kernel()]
    load_window(model, samples)
    times.append(now_in_kernel())
    guess = begin(model, criteria, fit, math.inf)
    for k in range(pick_seeds(model, scratch, scanner, SEED_ENERGY * guess.noise, math.inf)):
        seed(model, scratch.picks[k], 0.0)
    times.append(now_in_kernel())
    continuation(model, scratch, criteria, scanner, tuning, math.inf)
    times.append(now_in_kernel())
    rebuild(model, guess.noise)
    maximise(model, scratch, criteria, scanner, math.inf)
    times.append(now_in_kernel())
    conclude(model, samples, fit, criteria, guess, 1.0, math.inf)
    times.append(now_in_kernel())
    scan(scanner, model.inverse, scanner.q, math.inf)
    times.append(now_in_kernel())
    return times


def matrix_product_flops():
    (a, b, out), best_s = np.ones((3, 1000, 1000)), math.inf
    for _ in range(20):
        started_at = time.perf_counter()
        np.matmul(a, b, out=out)
        best_s = min(best_s, time.perf_counter() - started_at)
    return 2e9 / best_s


def report(name, frames):
    fleet = Fleet(SCENARIOS[name], 2025)
    detector, rows = Detector(fleet.cell), []
    detector.warm_up()
    search = detector._search
    space = search._pool.take()
    search._pool.give_back(space)  # so that `detect` works in the same memory
    for window in [fleet.frame(index).window for index in range(frames)]:
        space.samples.window[:, : fleet.cell.antennas] = window
        stages = np.diff(clocked_search(space, search._criteria, search._tuning))
        started_at = time.perf_counter()
        detector.detect(window)
        rows.append([*stages, time.perf_counter() - started_at])
    *stages, scan_s, whole_s = np.median(rows, axis=0)
    print(f"{name}: median microseconds, of {1e6 * whole_s:.0f} for `detect`")
    for stage, stage_s in zip(
        (*STAGES, "Python, by difference"), (*stages, whole_s - sum(stages)), strict=True
    ):
        print(f"  {stage:22}{1e6 * stage_s:8.0f}")
    cell = fleet.cell
    # Each pair of symbols takes 4 multiply-adds for its product, and 2 for each delay.
    flops = cell.device_count * math.comb(cell.preamble_length + 1, 2) * 2 * (4 + 2 * (cell.max_delay + 1))
    print(f"  one scan: {flops / 1e6:.2f} MFLOP in {1e6 * scan_s:.0f} us, {flops / scan_s / 1e9:.0f} GFLOP/s")


if __name__ == "__main__":
    with threadpool_limits(1):
        report("reference", 2000)
        report("large", 50)
        print(f"a large float64 matrix product: {matrix_product_flops() / 1e9:.0f} GFLOP/s")
