"""The series that tell of block timing and of a radio's overflows."""

import math
from collections.abc import Iterator, Mapping

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from receiver.frontend.state import FrontEndState


def front_end_series(states: Mapping[str, FrontEndState]) -> Iterator[Metric]:
    """`states` is by cell id."""

    def gauge(name: str, text: str) -> GaugeMetricFamily:
        return GaugeMetricFamily(f"receiver_{name}", text, labels=["cell"])

    def counter(name: str, text: str) -> CounterMetricFamily:
        return CounterMetricFamily(f"receiver_{name}", text, labels=["cell"])

    locked = gauge("timing_locked", "1 while the block timing is given or found, 0 while it is sought.")
    offset = gauge("timing_offset_samples", "Where windows start, past a whole number of blocks.")
    clock = gauge("timing_clock_error_ppm", "How much longer blocks are than the cell says.")
    losses = counter("timing_losses", "Times that the block timing was lost.")
    overflow = counter("overflow_samples", "Samples that the radio lost, by its rx_time tags.")
    for cell_id, state in states.items():
        timing = state.timing
        locked.add_metric([cell_id], timing.state != "searching")
        offset.add_metric([cell_id], math.nan if timing.offset is None else timing.offset)
        clock.add_metric([cell_id], math.nan if timing.clock_error_ppm is None else timing.clock_error_ppm)
        losses.add_metric([cell_id], state.timing_losses)
        overflow.add_metric([cell_id], state.overflow_samples)
    yield from (locked, offset, clock, losses, overflow)
