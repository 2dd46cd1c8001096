"""Where the time of `bcd` goes, and how near its scan comes to the machine's arithmetic limit."""

import argparse
import math
import time

import numpy as np
from threadpoolctl import threadpool_limits

from receiver import Detector
from receiver.detection.covariance.criteria import new_criteria
from receiver.detection.covariance.dictionary import normalised, whole_symbol_dictionary
from receiver.detection.covariance.scan import scan
from receiver.detection.kernels.by_reference import by_reference
from receiver.detection.kernels.clock import now_in_kernel
from receiver.detection.kernels.jit import entry_point
from receiver.detection.lasso.descent import Tuning, continuation
from receiver.detection.search.likelihood import maximise
from receiver.detection.search.stages import first_guess, new_workspace, report
from receiver.detection.search.whole_symbol import seed_devices
from sim_devices.fleet import Fleet
from sim_devices.scenario import SCENARIOS

STAGES = ("factor and invert", "first scan and seeds", "LASSO", "likelihood", "refit")


@entry_point
def clocked_search(workspace, tuning, times):
    """`whole_symbol.search` with the clock read between its stages, and then one scan more."""
    space = by_reference(workspace)
    model, scratch, criteria, scanner = space.model, space.scratch, space.criteria, space.scanner
    times[0] = now_in_kernel()
    guess = first_guess(space, math.inf)[1]
    times[1] = now_in_kernel()
    seed_devices(space, guess, math.inf)
    times[2] = now_in_kernel()
    continuation(model, scratch, criteria, scanner, tuning, True, math.inf)
    times[3] = now_in_kernel()
    ending = maximise(model, scratch, criteria, scanner, guess.noise, False, math.inf)
    times[4] = now_in_kernel()
    report(space, guess, ending, math.inf)
    times[5] = now_in_kernel()
    scan(scanner, model.inverse, scanner.q, math.inf)
    times[6] = now_in_kernel()


def matrix_product_flops():
    (a, b, out), best_s = np.ones((3, 1000, 1000), np.float32), math.inf
    for _ in range(20):
        started_at = time.perf_counter()
        np.matmul(a, b, out=out)
        best_s = min(best_s, time.perf_counter() - started_at)
    return 2e9 / best_s


def default_search(cell):
    """The workspace and the tuning of `Detector(cell)`."""
    tuning = Tuning(rho=2 * math.sqrt(cell.preamble_length * cell.antennas), delta=1.5, zeta=0.1, xi=1e-2)
    preambles, gain = normalised(cell.preambles)
    waveforms, patterns = whole_symbol_dictionary(preambles, cell.max_delay, np.float32)
    criteria = new_criteria(cell, gain, patterns.columns, tuning.zeta, 1e-4)
    return new_workspace(criteria, gain, waveforms, cell.max_delay + 1, patterns), tuning


def report_stages(name, frames):
    fleet = Fleet(SCENARIOS[name], 2025)
    cell, detector, times = fleet.cell, Detector(fleet.cell), np.zeros(len(STAGES) + 2)
    space, tuning = default_search(cell)
    detector.warm_up()
    windows, rows, whole = [fleet.frame(index).window for index in range(frames)], [], []
    for window in windows:
        space.samples.window[:, : cell.antennas] = window
        clocked_search(space, tuning, times)
        rows.append(np.diff(times))
    for window in windows:
        started_at = time.perf_counter()
        detector.detect(window)
        whole.append(time.perf_counter() - started_at)
    (*stages, scan_s), whole_s = np.median(rows, axis=0), np.median(whole)
    print(f"{name}: median microseconds, of {1e6 * whole_s:.0f} for `detect`")
    for stage, stage_s in zip(
        (*STAGES, "the rest, by difference"), (*stages, whole_s - sum(stages)), strict=True
    ):
        print(f"  {stage:24}{1e6 * stage_s:8.0f}")
    # Each pair of symbols takes 4 multiply-adds for its product, and 2 for each delay.
    flops = cell.device_count * math.comb(cell.preamble_length + 1, 2) * 2 * (4 + 2 * (cell.max_delay + 1))
    print(f"  one scan: {flops / 1e6:.2f} MFLOP in {1e6 * scan_s:.0f} us, {flops / scan_s / 1e9:.0f} GFLOP/s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.stages", description=__doc__)
    parser.add_argument("--frames", type=int, default=2000, help="of `reference`; `large` gets a fortieth")
    frames = parser.parse_args().frames
    with threadpool_limits(1):
        report_stages("reference", frames)
        report_stages("large", max(frames // 40, 1))
        print(f"a large float32 matrix product: {matrix_product_flops() / 1e9:.0f} GFLOP/s")
