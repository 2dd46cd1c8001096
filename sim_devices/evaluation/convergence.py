"""How fast the paper's BCD, and ours, close the gap to the group LASSO's optimum."""

import time
from collections.abc import Sequence
from itertools import islice

import numpy as np
from threadpoolctl import threadpool_limits

from receiver import solve_group_lasso
from receiver.array_types import ComplexArray, FloatArray
from receiver.detection.lasso import paper
from sim_devices.evaluation.measures import Row
from sim_devices.evaluation.trials import Point
from sim_devices.fleet import Fleet

SMALLEST_GAP = 1e-9  # the optimum is known no better than a tenth of this
_MAX_SWEEPS = 1000
_TOLERANCES = tuple(10.0**-exponent for exponent in range(1, 9))

Trace = dict[str, FloatArray]  # for each solver, (steps, 2): relative gap and milliseconds


def trace_frames(point: Point, indices: range) -> list[Trace]:
    return [_trace(point, index) for index in indices]


def _trace(point: Point, index: int) -> Trace:
    fleet = point.fleet(index)
    assert isinstance(fleet, Fleet)
    cell = fleet.cell
    window = fleet.frame(index).window.astype(np.complex128) / fleet.noise_power**0.5
    rho = point.tuning.get("rho", 2 * (cell.preamble_length * cell.antennas) ** 0.5)
    columns = paper.delayed_preambles(cell.preambles, cell.max_delay)

    def objective(x: ComplexArray) -> float:
        residual = window - np.tensordot(columns, x, ((0, 1), (0, 1)))
        return float(0.5 * np.linalg.norm(residual) ** 2 + rho * np.linalg.norm(x, axis=2).sum())

    best = solve_group_lasso(cell, window, rho, tol=SMALLEST_GAP / 10)
    optimum = objective(best)
    sweeps, solves = [], []
    with threadpool_limits(1):
        for tol in _TOLERANCES:
            start = time.perf_counter()
            x = solve_group_lasso(cell, window, rho, tol=tol)
            elapsed_s = time.perf_counter() - start
            solves.append((objective(x) / optimum - 1, elapsed_s * 1000))
        start = time.perf_counter()
        for value in islice(paper.bcd_sweeps(columns, window, rho, np.zeros_like(best)), _MAX_SWEEPS):
            sweeps.append((value / optimum - 1, (time.perf_counter() - start) * 1000))
            if sweeps[-1][0] < SMALLEST_GAP:
                break
    return {"paper": np.array(sweeps), "bcd": np.array(solves)}


def summarise_traces(traces: Sequence[Trace]) -> list[Row]:
    """A row for each sweep of `paper` and each tolerance of `bcd`, with percentiles over the frames."""
    rows = []
    for method in ("paper", "bcd"):
        curves = [trace[method] for trace in traces]
        for step in range(max(map(len, curves))):
            gaps, times_ms = np.array([curve[min(step, len(curve) - 1)] for curve in curves]).T
            p10, p50, p90 = np.percentile(np.maximum(gaps, SMALLEST_GAP), [10, 50, 90]).tolist()
            rows.append(
                {
                    "method": method,
                    "sweep": step + 1 if method == "paper" else None,
                    "tol": _TOLERANCES[step] if method == "bcd" else None,
                    "frames": len(traces),
                    "gap_p10": p10,
                    "gap_p50": p50,
                    "gap_p90": p90,
                    "time_p50_ms": float(np.median(times_ms)),
                }
            )
    return rows
