"""Random access: the detector beside a plain correlator, and the daemon on a continuous stream."""

import argparse
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
import psutil
import zmq
from scipy import fft
from threadpoolctl import threadpool_limits

from receiver import Detector
from sim_devices.prach.fleet import PrachFleet
from sim_devices.prach.scenario import PrachScenario
from tests.support.rig import Rig

SEED = 2026
RATE = 30.72e6
ZONE_OF_ROOTS = {1: 1, 10: 12, 64: 0}
MOST_TIMES_THE_BASELINE = {0: 1.0, 1: 1.5, 6: 4.0}  # by the number of devices
LAGS = 2048  # the detector's scan has as many
DISTINCT_BLOCKS = 50


def fleet_of(roots, devices):
    """Format 0 on one antenna; devices 0 to 30 dB over the noise, through TDLC300, up to 200 Hz off."""
    zone = ZONE_OF_ROOTS[roots]
    scenario = PrachScenario(
        sample_rate=RATE, root_sequence_index=0, zero_correlation_zone=zone, antennas=1, active=devices
    )
    return PrachFleet(scenario, SEED)


class Baseline:
    """One FFT of the occasion and one inverse FFT for each root and antenna, in complex64. It decides nothing."""

    def __init__(self, cell):
        prach = cell.prach
        self._size = round(prach.sample_rate / prach.subcarrier_spacing_hz)
        first = round(prach.first_subcarrier_hz / prach.subcarrier_spacing_hz)
        self._bins = (first + np.arange(prach.sequence_length)) % self._size
        self._roots = fft.fft(cell.preambles[:: prach.preambles_per_root]).conj().astype(np.complex64)

    def __call__(self, window):
        band = fft.fft(window[-self._size :].T)[:, self._bins]
        correlations = fft.ifft(band[:, None] * self._roots, LAGS, overwrite_x=True)
        return (np.abs(correlations) ** 2).sum(axis=0).argmax(axis=1)


def seconds(function, window, clock):
    started_at = clock()
    function(window)
    return clock() - started_at


def report_detector(occasions, clock=time.perf_counter):
    print(f"Format 0 at 30.72 MS/s, one antenna, {occasions} occasions a row, in ms")
    print(
        f"{'roots':>7}{'devices':>9}{'baseline':>10}{'p50':>8}{'p99':>8}{'ratio':>7}{'target':>8}{'right':>7}"
    )
    for roots in ZONE_OF_ROOTS:
        for devices, target in MOST_TIMES_THE_BASELINE.items():
            fleet = fleet_of(roots, devices)
            detector, baseline = Detector(fleet.cell), Baseline(fleet.cell)
            sent = [fleet.frame(index) for index in range(occasions)]
            right = sum(np.array_equal(detector.detect(one.window).devices, one.devices) for one in sent)
            plain, ours = [], []
            for first in range(0, occasions, 10):  # in turns, so that both meet the same machine
                for times, function in ((plain, baseline), (ours, detector.detect)):
                    times += [1000 * seconds(function, one.window, clock) for one in sent[first : first + 10]]
            usual, (p50, p99) = np.median(plain), np.percentile(ours, [50, 99])
            print(
                f"{roots:7}{devices:9}{usual:10.3f}{p50:8.3f}{p99:8.3f}{p50 / usual:7.2f}{target:8.1f}{right:7}",
                flush=True,
            )


def report_daemon(duration_s):
    print(
        "The daemon on a continuous 30.72 MS/s stream: one root, and an occasion with a device every millisecond"
    )
    fleet, total = fleet_of(roots=1, devices=1), round(1000 * duration_s)
    blocks = [fleet.block(index) for index in range(DISTINCT_BLOCKS)]
    outcomes, latencies_s = Counter(), []
    with tempfile.TemporaryDirectory() as folder, Rig(Path(folder), {"cell-0": fleet}, budget_ms=5) as rig:

        def collect():
            (record,) = rig.listener.take(1)
            sent = blocks[record["frame"] % DISTINCT_BLOCKS][0].devices.tolist()
            outcomes[record["status"]] += 1
            outcomes["wrong"] += (
                record["status"] == "ok" and [d["device"] for d in record["detections"]] != sent
            )
            latencies_s.append(record["latency_s"])

        daemon = psutil.Process(rig.daemon.pid)
        cpu_s, started_at = sum(daemon.cpu_times()[:2]), time.perf_counter()
        for frame in range(total):
            time.sleep(max(started_at + frame / 1000 - time.perf_counter(), 0))
            rig.send(frame * fleet.cell.block_length, blocks[frame % DISTINCT_BLOCKS][1])
            while rig.listener.socket.getsockopt(zmq.EVENTS):
                collect()
        while len(latencies_s) < total:
            collect()
        rate = total * fleet.cell.block_length / (time.perf_counter() - started_at)
        cpu_s = sum(daemon.cpu_times()[:2]) - cpu_s
    p50, p99 = 1000 * np.percentile(latencies_s, [50, 99])
    print(
        f"  {rate / 1e6:.2f} MS/s for {duration_s:g} s: {outcomes['ok'] / total:.2%} of {total} ok, {dict(outcomes)}; "
        f"{1000 * cpu_s / total:.2f} ms of CPU an occasion; latency_s p50 {p50:.2f} ms, p99 {p99:.2f} ms"
    )


def main(argv=None):
    parser = argparse.ArgumentParser(prog="python -m benchmarks.prach", description=__doc__)
    parser.add_argument("--only", choices=["detector", "daemon"], help="run one half")
    parser.add_argument("--short", action="store_true", help="40 occasions a row, and 2 s of the stream")
    parser.add_argument("--cpu-time", action="store_true", help="time the thread, for a busy machine")
    args = parser.parse_args(argv)
    if args.only != "daemon":
        with threadpool_limits(1):
            report_detector(
                40 if args.short else 500, time.thread_time if args.cpu_time else time.perf_counter
            )
    if args.only != "detector":
        report_daemon(2 if args.short else 60)


if __name__ == "__main__":
    main()
