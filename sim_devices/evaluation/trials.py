"""Simulate, detect and score frames: the work that is spread over processes or a cluster."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from receiver import Cell, Detector, InputError
from receiver.detection.misfit import residual_limit
from sim_devices.evaluation.rivals import DetectorFactory, Rival
from sim_devices.evaluation.scores import TapErrors, informed_channels, score, score_occasion, score_taps
from sim_devices.fleet import Fleet, Frame
from sim_devices.prach import correlator
from sim_devices.prach.fleet import Occasion, PrachFleet
from sim_devices.scenario import Scenario
from sim_devices.scoring import Errors
from sim_devices.sources import AnyFleet, AnyScenario, make_fleet

__all__ = ["Point", "Trials", "informed_channels", "run_trials", "score"]

_BATCH_FRAMES = 100  # long enough to be worth sending to a worker, and short enough to share out evenly
_SUMS = ("channel_error", "bound_error", "delay_error", "freq_error")  # squared, over the devices found
_COLUMNS = (*Errors._fields, "active", *_SUMS, *TapErrors._fields, "warned", "deadline", "time_s")
_TRIAL = np.dtype([(name, np.float64) for name in _COLUMNS])
Trials = NDArray[np.void]  # one record for each frame


@dataclass(frozen=True, kw_only=True)
class Point:
    """One method on one setting. Every method and every machine sees the same frames for a seed."""

    scenario: AnyScenario
    method: str
    frames: int
    seed: int
    redraw_every: int  # frames that share a geometry and preambles; 0 for all
    cell: Cell | None = None
    tuning: dict[str, Any] = field(default_factory=dict)
    budget_ms: float | None = None
    swept: dict[str, Any] = field(default_factory=dict)  # what sets this point apart, for reports
    rival: DetectorFactory | None = None  # runs in place of the receiver, under the name `method`

    @property
    def frames_per_layout(self) -> int:
        """Random access has no geometry or preambles to draw again."""
        return self.redraw_every if isinstance(self.scenario, Scenario) else 0

    def layout(self, index: int) -> int:
        return index // self.frames_per_layout if self.frames_per_layout else 0

    def fleet(self, index: int = 0) -> AnyFleet:
        return make_fleet(self.scenario, self.seed, layout=self.layout(index), cell=self.cell)

    def detector(self, fleet: AnyFleet) -> Detector | Rival:
        if self.rival is not None:
            return Rival(self.rival, fleet.cell)
        if self.method != correlator.NAME:
            return Detector(fleet.cell, self.method, **self.tuning)
        if fleet.cell.prach is None:
            raise InputError(f"the method {correlator.NAME} needs --scenario prach, or a [prach] cell")
        threshold = {name: value for name, value in self.tuning.items() if name == "false_alarm"}
        return Rival(partial(correlator.Correlator, **threshold), fleet.cell)

    def batches(self) -> list[range]:
        size = 1 if self.method == "paper" else _BATCH_FRAMES
        return [range(self.frames)[start : start + size] for start in range(0, self.frames, size)]


def run_trials(point: Point, indices: range) -> Trials:
    # Warming up may load a second BLAS, so it comes before the limit.
    point.detector(point.fleet(indices.start)).warm_up()
    with threadpool_limits(1):
        return np.array(list(_trials(point, indices)), _TRIAL)


def _trials(point: Point, indices: range) -> Iterator[tuple[float, ...]]:
    budget_s = None if point.budget_ms is None else point.budget_ms / 1000
    layout = None
    for index in indices:
        if layout != point.layout(index):
            layout, fleet = point.layout(index), point.fleet(index)
            detector = point.detector(fleet)
        frame = fleet.frame(index)
        start = time.perf_counter()
        result = detector.detect(frame.window, budget_s)
        elapsed_s = time.perf_counter() - start
        if isinstance(fleet, Fleet) and isinstance(frame, Frame):
            scores = (*score(fleet, frame, result), *score_taps(fleet, frame, result))
        elif isinstance(fleet, PrachFleet) and isinstance(frame, Occasion):
            scores = (*score_occasion(fleet, frame, result), *TapErrors())
        warned = result.residual_ratio > residual_limit(fleet.cell, len(result.devices))
        yield (*scores, warned, result.status == "deadline", elapsed_s)
