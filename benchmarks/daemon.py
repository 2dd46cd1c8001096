"""The daemon over real sockets, with the default budget: start-up, latency, frame rates, bursts and memory."""

import argparse
import tempfile
import time
from pathlib import Path

from benchmarks.daemon_latency import report_latency
from benchmarks.daemon_load import daemon_under_load
from benchmarks.daemon_rate import report_bursts, report_rate, report_testbed
from sim_devices.fleet import Fleet
from sim_devices.scenario import SCENARIOS
from tests.support.daemon import Daemon

IN_FLIGHT = 4
PARTS = ["start", "latency", "rate", "testbed", "bursts", "memory"]
SHORT = {"turns": 1, "seconds": 2, "frames": 2000}


def report_memory(frames):
    print(f"Resident memory over {frames} frames")
    with daemon_under_load() as load:
        rig, right = load.rig, 0
        for frame in range(frames + IN_FLIGHT):
            if frame < frames:
                rig.sender.send(load.message(frame))
            if frame >= IN_FLIGHT:
                right += load.is_right(rig.listener.take(1)[0])
            if frame % max(frames // 10, 1) == 0:
                print(f"  after {frame:8}: {load.memory_mb():.1f} MB", flush=True)
        print(f"  {right} were ok and right")


def report_start_up():
    print("Seconds from launch to ready")
    for name in ("reference", "testbed"):
        with tempfile.TemporaryDirectory() as folder:
            cell_file, times = Path(folder) / "cell.toml", []
            Fleet(SCENARIOS[name], 0).cell.save(cell_file)
            for _ in range(2):
                started_at = time.perf_counter()
                with Daemon("--cell", cell_file, env={"NUMBA_CACHE_DIR": folder}) as daemon:
                    daemon.ready()
                    times.append(time.perf_counter() - started_at)
        print(f"  {name}: {times[0]:.1f} the first time, {times[1]:.1f} with a warm cache")


def main(argv=None):
    parser = argparse.ArgumentParser(prog="python -m benchmarks.daemon", description=__doc__)
    parser.add_argument("--only", choices=PARTS, action="append", help="run this part; repeatable")
    parser.add_argument("--short", action="store_true", help="seconds of each part, and no first start")
    parser.add_argument("--turns", type=int, default=10, help="latency: turns of 1,000 frames (default: 10)")
    parser.add_argument("--seconds", type=float, default=60, help="rate: how long it must hold (default: 60)")
    parser.add_argument("--workers", type=int, default=1, help="rate: the daemon's workers (default: 1)")
    parser.add_argument("--frames", type=int, default=10**6, help="memory: frames (default: a million)")
    if parser.parse_args(argv).short:
        parser.set_defaults(**SHORT)
    args = parser.parse_args(argv)
    reports = {
        "start": report_start_up,
        "latency": lambda: report_latency(args.turns),
        "rate": lambda: report_rate(args.seconds, args.workers, climb=not args.short),
        "testbed": lambda: report_testbed(args.seconds, args.workers),
        "bursts": lambda: report_bursts(min(args.seconds, 10)),
        "memory": lambda: report_memory(args.frames),
    }
    for part in args.only or PARTS[args.short :]:
        reports[part]()


if __name__ == "__main__":
    main()
