import csv
import re
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import pytest
from distributed import Client
from scipy import stats

from receiver import InputError
from sim_devices.cli import main
from sim_devices.evaluation.measures import summarise
from sim_devices.evaluation.plots import measure_figures
from sim_devices.evaluation.sweeps import parse_sweep
from sim_devices.evaluation.trials import Point, run_trials
from sim_devices.scenario import Scenario
from tests.support.processes import COMPILE_PATIENCE_S, SIM, Process, free_port, wait_until

COUNTS = ("frames", "wrong_frames", "active_devices", "missed", "false_alarms", "delay_errors")
TINY = ("--devices=12", "--active=2", "--max-delay=1")
CROWDED = ("--devices=30", "--activity=0.2", "--preamble-length=8", "--antennas=4", "--snr-db=12")
CROWDED += ("--frames=400", "--seed=7", "--redraw-every=30", "--plot=none")


def read_rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def evaluate(folder, *flags):
    assert main(["evaluate", f"--out={folder / 'out.csv'}", *flags]) == 0
    return read_rows(folder / "out.csv")


@pytest.mark.parametrize(
    ("text", "name", "values"),
    [
        ("L=10:25:5", "preamble_length", [10, 15, 20, 25]),
        ("max-delay = 0:2, 9", "max_delay", [0, 1, 2, 9]),
        ("snr_db=none,-0.3:0:0.1", "snr_db", [None, -0.3, -0.2, -0.1, 0]),
        ("tell-rolloff=Yes,no", "tell_rolloff", [True, False]),
        ("false-alarm=1e-2,1e-4", "false_alarm", [0.01, 0.0001]),
        ("scenario=short,radio", "scenario", ["short", "radio"]),
    ],
)
def test_sweeps_are_read(text, name, values):
    assert parse_sweep(text) == (name, values)


@pytest.mark.parametrize(
    "text", ["L", "L=", "L=1.5", "L=none", "L=9:1", "L=1:9:0", "rho=0:inf", "L=1:99999999999"]
)
def test_bad_sweeps_are_refused(text):
    with pytest.raises(InputError, match="--sweep"):
        parse_sweep(text)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--method=bcd,amp"], "'amp'"),
        (["--sweep=antenas=1"], "'antenas'"),
        (["--sweep=M=4,0"], "--antennas"),
        (["--sweep=M=4", "--antennas=8"], "keep one"),
        (["--sweep=budget-ms=-1"], "--budget-ms"),
        (["--preset=convergence", "--sweep=M=4"], "one setting"),
        (["--frames=999999999999"], "at most"),
        (["--out=/dev/null/out.csv"], "cannot write"),
        (["--scheduler=tcp://"], "--scheduler takes an address"),
    ],
)
def test_a_mistake_is_one_line_before_any_work(flags, cause, capsys, tmp_path):
    assert main(["evaluate", f"--out={tmp_path}", *flags]) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert cause in line
    assert not list(tmp_path.iterdir())


def test_the_errors_preset_gives_a_table_a_csv_and_plots(tmp_path, capsys, in_process):
    small = ("--frames=6", "--paper-frames=2", "--sweep=L=8,12", "--snr-db=15", "--workers=1")
    rows = evaluate(tmp_path, "--preset=errors", *TINY, *small)
    assert [(row["method"], row["preamble_length"], row["antennas"], row["frames"]) for row in rows] == [
        (method, length, antennas, frames)
        for method, frames in (("bcd", "6"), ("covariance", "6"), ("paper", "2"))
        for length in ("8", "12")
        for antennas in ("32", "128")
    ]
    assert abs(float(rows[3]["nmse_gap_db"])) < 0.5
    assert len(capsys.readouterr().out.splitlines()) == 1 + len(rows)
    for name in ("out.png", "out-estimates.png"):
        assert (tmp_path / name).read_bytes().startswith(b"\x89PNG")


def test_the_convergence_preset_traces_a_falling_gap(tmp_path, in_process):
    rows = evaluate(
        tmp_path, "--preset=convergence", *TINY, "--antennas=4", "--frames=2", "--plot=svg", "--workers=1"
    )
    gaps = [float(row["gap_p50"]) for row in rows if row["method"] == "paper"]
    assert gaps == sorted(gaps, reverse=True)
    assert gaps[0] > 1e-3 > 1e-6 > gaps[-1]
    assert all(float(row["gap_p90"]) <= float(row["tol"]) * 1.2 for row in rows if row["method"] == "bcd")
    assert "<svg" in (tmp_path / "out.svg").read_text()


def test_a_zero_count_is_drawn_at_its_upper_bound_and_joined_to_nothing():
    rows = []
    for snr_db in (-40, 20):
        scenario = Scenario(snr_db=snr_db)
        point = Point(
            scenario=scenario, method="bcd", frames=10, seed=0, redraw_every=0, swept={"snr_db": snr_db}
        )
        rows.append(summarise(point, run_trials(point, range(10))))
    assert [row["wrong_frames"] for row in rows] == [10, 0]
    lines = measure_figures(rows, ["snr_db"])[""].axes[0].lines
    [joined] = [line for line in lines if line.get_linestyle() != "None"]
    [hollow] = [line for line in lines if line.get_markerfacecolor() == "white"]
    assert np.array_equal(np.array(joined.get_ydata(), float), [1, np.nan], equal_nan=True)
    assert hollow.get_ydata() == pytest.approx([stats.binomtest(0, 10).proportion_ci().high])


@pytest.fixture(scope="module")
def in_one_process():
    """The row for the flags `CROWDED`, made with no executor and in one batch."""
    scenario = Scenario(devices=30, activity=0.2, preamble_length=8, antennas=4, snr_db=12)
    point = Point(scenario=scenario, method="bcd", frames=400, seed=7, redraw_every=30)
    row = summarise(point, run_trials(point, range(point.frames)))
    assert 0 < row["wrong_frames"] < point.frames
    return row


def assert_same_counts(row, expected):
    assert [int(row[name]) for name in COUNTS] == [expected[name] for name in COUNTS]
    assert float(row["nmse_db"]) == pytest.approx(expected["nmse_db"])


def test_two_workers_count_as_one_and_ctrl_c_ends_them_and_keeps_the_finished_points(
    tmp_path, keep, in_one_process
):
    flags = (*CROWDED, "--method=bcd,paper", "--paper-frames=5000", "--workers=2")
    run = keep(Process(*SIM, "evaluate", *flags, "--out", tmp_path / "out.csv"))
    run.wait_for(
        lambda: [path for path in tmp_path.iterdir() if path.stat().st_size], "a row", COMPILE_PATIENCE_S
    )
    workers = psutil.Process(run.pid).children()
    assert run.stop(signal.SIGINT) == 130
    assert "Traceback" not in run.stderr
    wait_until(lambda: not any(map(is_running, workers)), "the workers to end")
    [row] = read_rows(tmp_path / "out.csv")
    assert row["method"] == "bcd"
    assert_same_counts(row, in_one_process)


def is_running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def documented_hosts(command):
    """The flags with which the manual keeps that Dask command on this machine, but for any free port."""
    manual = (Path(__file__).parents[3] / "docs" / "evaluation.md").read_text()
    [line] = re.findall(rf"^dask {command} .*", manual, re.MULTILINE)
    hosts = dict(re.findall(r"(--host|--dashboard-address) (127\.0\.0\.1)", line))
    return "--host", hosts["--host"], "--dashboard-address", f"{hosts['--dashboard-address']}:0"


def test_counts_are_the_same_on_a_cluster_that_loses_a_worker(tmp_path, keep, in_one_process):
    port = free_port()
    address, dask = f"tcp://127.0.0.1:{port}", (sys.executable, "-m", "dask")
    scheduler = keep(
        Process(*dask, "scheduler", "--port", port, *documented_hosts("scheduler"), cwd=tmp_path)
    )
    options = ("--nthreads=1", "--no-nanny", "--local-directory", tmp_path, *documented_hosts("worker"))
    lost, kept = (
        keep(Process(*dask, "worker", address, "--name", name, *options)) for name in ("lost", "kept")
    )

    client = keep(Client(address, timeout=60, set_as_default=False))
    client.wait_for_workers(2, timeout=60)
    for process in (scheduler, lost, kept):
        listening = [
            c for c in psutil.Process(process.pid).net_connections() if c.status == psutil.CONN_LISTEN
        ]
        assert {connection.laddr.ip for connection in listening} == {"127.0.0.1"}

    def has_finished_a_batch(dask_scheduler):
        return any(prefix.state_counts["memory"] for prefix in dask_scheduler.task_prefixes.values())

    def lose_a_worker():
        try:
            lost.wait_for(
                lambda: client.run_on_scheduler(has_finished_a_batch), "a finished batch", COMPILE_PATIENCE_S
            )
            lost.stop(signal.SIGKILL)
            assert not (tmp_path / "out.csv").exists()
        finally:
            kept.popen.send_signal(signal.SIGCONT)

    # Holding the other worker still makes sure that work is left when the first is killed.
    kept.popen.send_signal(signal.SIGSTOP)
    with ThreadPoolExecutor(1) as thread:
        loss = thread.submit(lose_a_worker)
        [row] = evaluate(tmp_path, *CROWDED, "--scheduler", address)
    loss.result()
    assert_same_counts(row, in_one_process)
